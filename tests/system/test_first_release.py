"""The first release, installed from git, beside this one: on the wire both ways, and in one state folder."""

import subprocess
import sys

import pytest

from edgecm.daemon.state.file import peek
from tests.support import releases
from tests.support.needs import missing
from tests.support.processes import Processes, until
from tests.support.site import Site


@pytest.fixture
def first(tmp_path):
    """Starts the first release's services, with their files beside this release's."""
    if not releases.has_history():
        missing(f"the git history, with commit {releases.FIRST}")
    with Processes(tmp_path, name="first") as processes:
        processes.launcher = releases.launcher()
        yield processes


def test_it_is_the_first_release_that_runs(first):
    line = [*releases.python(), "-c", "import edgecm; print(edgecm.__file__)"]
    assert subprocess.check_output(line, text=True).startswith(str(releases.installed()))


def deliver_a_fault(site, collector, *arguments):
    site.start("--collector", collector.endpoint, "--publish-every", 0, *arguments).feed(90)
    site.feed(8, gain=4)
    assert site.daemon.stop() == 0
    assert not site.daemon.log("messages lost")
    assert collector.metric("edgecm_collector_messages_total", outcome="rejected") == 0
    (asset,) = collector.json("fleet")["assets"]
    assert (asset["asset"], asset["health"]) == ("T01", "alarm")
    named = {"asset": "T01", "channel": "ch1"}
    channel, trend = collector.json("channel", **named), collector.json("trend", **named)
    assert [each["health"] for each in channel["health_history"]] == ["alarm", "warning", "ok"]
    assert (len(channel["atoms"]), len(channel["evidence"]), len(trend["time"])) == (8, 2, 98)
    assert trend["rms_g"][-1] > trend["rms_g_upper"][-1] > trend["rms_g"][85]
    assert "Alarm" in collector.page("channel", **named)
    return trend


def test_its_daemon_delivers_to_this_collector(first, processes, location):
    site, collector = Site(first), processes.collector(database=location)
    deliver_a_fault(site, collector)
    assert [(case["health"], case["replay"]) for case in collector.json("cases")["cases"]] == [
        ("alarm", False)
    ]

    # It passes over the requests in its receipts.
    assert collector.post("requests", {"action": "rebaseline"}, asset="T01", channel="ch1")[0] == 200
    site.start("--collector", collector.endpoint, "--publish-every", 0).feed(2, gain=4)
    assert (site.daemon.stop(), len(collector.readings())) == (0, 100)


def test_this_daemon_delivers_to_its_collector(first, site):
    """That collector keeps bands and waveforms unread, and shows them once it is upgraded."""
    collector = first.collector()
    deliver_a_fault(site, collector, "--band", "mesh=4990:5015")
    site.start("--collector", collector.endpoint, "--band", "mesh=4990:5015", "--allow-request", "accept")
    until(lambda: site.daemon.log("cannot fetch requests"), "the refused poll")
    collector.stop()
    upgraded = site.processes.collector()
    trend = upgraded.json("trend", asset="T01", channel="ch1")
    assert upgraded.json("waveform", asset="T01", channel="ch1")["reference"]
    assert len(upgraded.json("cases")["cases"]) == 1
    assert trend["mesh_rms_g"][-1] > trend["mesh_rms_g_upper"][-1]


def test_a_channel_that_it_commissioned_keeps_its_health_and_calibrates_a_band(first, site):
    earlier = Site(first).start()
    earlier.feed(82)
    earlier.daemon.stop()
    site.machine = earlier.machine
    site.start("--band", "mesh=4990:5015").feed(80)
    site.daemon.stop()
    assert not site.daemon.log("health changed")
    assert (site.status()["ch1"]["health"], len(peek(site.state)["ch1"]["limits"]["any_speed"])) == ("ok", 6)


@pytest.mark.parametrize("stop_at", [20, 60], ids=["learning", "calibrating"])
def test_this_daemon_resumes_its_commissioning(first, site, tmp_path, stop_at):
    """It must come to the limits that the first release comes to with no stop."""
    (tmp_path / "unbroken").mkdir()
    with Processes(tmp_path / "unbroken") as others:
        others.launcher = first.launcher
        unbroken = Site(others).start()
        unbroken.feed(80)
        unbroken.daemon.stop()
    earlier = Site(first).start()
    earlier.feed(stop_at)
    earlier.daemon.stop()
    assert peek(site.state)["ch1"]["version"] == 1

    site.machine = earlier.machine
    site.start().feed(80 - stop_at)
    site.feed(3, gain=2)
    assert site.health() == "warning"
    site.daemon.stop()
    limits, expected = (peek(each.state)["ch1"]["limits"]["any_speed"] for each in (site, unbroken))
    assert len(expected) == 5
    for name, limit in expected.items():
        assert limits[name] == pytest.approx(limit)


def test_its_seeded_simulations_are_the_same(first):
    script = (
        "from edgecm.simulator.turbine import *; import zlib\n"
        "life = Turbine(3, Fault('inner', 0, 1)).frames(0, 9e4)\n"
        "print([zlib.crc32(next(life)[0].samples) for _ in range(5)])"
    )
    then, now = (
        subprocess.check_output([*python, "-c", script]) for python in (releases.python(), [sys.executable])
    )
    assert then == now
