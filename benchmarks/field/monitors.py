"""The present monitor and the first release's, fed the same blocks."""

import itertools
from contextlib import nullcontext

import edgecm
from tests.support import releases
from tests.support.detection import RAISED
from tests.support.remote import RemoteMonitor


def monitor(is_release, rate_hz, commission):
    """A context manager."""
    if is_release:
        return RemoteMonitor(releases.python(), rate_hz, commission=commission)
    return nullcontext(edgecm.Monitor(rate_hz, edgecm.MonitorSettings(commission=commission)))


def readings_of(blocks, is_release, rate_hz, commission):
    with monitor(is_release, rate_hz, commission) as each:
        return [each.update(block) for block in blocks]


def raised(readings):
    return [reading.health in RAISED for reading in readings]


def first_warning(readings):
    return next((at for at, is_raised in enumerate(raised(readings)) if is_raised), None)


def n_warnings(readings):
    return sum(now and not before for before, now in itertools.pairwise([False, *raised(readings)]))


def n_withdrawn(readings):
    return sum(before and not now for before, now in itertools.pairwise(raised(readings)))


def judged_share(readings):
    running = [reading for reading in readings if reading.state != "idle"]
    return sum(reading.score is not None for reading in running) / max(len(running), 1)
