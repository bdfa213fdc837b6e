"""The tests, with each library at the lowest version that pyproject.toml allows: python -m benchmarks.oldest

With micromamba on the path, SQLite is 3.34, as in Debian 11. Any arguments go to pytest.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib

from benchmarks.clean import ROOT

FOLDER = ROOT / "build" / "oldest"
SQLITE = "3.34"
# These install edgecm afresh, and so with the newest libraries.
LEFT_OUT = ("--ignore", "tests/system/test_install.py")


def lowest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [
        each for name, some in project["optional-dependencies"].items() if name != "dev" for each in some
    ]
    found = (re.match(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)", each) for each in project["dependencies"] + extras)
    return sorted({f"{each[1]}=={each[2]}" for each in found if each})


def old_sqlite():
    """The variables that make Python load it."""
    if not shutil.which("micromamba"):
        print("There is no micromamba, so SQLite is this machine's.")
        return {}
    if not (folder := FOLDER / "sqlite-only").exists():
        line = [
            "micromamba",
            "create",
            "-qy",
            "-p",
            FOLDER / "sqlite",
            "-c",
            "conda-forge",
            f"sqlite={SQLITE}",
        ]
        subprocess.run(line, check=True)
        folder.mkdir()
        shutil.copy(FOLDER / "sqlite/lib/libsqlite3.so.0", folder)
    # A Python that was built for a later SQLite names functions that this one lacks, and edgecm calls none.
    (site,) = FOLDER.glob("lib/python*/site-packages")
    (site / "lazy.pth").write_text("import os, sys; sys.setdlopenflags(os.RTLD_LAZY)\n")
    return {"LD_LIBRARY_PATH": str(folder)}


def main():
    python, pins = FOLDER / "bin" / "python", FOLDER / "pins.txt"
    subprocess.run([sys.executable, "-m", "venv", FOLDER], check=True)
    pins.write_text("\n".join(lowest_versions()))
    install = [python, "-m", "pip", "install", "-q", "--constraint", pins, "--editable", f"{ROOT}[all,dev]"]
    subprocess.run(install, check=True)
    variables = os.environ | old_sqlite() | {"NUMBA_CACHE_DIR": str(FOLDER / "cache")}
    variables["CONTROLLER_PYTHON"] = sys.executable
    print(*lowest_versions(), flush=True)
    subprocess.run([python, "-c", "import sqlite3; print('SQLite', sqlite3.sqlite_version)"], env=variables)
    tests = [python, "-m", "pytest", "-q", "--numprocesses", "3", "--dist", "worksteal", *LEFT_OUT]
    sys.exit(subprocess.run([*tests, *sys.argv[1:]], env=variables, cwd=ROOT).returncode)


if __name__ == "__main__":
    main()
