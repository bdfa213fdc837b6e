"""Within one health: impacts first, and a change that most turbines share last."""

import numpy as np

from edgecm.model.channel import ChannelKey
from edgecm.model.status import LastKnown
from edgecm.ranking import disk_arrays, inputs, timeline
from edgecm.ranking.forests import DECIDING
from edgecm.ranking.order import ranked, shared_change


def order(*channels):
    """Each is an asset, a channel, a health and an `impacts_hz`. The forest would keep them in this order."""
    known = {
        ChannelKey(asset, channel): LastKnown(
            health=health, state="monitoring", score=1, is_silent=False, unjudged_s=0, impacts_hz=impacts_hz
        )
        for asset, channel, health, impacts_hz in channels
    }
    measures = {key: {DECIDING: place} for place, key in enumerate(known)}
    return ranked(known, measures, {key: key.channel for key in known})


def test_impacts_come_first_within_a_health_but_not_across():
    rows = order(("A", "x", "warning", None), ("B", "x", "warning", 90.0), ("C", "y", "alarm", None))
    assert [(row["asset"], row["shared_by"]) for row in rows] == [("C", None), ("B", None), ("A", None)]


def test_a_change_that_most_turbines_share_is_named_and_comes_last():
    shared = [(asset, "gearbox", "warning", None) for asset in "ABC"]
    others = [("D", "gearbox", "warning", 90.0), ("E", "gearbox", "ok", None), ("E", "main", "warning", None)]
    rows = order(*shared, *others)
    assert "".join(row["asset"] for row in rows) == "DEABCE"
    assert [row["shared_by"] for row in rows] == [None, None, 3, 3, 3, None]
    assert "3 of 5 turbines have one at position gearbox" in shared_change(rows[2])
    assert not any(row["shared_by"] for row in order(*shared, *others, ("F", "gearbox", "ok", None)))


def test_readings_that_are_read_in_pieces_and_kept_on_disk_give_the_same_tracks(tmp_path, monkeypatch):
    rows = [f"T{n % 3},ch1,{1.78e9 + 1200 * (n // 3)},{n % 17},{n % 5}" for n in range(3000)]
    (path := tmp_path / "r.csv").write_text(
        "\n".join(["asset,channel,time,baseline_distance_deg,fidelity_db", *rows])
    )
    whole = inputs.read_fleet([path])
    monkeypatch.setattr(inputs, "_READINGS_AT_ONCE", 100)
    monkeypatch.setattr(disk_arrays, "_SEGMENT_BYTES", 5000)
    monkeypatch.setattr(timeline, "_MOST_TIMES", 100)
    in_pieces = inputs.read_fleet([path])
    for key, series in whole.items():
        assert len(series.time) == 1000
        np.testing.assert_array_equal(in_pieces[key].track(2e9).values, series.track(2e9).values)
    times = timeline.step_times(in_pieces, 10)
    assert (len(set(times)), times[0], times[-1]) == (10, 1.78e9, 1.78e9 + 1200 * 999)
