"""A clock's faults are neither gaps nor another rate, and real gaps stay gaps."""

import numpy as np
import pytest

import edgecm
from tests.support.archives import NOON, assert_channels, noise, read, write_rows


def late(times, rows, by):
    times[rows] += by
    return times


CLOCKS = {
    "exact": lambda n, rng: n / 1000,
    "some late": lambda n, rng: late(n / 1000, n % 97 == 50, 0.0009),
    "one very late": lambda n, rng: late(n / 1000, 700, 0.4),
    "the last late": lambda n, rng: late(n / 1000, -1, 0.0009),
    "a stall": lambda n, rng: np.maximum(n / 1000, (n >= 300) * (0.35 + (n - 300) / 1e4)),
    "jitter": lambda n, rng: np.sort(n + rng.uniform(-0.45, 0.45, len(n))) / 1000,
    "delays": lambda n, rng: np.maximum.accumulate(n + rng.exponential(0.7, len(n))) / 1000,
    "fifo": lambda n, rng: n // 32 * 0.032 + n % 32 * 2e-5,
    "fifo with jitter": lambda n, rng: (
        (n // 25 * 25 + rng.uniform(0, 4, len(n))[n // 25]) / 1000 + n % 25 * 1e-5
    ),
    "one stamp a packet": lambda n, rng: n // 50 * 0.05,
    "a 64 Hz tick": lambda n, rng: n * 64 // 1000 / 64,
}


def recording_of(tmp_path, times, values, **settings):
    np.savez(tmp_path / "a.npz", time_s=times, a=values)
    return read(tmp_path / "a.npz", **settings)


@pytest.mark.parametrize("n_rows", [2000, 300_000])
@pytest.mark.parametrize("clock", CLOCKS)
def test_no_sample_is_lost_and_a_real_gap_is_found(tmp_path, clock, n_rows):
    n, values = np.arange(n_rows), noise(n_rows)
    times = CLOCKS[clock](n, np.random.default_rng(0))
    assert_channels(recording_of(tmp_path, times, values).only, {"a": values}, 1000)
    first, length = (1200 if n_rows < 9999 else 131_200), (200 if clock != "fifo" else 192)
    first -= first % 32 * (clock == "fifo")
    kept = (n < first) | (n >= first + length)
    recording = recording_of(tmp_path, times[kept], values[kept]).only
    missing = np.flatnonzero(np.isnan(recording.channels["a"]))
    assert (recording.rate_hz, missing[0], len(missing)) == (1000, first, pytest.approx(length, abs=16))


@pytest.mark.parametrize("rate_hz", [995, 800, 640, 1250, 2560, 99.96])
def test_times_that_are_rounded_to_milliseconds(tmp_path, rate_hz):
    times = (5 + np.arange(3000) / rate_hz).round(3)
    recording = recording_of(tmp_path, times, noise(3000)).only
    assert_channels(recording, {"a": noise(3000)})
    assert recording.rate_hz == pytest.approx(rate_hz, rel=1e-3)


@pytest.mark.parametrize("lost", [[1500], [9, 700, 701, 2222], range(20, 2990, 20), range(50, 2990, 333)])
def test_single_lost_rows_under_a_precise_clock(tmp_path, lost):
    kept = ~np.isin(np.arange(3000), lost)
    recording = recording_of(tmp_path, np.flatnonzero(kept) / 2560, noise(3000)[kept]).only
    assert_channels(recording, {"a": np.where(kept, noise(3000), np.nan)}, 2560)


def test_bursts_are_real_pauses_at_the_rate_that_is_given(tmp_path):
    times = CLOCKS["fifo"](np.arange(2048), None)
    assert "pass --rate 50000" in recording_of(tmp_path, times, noise(2048)).notes
    assert recording_of(tmp_path, times, noise(2048), rate=50000).only.n_samples == 63 * 1600 + 32


def test_short_snapshots_in_one_table_stay_recordings(tmp_path):
    n = np.arange(6 * 1024)
    found = recording_of(tmp_path, n // 1024 + n % 1024 / 12800, noise(len(n)))
    assert (found.times, found.recordings[0].rate_hz) == ([0, 1, 2, 3, 4, 5], 12800)


N = np.arange(1500)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Date,Time,ms", [f"2026-03-01,12:00:0{n // 500},{n % 500 * 2}" for n in N]),
        ("sec,nanosec", [f"{NOON + n // 500},{n % 500 * 2_000_000}" for n in N]),
        ("header.stamp.secs,header.stamp.nsecs", [f"{NOON + n // 500},{n % 500 * 2_000_000}" for n in N]),
        ("time", [f"2026-03-01 12:00:0{n // 500}:{n % 500 * 2:03d}" for n in N]),
        ("timestamp", (NOON + 62_135_596_800) * 10**7 + N * 20_000),
        ("timestamp", (NOON + 11_644_473_600) * 10**7 + N * 20_000),
    ],
)
@pytest.mark.parametrize("rows", [N, N[::-1], N.repeat(2)], ids=["plain", "newest first", "twice"])
def test_more_ways_to_write_the_time(tmp_path, header, times, rows):
    path = write_rows(tmp_path / "a.csv", np.array(times)[rows], noise(1500)[rows], header=f"{header},a\n")
    recording = read(path).only
    assert_channels(recording, {"a": noise(1500)}, 500)
    assert recording.time == pytest.approx(NOON, abs=1e-3)


def test_a_clock_that_makes_no_sense_is_named_and_can_be_done_without(tmp_path):
    path = write_rows(tmp_path / "a.csv", [f"9:30:{n // 500}.{n % 500 * 2}" for n in N], noise(1500))
    with pytest.raises(edgecm.InputError, match=r"keeps jumping back.*--rate"):
        read(path)
    assert_channels(read(path, rate=500).only, {"ch1": noise(1500)})
    write_rows(path, 15 * 10**11 + N * 2_000_000, noise(1500), header="timestamp,a\n")
    with pytest.raises(edgecm.InputError, match="--time-unit"):
        read(path)
    assert read(path, time_unit="ns").only.rate_hz == 500


def test_the_time_column_can_be_chosen(tmp_path):
    path = write_rows(
        tmp_path / "a.csv", N / 400 + 9 * (N > 700), N / 500, noise(1500), header="time,adc clock,a\n"
    )
    for name in ("adc clock", "2"):
        assert_channels(read(path, time_column=name).only, {"a": noise(1500)}, 500)
    assert_channels(read(path, time_column="none", rate=500).only, {"a": noise(1500)})


@pytest.mark.parametrize(
    "lost", [[200, 430, 650, 900], [593, 638, 710], np.flatnonzero(noise(998) > 0.7) + 1]
)
def test_lost_rows_are_no_rounding_at_a_step_of_one_last_digit(tmp_path, lost):
    kept = ~np.isin(np.arange(1003), lost)
    recording = recording_of(tmp_path, np.flatnonzero(kept) / 1000, noise(1003)[kept]).only
    assert_channels(recording, {"a": np.where(kept, noise(1003), np.nan)}, 1000)


def test_even_losses_that_look_like_rounding_are_told_and_a_rate_settles_them(tmp_path):
    times = np.flatnonzero(np.arange(1000) % 100 != 50) / 1000
    assert "pass --rate 1000" in recording_of(tmp_path, times, noise(990)).notes
    assert recording_of(tmp_path, times, noise(990), rate=1000).only.n_samples == 1000


def test_times_with_a_fixed_number_of_digits(tmp_path):
    times = [float(f"{99.9 + n / 12800:.6g}") for n in range(3000)]
    assert_channels(recording_of(tmp_path, times, noise(3000)).only, {"a": noise(3000)}, 12800)


def test_a_rate_that_changes_is_told(tmp_path):
    times = np.cumsum(np.repeat([1 / 1000, 1 / 1300], 1000))
    assert "changes its rate" in recording_of(tmp_path, times, noise(2000)).notes
