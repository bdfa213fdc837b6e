"""False and missed alarms of the novelty indicators and of the monitor, on the same windows."""

import numpy as np

from benchmarks import datasets
from benchmarks.alarms import cases
from benchmarks.diagnosis import rigs
from edgecm.diagnosis.novelty.layout import Layout
from edgecm.diagnosis.novelty.model import Measured, NoveltyModel


def _rows(name, windows, rate_hz, rpm, machine, run, damaged):
    """`run` is the monitor's over these windows, and says how many are for fitting."""
    layout = Layout(
        rate_hz=rate_hz,
        n_samples=len(windows[0]),
        channels=["ch1"],
        machine=machine,
        has_speed=True,
        trend_hz=500,
    )
    features = [layout.features({"ch1": window.astype(float)}, rpm) for window in windows]
    tables = {key: np.array([list(each[key].values()) for each in features]) for key in features[0]}
    measured = Measured(
        tables, {key: list(each) for key, each in features[0].items()}, np.arange(len(windows))
    )
    model = NoveltyModel.fit(layout, measured.part(slice(run.start)), 0.05)
    overs = {f"{each.method}, {each.features}": each.is_over for each in model.score(measured)}
    readings = run.readings[: len(windows)]
    overs["the monitor, each block's score"] = np.array([(each.score or 0) >= 1 for each in readings])
    overs["the monitor's health"] = np.array([each.health in cases.RAISED for each in readings])
    name += f": {run.start} to fit, {damaged - run.start} healthy, {len(windows) - damaged} damaged"
    for method, is_over in overs.items():
        yield (
            name,
            method,
            f"{is_over[run.start : damaged].mean():.1%}",
            f"{1 - is_over[damaged:].mean():.1%}",
        )
        name = ""


def table(ims, folder):
    yield "Real data", "Indicator", "False alarms", "Missed alarms"
    windows = [recording.channels["ch1"] for recording in ims[: rigs.IMS_STOP]]
    run, machine = cases.ims(folder, 1), rigs.machine(rigs.IMS)
    yield from _rows(
        "IMS bearing 1", windows, datasets.IMS_RATE_HZ, rigs.IMS_RPM, machine, run, rigs.IMS_DAMAGE
    )
    run = cases.gearbox()
    windows, rate_hz = (
        [window for part in cases.gearbox_snapshots() for window in part],
        datasets.GEARBOX_RATE_HZ,
    )
    yield from _rows("Gearbox", windows, rate_hz, rigs.GEARBOX_RPM, None, run, run.marks["broken"])
