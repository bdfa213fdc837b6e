"""The ranking's figures, and `edgecm rank`."""

import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner
from sklearn.ensemble import IsolationForest

from edgecm.cli.main import cli
from edgecm.common.errors import InputError
from edgecm.common.files import row_writer
from edgecm.model.channel import ChannelKey
from edgecm.ranking import timeline
from edgecm.ranking.forests import DECIDING, SCORES
from edgecm.ranking.positions import FleetSettings
from tests.support.messages import HOUR, judged
from tests.support.processes import START

DAY = 24 * HOUR


def life(asset, count=60, distance=0.2, fidelity=7, rise=0.0, shift=0, **fields):
    """Readings 12 hours apart. The distance rises by `rise` in each of the last third."""
    noise = np.random.default_rng(list(asset.encode())).normal(0, 1, (count, 5))
    return [
        judged(number, asset=asset, every_s=DAY / 2, **fields)
        | {"time": START + shift + number * DAY / 2, "fidelity_db": fidelity + 0.1 * noise[number, 1]}
        | {
            "baseline_distance_deg": distance
            + 0.003 * noise[number, 0]
            + rise * max(number - 2 * count // 3, 0)
        }
        | dict(
            zip(("rms_g", "kurtosis", "crest_factor"), (3 + 0.1 * noise[number, 2:]).tolist(), strict=True)
        )
        for number in range(count)
    ]


@pytest.fixture
def rank(tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "_FITS", 3)

    def run(readings, *arguments, suffix=".jsonl"):
        with row_writer(path := tmp_path / f"readings{suffix}", list(readings[0])) as write:
            for reading in readings:
                write(reading)
        result = CliRunner().invoke(
            cli, ["rank", str(path), "--json", *map(str, arguments)], catch_exceptions=False
        )
        answer = json.loads(result.stdout)
        return answer | {"by_asset": {row["asset"]: row for row in answer["channels"]}}

    return run


def order(answer):
    return "".join(row["asset"] for row in answer["channels"])


@pytest.mark.slow
def test_the_figures_are_those_of_the_papers(rank):
    distances = {"A": 1.0, "B": 2.0, "C": 4.0, "D": 9.0}
    readings = [
        judged(n, d + 0.01 * (n - 17), asset=a, every_s=DAY / 2)
        for a, d in distances.items()
        for n in range(20)
    ]
    rows = [row for _, row in sorted(rank(readings)["by_asset"].items())]
    assert [row["deviation_deg"] for row in rows] == pytest.approx([-2, -1, 1, 6])
    assert [row["min_difference_deg"] for row in rows] == pytest.approx([-8, -7, -5, 5])
    assert (rows[0]["fleet_median_deg"], rows[0]["fleet_mad_deg"]) == pytest.approx((3, 1.5))
    assert rows[0]["slope_deg_per_day"] == pytest.approx(0.02)


def test_a_fleet_of_one_is_scored_against_its_past_by_the_papers_equation(rank):
    readings = life("A", rise=0.02)
    (row,) = rank(readings)["channels"]
    points = np.array([[each["baseline_distance_deg"], each["fidelity_db"]] for each in readings])
    usual = np.median(points, axis=0)
    forest = IsolationForest(random_state=0).fit(points - usual)
    (expected,) = forest.decision_function([np.median(points[-5:], axis=0) - usual])
    assert row[DECIDING] == row["own_distance_fidelity"] == pytest.approx(expected)
    assert (row["deviation_deg"], row["min_difference_deg"], row["fleet_mad_deg"]) == (None, None, None)


@pytest.mark.slow
def test_of_two_the_one_that_changes_is_first_and_not_the_one_that_differs(rank):
    answer = rank(life("A", distance=2, fidelity=3) + life("B", rise=0.01))
    assert order(answer) == "BA"
    assert answer["channels"][0][DECIDING] < 0 < answer["channels"][1][DECIDING]
    assert all(row[name] is not None for row in answer["channels"] for name in SCORES)


@pytest.mark.slow
def test_health_comes_first_and_the_unseen_before_the_healthy(rank):
    readings = life("A", rise=0.05) + life("B", health="warning") + life("C", 30, distance=50) + life("D")
    readings += life("E", state="commissioning", health="unknown") + life("F", 30, health="alarm")
    readings += [*life("G", 59), life("G", state="sensor_fault")[-1]]
    answer = rank(readings)
    assert order(answer) in ("FBCGADE", "FBGCADE")
    assert [answer["by_asset"][name]["status"] for name in "CFG"] == ["silent", "alarm", "sensor_fault"]
    assert answer["by_asset"]["C"]["fleet_median_deg"] < 0.21
    assert answer["by_asset"]["A"]["min_difference_deg"] > 0.5


@pytest.mark.slow
def test_clocks_need_not_agree(rank):
    staggered = life("A", shift=5 * HOUR) + life("B", rise=0.01, shift=-DAY / 3) + life("C", shift=17)
    answer = rank(staggered)
    assert (order(answer)[0], any(row["silent"] for row in answer["channels"])) == ("B", False)
    apart = life("A") + life("B", rise=0.01) + life("C", shift=-START)
    assert "--align start" in rank(apart)["notes"][0]
    with pytest.raises(InputError, match="not dates"):
        rank(apart, "--align", "start", "--at", "2026-01-09")
    answer = rank(apart, "--align", "start")
    assert (order(answer)[0], any(row["silent"] for row in answer["channels"])) == ("B", False)


@pytest.mark.slow
def test_only_like_positions_are_compared(rank):
    readings = [
        each
        for asset in "ABC"
        for name, level in (("hss", 0.2), ("main", 3))
        for each in life(asset, 20, level, channel=name)
    ]
    rows = rank(readings)["channels"]
    assert {(row["position"], round(row["fleet_median_deg"], 1)) for row in rows} == {
        ("hss", 0.2),
        ("main", 3),
    }
    assert sorted({row["asset_rank"] for row in rows}) == [1, 2, 3]
    keys = [ChannelKey("A", "hss"), ChannelKey("B", "hss"), ChannelKey("C", "ch[2]"), ChannelKey("C", "a=b")]
    rules = FleetSettings(position=("C/ch[2]=hss", "a=*=odd"))
    assert list(rules.positions(keys).values()) == ["hss", "hss", "hss", "odd"]
    assert set(FleetSettings().positions(keys[1:]).values()) == {"all"}
    assert order(rank(readings, "--retired", "B/*", "--retired", "main")) in ("AC", "CA")


def test_a_repair_starts_a_new_track(rank):
    repaired = life("A", 80, shift=-20 * DAY / 2)
    for number in range(40):
        repaired[number] |= (
            {"baseline_distance_deg": 5.0, "health": "alarm"} if number < 30 else {"state": "commissioning"}
        )
    assert rank(repaired)["by_asset"]["A"][DECIDING] == rank(repaired[40:])["by_asset"]["A"][DECIDING]


@pytest.mark.parametrize("every_s", [DAY / 2, 1500])
@pytest.mark.slow
def test_the_history_has_only_the_past_in_view(rank, tmp_path, every_s):
    readings = life("A", 200, rise=0.01)
    for number, reading in enumerate(readings):
        reading["time"] = START + number * every_s
    other_future = readings[:151] + [
        each | {"fidelity_db": -9.0, "health": "alarm"} for each in readings[151:]
    ]
    histories = []
    for each in (readings, other_future):
        rank(each, "--out", tmp_path / "history.jsonl")
        histories.append((tmp_path / "history.jsonl").read_text().splitlines())
    assert histories[0][:151] == histories[1][:151]
    assert histories[0][151] != histories[1][151]
    assert rank(readings, "--at", readings[150]["time"]) == rank(readings[:151])


@pytest.mark.slow
def test_roc_curves_from_fault_periods(rank, tmp_path):
    faults, readings = tmp_path / "faults.csv", life("=A", rise=0.05) + life("B")
    faults.write_bytes(
        "Failures\r\nAsset;Start;End\r\n'=A;2026-01-22 12:00;2026-01-30\r\n;;\r\n".encode("utf-16")
    )
    areas = rank(readings, "--faults", faults, "--roc", tmp_path / "roc.csv", "--steps", 30, suffix=".csv")[
        "roc_areas"
    ]
    for name in (
        "baseline_distance_deg",
        "deviation_deg",
        "min_difference_deg",
        "slope_deg_per_day",
        DECIDING,
    ):
        assert areas[name] > 0.9
    assert areas["score"] == 0.5
    with (tmp_path / "roc.csv").open() as file:
        points = [row for row in csv.DictReader(file) if row["indicator"] == DECIDING]
    false, true = ([float(point[f"{side}_positive_rate"]) for point in points] for side in ("false", "true"))
    assert np.trapezoid(true, false) == pytest.approx(areas[DECIDING])
    rank(readings, "--faults", faults, "--roc", tmp_path / "roc.svg", "--steps", 4)
    assert "<svg" in (tmp_path / "roc.svg").read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("asset,start\nZ,2026-01-05", "line 2: the readings have no 'Z'"),
        ("asset,start\nA,05/01/2026", "line 2: `start` is 05/01/2026, which may have the day or the month"),
        ("asset,start,end\nA,2026-01-05,2026-01-02", "before `start`"),
        ("asset,start\nA,2030-01-01", "both inside and outside"),
        ("asset,start\nA,46024", "46024, which is not in Unix seconds"),
        ("turbine,from\nA,2026-01-05", "no header with the columns asset, start"),
    ],
)
def test_bad_fault_periods_are_named(rank, tmp_path, text, cause):
    (tmp_path / "faults.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        rank(life("A", 5), "--faults", tmp_path / "faults.csv")


def test_bad_readings_are_named(rank, tmp_path):
    other = tmp_path / "other.jsonl"
    other.write_text(json.dumps(judged(0, asset="A", distance=9)))
    with pytest.raises(InputError, match="its own --asset"):
        rank(life("A", 5), other)
    with pytest.raises(InputError, match="is also given"):
        rank(life("B", 5), other, "--out", other)
    with pytest.raises(InputError, match="line 1: `fidelity_db` is 'high'"):
        rank([judged(0, fidelity="high")])
    other.write_text('{"asset": "A", "chan')
    with pytest.raises(InputError, match="line 1: is not one whole"):
        rank(life("A", 5), other)


def test_a_name_is_found_however_its_accents_are_stored_and_an_empty_period_is_noted(rank, tmp_path):
    (tmp_path / "f.csv").write_text("asset,start\nA\u030a,2026-01-02\n\u00c5,2031-01-01", "utf-8")
    answer = rank(life("\u00c5", 5), "--faults", tmp_path / "f.csv")
    assert answer["roc_areas"]
    assert "from 2031-01-01 00:00:00 UTC holds no monitored step" in answer["notes"][-1]


def test_what_may_surprise_is_noted(rank):
    notes = rank(life("A", 5) + life("A", 5, distance=3), "--position", "nothing=x")["notes"]
    assert "nothing=x matches no channel" in notes[1]
    assert "as from two replays" in notes[2]
