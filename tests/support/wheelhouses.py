"""Real wheelhouses, whose making needs the package index."""

import os
import shutil
import subprocess
import sys

from tests.support import ROOT


def make(folder, *flags, project=ROOT):
    line = ["sh", project / "deploy/wheelhouse.sh", *flags, folder]
    subprocess.run(line, check=True, env=os.environ | {"PYTHON": sys.executable})
    return folder


def later(wheelhouse, folder, change=lambda _: None):
    """A copy that counts as another release."""
    shutil.copytree(wheelhouse, folder)
    with (folder / "systemd/edgecm.service").open("a") as unit:
        unit.write(f"# {folder.name}\n")
    change(folder)
    names = [line.split()[1] for line in (folder / "SHA256SUMS").read_text().splitlines()]
    (folder / "SHA256SUMS").write_bytes(subprocess.check_output(["sha256sum", *names], cwd=folder))
    return folder
