import os
import shutil
from contextlib import closing

from tests.support import ROOT

# Child processes inherit it.
os.environ["NUMBA_CACHE_DIR"] = str(ROOT / ".pytest_cache" / "numba")

# The collector's ranking lowers its own priority, and would starve beside other tests unless all are as low.
os.nice(19)

import hypothesis
import numpy as np
import pytest

from edgecm.collector.storage.migrations import open_database
from tests.support import (
    datasets,
    postgres,
)
from tests.support.inbox import Inbox
from tests.support.needs import missing, real
from tests.support.pages import TOKEN
from tests.support.processes import Processes
from tests.support.site import Site

SLOW_FIXTURES = {"browser", "farm", "processes", "replayed", "rig", "unpacked"}

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """`make quick` leaves out all that starts a process, reads a whole data set, or tries random cases."""
    for item in items:
        is_random = hypothesis.is_hypothesis_test(item.obj)
        if is_random or item.path.parent.name == "system" or SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker("slow")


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
def inbox():
    with Inbox() as started:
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


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def location(request, tmp_path):
    """What `--db` takes, for an empty database of each kind."""
    if request.param == "sqlite":
        return str(tmp_path / "fleet.db")
    return request.getfixturevalue("postgres_server").new_database()


@pytest.fixture
def database(location):
    with closing(open_database(location, create=True)) as opened:
        yield opened


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        missing("Chromium (Debian: chromium)")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """Fails the test if a script does, or if anything is fetched from elsewhere."""
    context = browser.new_context(http_credentials={"username": "me", "password": TOKEN})
    page, problems = context.new_page(), []
    page.on("pageerror", problems.append)
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda line: "Content Security" in line.text and problems.append(line.text))
    page.on("request", lambda sent: sent.url.startswith("http://127.0.0.1:") or problems.append(sent.url))
    yield page
    context.close()
    assert problems == []
