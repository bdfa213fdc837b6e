"""The aarch64 wheelhouse under qemu-user: python -m benchmarks.arm

It shows that the results are right on ARM, and nothing of the speed there. It needs Debian's mmdebstrap and
qemu-user-static.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.clean import ROOT, confirm
from tests.support import wheelhouses
from tests.support.processes import START, Processes, read_jsonl
from tests.support.signals import BLOCK, Machine

SYSTEM = ROOT / "build" / "debian-arm64"
PLATFORMS = [f"--platform=manylinux{each}_aarch64" for each in ("2014", "_2_17", "_2_26", "_2_27", "_2_28")]
FOR_TESTS = ("pytest", "pytest-timeout", "pytest-xdist", "hypothesis", "psutil", "scikit-learn", "sqlalchemy")
FLAGS = ("--rate", 12800, "--block", BLOCK, "--commission", 40)
N_FILES, FAULT_FROM = 70, 56


def arm_python():
    if not SYSTEM.exists():
        (draft := SYSTEM.with_suffix(".new")).parent.mkdir(exist_ok=True)
        packages = "--include=python3,libstdc++6"
        subprocess.run(
            ["mmdebstrap", "--variant=extract", "--arch=arm64", packages, "bookworm", draft], check=True
        )
        draft.rename(SYSTEM)
    return [
        "qemu-aarch64-static",
        "-L",
        SYSTEM,
        "-E",
        f"PYTHONHOME={SYSTEM}/usr",
        SYSTEM / "usr/bin/python3.11",
    ]


def install(folder):
    """The product comes from the wheelhouse alone. Returns the variables that find it."""
    wheels = wheelhouses.make(folder / "wheelhouse", "--arch", "aarch64", "--python", "3.11") / "wheels"
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--only-binary=:all:",
        "--python-version=3.11",
        *PLATFORMS,
    ]
    subprocess.run(
        [*pip, "--target", folder / "site", "--no-index", "--find-links", wheels, "edgecm"], check=True
    )
    subprocess.run([*pip, "--target", folder / "tools", *FOR_TESTS], check=True)
    (folder / "tests").symlink_to(ROOT / "tests")
    return {"PYTHONPATH": f"{folder}/site:{folder}/tools:{folder}", "PYTHONSAFEPATH": "1"}


def check_the_daemon(folder, python, variables):
    (incoming := folder / "incoming").mkdir()
    machine = Machine(size=BLOCK)
    for number in range(N_FILES):
        samples = machine.samples(4 if number >= FAULT_FROM else 1, rpm=900)
        np.save(incoming / f"{START + 600 * number:.0f}.npy", samples.astype("f4"))
    with Processes(folder) as processes:
        processes.run("replay", incoming, *FLAGS, "--out", folder / "here.jsonl")
        collector = processes.collector()
        processes.launcher, processes.environment = [*python, "-m", "edgecm"], variables
        own = ["--collector", collector.endpoint, "--publish-every", 0, "--settle", 0.5]
        daemon = processes.watcher(incoming, *FLAGS, *own, wait=False)
        daemon.wait_until_ready(900)
        daemon.wait_for("edgecm_watched_files_total", N_FILES, outcome="monitored")
        confirm("the daemon ends cleanly", daemon.log_text, daemon.stop() == 0)
        there, here = collector.readings(), read_jsonl(folder / "here.jsonl")
    healths = [[each["health"] for each in readings] for readings in (there, here)]
    confirm("each block has the health that it has here", healths, healths[0] == healths[1])
    confirm("the fault ends in an alarm", healths, healths[0][-1] == "alarm")
    for name in ("fidelity_db", "baseline_distance_deg", "rms_g"):
        ours, theirs = (np.array([each[name] for each in readings], float) for readings in (there, here))
        print(f"{name} differs from this machine's by {np.nanmax(abs(ours - theirs)):.2g} at most")


def main():
    python = arm_python()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        variables = install(folder)
        options = {"env": os.environ | variables, "cwd": folder}
        about = "import edgecm, platform; print(platform.machine(), edgecm.__file__)"
        said = subprocess.check_output([*python, "-c", about], text=True, **options)
        confirm("it is the wheelhouse's edgecm, on aarch64", said, said.startswith(f"aarch64 {folder}/site"))
        tests = [
            *python,
            "-m",
            "pytest",
            "-q",
            "-c",
            ROOT / "pyproject.toml",
            "-o",
            "pythonpath=",
            "--timeout=0",
        ]
        # Under emulation, NumPy would take an hour over the least squares that checks OMP on a real block.
        tests += ["-m", "not slow", "-k", "not omp_on_a_real_block", folder / "tests/sparse/test_pursuit.py"]
        status = subprocess.run(tests, **options).returncode
        confirm("the pursuit's tests pass", status, status == 0)
        check_the_daemon(folder, python, variables)


if __name__ == "__main__":
    main()
