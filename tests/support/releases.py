"""Earlier releases, installed from this repository's history beside the present libraries."""

import fcntl
import subprocess
import sys

from tests.support import ROOT

FIRST = "085c694"


def has_history(commit=FIRST):
    return subprocess.run(["git", "cat-file", "-e", commit], cwd=ROOT, capture_output=True).returncode == 0


def installed(commit=FIRST):
    """The folder to put on the path. It is made once, whichever process asks first."""
    folder = ROOT / "build" / "releases" / commit
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            draft, source = folder.with_suffix(".new"), f"git+{ROOT.as_uri()}@{commit}"
            options = ["--quiet", "--no-deps", "--no-build-isolation", "--upgrade", "--target", draft]
            subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
            draft.rename(folder)
    return folder


def python(commit=FIRST):
    """The start of a command line whose `edgecm` is that release, and not the working folder's."""
    return ["env", f"PYTHONPATH={installed(commit)}", sys.executable, "-P"]


def launcher(commit=FIRST):
    return [*python(commit), "-m", "edgecm"]
