import hashlib
import os
import shutil
from pathlib import Path

# numba's cache misses an edit to a function that a kernel calls from another file, so tests get a cache
# for each version of the kernels' sources. Child processes inherit it.
ROOT = Path(__file__).resolve().parent.parent
SOURCES = b"".join(path.read_bytes() for path in sorted(ROOT.glob("edgecm/sparse/*.py")))
os.environ["NUMBA_CACHE_DIR"] = str(
    ROOT / ".pytest_cache" / "numba" / hashlib.sha256(SOURCES).hexdigest()[:12]
)

# The collector's ranking lowers its own priority, and would starve beside other tests unless all are as low.
os.nice(19)

import hypothesis  # noqa: E402
import numpy as np  # noqa: E402
import pytest  # noqa: E402

from benchmarks import datasets  # noqa: E402
from tests import postgres  # noqa: E402
from tests.processes import Processes  # noqa: E402
from tests.site import Site  # noqa: E402

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


def missing(program):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {program}")


def need(program, package):
    if not shutil.which(program):
        missing(f"{program} (Debian: {package})")


def real(path):
    if not path.exists():
        pytest.skip(f"needs the real recordings at {path}; set EDGECM_DATA")
    return path


@pytest.fixture(scope="session")
def reference():
    with np.load(real(datasets.REFERENCE)) as arrays:
        return dict(arrays)


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    real(datasets.IMS)
    return datasets.unpacked(tmp_path_factory.mktemp("data"))


@pytest.fixture(scope="session")
def ims(unpacked):
    return unpacked / "ims"


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path, forks=True) as started:
        yield started


@pytest.fixture
def site(processes):
    return Site(processes)


@pytest.fixture(scope="session")
def postgres_server():
    if not postgres.programs():
        missing("PostgreSQL's server (Debian: postgresql)")
    with postgres.Server() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def location(request, tmp_path):
    """What `--db` takes, for an empty database of each kind."""
    if request.param == "sqlite":
        return str(tmp_path / "fleet.db")
    return request.getfixturevalue("postgres_server").new_database()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        missing("Chromium (Debian: chromium)")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)
