"""False and missed alarms of the novelty indicators and of the monitor, on the same windows."""

import numpy as np

from edgecm.diagnosis.novelty.layout import FeatureLayout
from edgecm.diagnosis.novelty.model import FeatureTables, NoveltyModel
from tests.support import datasets, detection, rigs


def _rows(name, windows, rate_hz, rpm, machine, run, damaged):
    """`run` is the monitor's over these windows, and says how many are for fitting."""
    layout = FeatureLayout(
        rate_hz=rate_hz,
        n_samples=len(windows[0]),
        channels=["ch1"],
        machine=machine,
        has_speed=True,
        trend_hz=500,
    )
    features = [layout.features({"ch1": window.astype(float)}, rpm) for window in windows]
    tables = {key: np.array([list(each[key].values()) for each in features]) for key in features[0]}
    measured = FeatureTables(
        tables, {key: list(each) for key, each in features[0].items()}, np.arange(len(windows))
    )
    model = NoveltyModel.fit(layout, measured.part(slice(run.start)), 0.05)
    overs = {f"{each.method}, {each.features}": each.is_over for each in model.score(measured)}
    readings = run.readings[: len(windows)]
    overs["the monitor, each block's score"] = np.array([(each.score or 0) >= 1 for each in readings])
    overs["the monitor's health"] = np.array([each.health in detection.RAISED for each in readings])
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
    run, machine = detection.ims(folder, 1), rigs.machine(rigs.IMS)
    yield from _rows(
        "IMS bearing 1", windows, datasets.IMS_RATE_HZ, rigs.IMS_RPM, machine, run, rigs.IMS_DAMAGE
    )
    run = detection.gearbox()
    windows, rate_hz = (
        [window for part in detection.gearbox_snapshots() for window in part],
        datasets.GEARBOX_RATE_HZ,
    )
    yield from _rows("Gearbox", windows, rate_hz, rigs.GEARBOX_RPM, None, run, run.marks["broken"])
