"""What a test needs of this machine. Without it the test skips, but a missing program fails in CI."""

import os
import shutil

import pytest


def missing(program):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {program}")


def need(program, package):
    if not shutil.which(program):
        missing(f"{program} (Debian: {package})")


def real(path):
    if not path.exists():
        pytest.skip(f"needs the real recordings at {path}; set EDGECM_DATA")
    return path
