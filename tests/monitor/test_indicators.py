"""Further indicators: bands, their calibration beside older limits, and the paper's slower forms."""

import json

import numpy as np
import pytest

import edgecm
from tests.support.signals import Machine, healths, winds

MESH = ["mesh=4990:5015"]


def with_tone(machine, peak_g, rpm=None):
    """Far too weak to move the RMS."""
    samples = machine.samples(rpm=rpm)
    return machine.feed(samples + peak_g * np.sin(2 * np.pi * 5003 / 12800 * np.arange(len(samples))), rpm)


def restart(machine, **settings):
    settings = edgecm.MonitorSettings(**{"commission": 80, "max_atom": 100} | settings)
    machine.monitor = edgecm.Monitor.restore(json.loads(json.dumps(machine.monitor.state())), settings)
    return machine


def test_a_band_warns_of_what_the_standard_indicators_miss():
    plain, banded = Machine().commissioned(), Machine(band=MESH, velocity_band=["iso=10:1000"]).commissioned()
    assert healths(banded.run(30)) == "o" * 30
    assert healths([with_tone(plain, 0.12) for _ in range(6)]) == "oooooo"
    readings = [with_tone(banded, 0.12) for _ in range(3)]
    assert healths(readings) == "oow"
    assert readings[-1].reason.startswith("the RMS in band mesh is up")
    indicators = readings[-1].indicators
    assert list(indicators)[-2:] == ["mesh_rms_g", "iso_rms_mm_s"]
    assert indicators["mesh_rms_g"] == pytest.approx(0.12 / np.sqrt(2), rel=0.3)
    assert all(indicators[name] == getattr(readings[-1], name) for name in list(indicators)[:-2])


@pytest.mark.parametrize(
    ("bands", "cause"),
    [
        (["mesh=5000:5000"], "mesh is empty"),
        (["mesh=5015:4990"], "mesh is reversed"),
        (["mesh=-5:10"], "mesh starts below"),
        (["mesh=6000:6401"], "mesh=6000:6401: reaches above 6400 Hz, the Nyquist"),
        (["mesh=1:2", "Mesh=3:4"], "Mesh is named twice"),
        (["mesh=1:nan"], "mesh=1:nan' should be NAME=LOW:HIGH"),
        (["mesh="], "mesh=' should be"),
        (["=1:2"], "should be NAME"),
        (["me-sh=1:2"], "me-sh' needs a name"),
        ([f"b{n}=1:2" for n in range(33)], "the limit is 32"),
    ],
)
@pytest.mark.parametrize("setting", ["band", "velocity_band"])
def test_a_bad_band_is_refused_by_name(setting, bands, cause):
    with pytest.raises(ValueError, match=cause):
        edgecm.Monitor(12800, edgecm.MonitorSettings(**{setting: bands}))


def test_a_new_band_is_calibrated_while_the_channel_stays_ok_and_keeps_its_limits():
    machine = Machine().commissioned()
    machine.run(2)
    before = machine.monitor.limits
    readings = restart(machine, band=MESH).run(40)
    assert readings[-1].reason == "within the limits; calibrating mesh_rms_g: block 40 of 80"
    readings += restart(machine, band=MESH).run(40)
    assert healths(readings) == "o" * 80
    limits = machine.monitor.limits
    assert machine.monitor.progress is None
    assert limits.any_speed == before.any_speed | {"mesh_rms_g": limits.any_speed["mesh_rms_g"]}
    assert healths([with_tone(machine, 0.12) for _ in range(3)]) == "oow"


def test_a_new_band_learns_nothing_during_a_warning():
    machine = Machine().commissioned()
    machine.run(4, gain=2)
    restart(machine, band=MESH).run(100, gain=2)
    assert machine.monitor.progress == (0, 80)


def test_a_band_that_is_defined_anew_loses_its_old_limit():
    machine = Machine(band=MESH).commissioned()
    quiet_db = machine.monitor.limits.any_speed["mesh_rms_g"].healthy_db
    assert healths(restart(machine, band=["mesh=900:1100"]).run(85)) == "o" * 85
    assert machine.monitor.limits.any_speed["mesh_rms_g"].healthy_db > quiet_db + 20


@pytest.mark.parametrize(("stop_at", "n_more"), [(20, 0), (60, 80)])
def test_a_band_that_is_added_in_commissioning(stop_at, n_more):
    machine = Machine()
    machine.run(stop_at)
    restart(machine, band=MESH).run(80 - stop_at)
    assert (machine.monitor.progress or (0, 0))[1] == n_more
    machine.run(n_more + 1)
    assert healths([with_tone(machine, 0.12) for _ in range(3)]) == "oow"


def test_a_later_band_is_judged_only_at_the_speeds_that_it_saw():
    machine = Machine(commission=200).commissioned(winds())
    restart(machine, band=["low=500:1500"]).run(80, rpm=800)
    assert "low_rms_g" in machine.monitor.limits.any_speed
    assert healths(machine.run(8, rpm=1100)) == "o" * 8


def test_new_coding_settings_leave_a_bands_limit_alone():
    machine = Machine(band=MESH).commissioned()
    before = machine.monitor.limits.any_speed
    restart(machine, band=MESH, events_per_sample=0.05).run(81, gain=1.02)
    after = machine.monitor.limits.any_speed
    assert [name for name in sorted(after) if after[name] == before[name]] == [
        "kurtosis",
        "mesh_rms_g",
        "rms_g",
    ]


def test_the_lagged_adaptation_rate_and_the_smoothed_fidelity_go_on_after_a_restart():
    settings = {"learning": "paper", "adaptation_lag": 5, "fidelity_smoothing": 4, "commission": 2}
    machine, dictionaries, readings = Machine(**settings), [], []
    machine.run(1)
    for _ in range(9):
        dictionaries.append(machine.monitor.dictionary)
        readings += restart(machine, **settings).run(1)
    lagged, smoothed = (
        [each.indicators[name] for each in readings]
        for name in ("lagged_adaptation_rate_deg", "smoothed_fidelity_db")
    )
    assert lagged[:4] == [None] * 4
    assert lagged[-1] == pytest.approx(
        edgecm.distance(machine.monitor.dictionary, dictionaries[-5]), rel=1e-3
    )
    assert smoothed[3] == pytest.approx(np.mean([each.fidelity_db for each in readings[:4]]))
    assert smoothed[-1] == pytest.approx(0.75 * smoothed[-2] + 0.25 * readings[-1].fidelity_db)
