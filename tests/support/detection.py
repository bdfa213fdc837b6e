"""Each case feeds one channel to a monitor with default settings, apart from its commissioning."""

from dataclasses import dataclass, field

import numpy as np

import edgecm
from edgecm.simulator.turbine import RATE_HZ, Fault, Turbine
from tests.support import datasets

RAISED = ("warning", "alarm")
YEAR = 2 * 365  # in snapshots
HALF_DAY_S = 43200
GEARBOX_LOADS = (0, 20, 40, 60, 80, 90)
ONSET, REPAIR = 2 * YEAR, 3 * YEAR


@dataclass
class Run:
    """Readings, of which the first `start` commissioned. `marks` names other places worth drawing."""

    name: str
    readings: list
    start: int
    marks: dict = field(default_factory=dict)

    def column(self, name):
        return np.array([getattr(reading, name) for reading in self.readings], float)

    def first(self, healths=RAISED):
        return next((at for at, reading in enumerate(self.readings) if reading.health in healths), None)

    def rule(self, name, *, later_half=False, by_speed=False):
        """The third of three running blocks over commissioning's median plus five robust deviations."""
        running = np.flatnonzero([reading.state != "idle" for reading in self.readings])
        values, rpm = self.column(name)[running], self.column("rpm")[running]
        known = (running < self.start) & (running >= (self.start // 2 if later_half else 0))
        if by_speed:
            values = values / np.exp(np.polynomial.Polynomial.fit(rpm[known], np.log(values[known]), 5)(rpm))
        median = np.median(values[known])
        over = values > median + 5 * 1.4826 * np.median(np.abs(values[known] - median))
        over &= running >= self.start
        thirds = running[2:][over[2:] & over[1:-1] & over[:-2]]
        return int(thirds[0]) if len(thirds) else None


def _run(name, readings, **marks):
    start = next(at for at, reading in enumerate(readings) if reading.state == "monitoring")
    return Run(name, readings, start, marks)


def _monitor(rate_hz, commission):
    return edgecm.Monitor(rate_hz, edgecm.MonitorSettings(commission=commission))


def _snapshots(name, snapshots, rate_hz, commission, *, coded=True, **marks):
    """Unless they are `coded`, every pursuit is cut short, which leaves RMS, kurtosis and impacts."""
    monitor, should_stop = _monitor(rate_hz, commission), None if coded else lambda: True
    return _run(name, [monitor.update(edgecm.Block(each), should_stop) for each in snapshots], **marks)


def snapshots_in(folder, rate_hz, channel="ch1"):
    return np.array(
        [recording.channels[channel] for recording in edgecm.read_archive(folder, rate_hz, every_s=10)]
    )


def ims(folder, bearing, coded=True):
    snapshots = snapshots_in(folder, datasets.IMS_RATE_HZ, f"ch{bearing}")
    return _snapshots(f"IMS bearing {bearing}", snapshots, datasets.IMS_RATE_HZ, 300, coded=coded)


def stream(folder, hours):
    """Healthy seconds of bearing 1 in random order, as one unbroken stream, and then ten faulty minutes."""
    snapshots, random = snapshots_in(folder, datasets.IMS_RATE_HZ), np.random.default_rng(0)
    monitor = _monitor(datasets.IMS_RATE_HZ, 300)
    blocker, splice_s = edgecm.Blocker(monitor.settings, monitor.rate_hz), round(3600 * hours)
    order = np.concatenate([random.integers(20, 451, splice_s), np.resize(np.arange(600, 681), 600)])
    readings = [
        monitor.update(block)
        for second, at in enumerate(order)
        for block in blocker.feed(snapshots[at], second)
    ]
    splice = next(at for at, reading in enumerate(readings) if reading.time + reading.duration_s > splice_s)
    return _run(f"IMS stream of {hours:g} hours", readings, splice=splice)


def femto(folder, coded=True):
    snapshots = snapshots_in(folder, datasets.FEMTO_RATE_HZ)
    return _snapshots(
        f"FEMTO {folder.name}", snapshots, datasets.FEMTO_RATE_HZ, len(snapshots) // 5, coded=coded
    )


def femto_controls(folder, n_shuffles):
    """The first warning, or `None`, in each of so many shuffles of the first two fifths."""
    snapshots = snapshots_in(folder, datasets.FEMTO_RATE_HZ)
    fifth = len(snapshots) // 5
    orders = (np.random.default_rng(seed).permutation(2 * fifth) for seed in range(n_shuffles))
    return [_snapshots("", snapshots[order], datasets.FEMTO_RATE_HZ, fifth).first() for order in orders]


def gearbox_snapshots(loads=GEARBOX_LOADS):
    """Those of these healthy loads, of the other healthy ones, and of the broken tooth."""

    def cut(kind, chosen):
        recordings = (np.load(datasets.GEARBOX / f"{kind}_load{load:02}.npy").ravel() for load in chosen)
        return [row for each in recordings for row in each[: len(each) // 4096 * 4096].reshape(-1, 4096)]

    every = range(0, 100, 10)
    known, others = cut("healthy", loads), cut("healthy", [load for load in every if load not in loads])
    return known, others, cut("broken", every)


def gearbox(loads=GEARBOX_LOADS, coded=True):
    """Commission on these healthy loads, and go on to the rest."""
    known, others, broken = gearbox_snapshots(loads)
    snapshots = known + others + broken
    return _snapshots(
        "Gearbox", snapshots, datasets.GEARBOX_RATE_HZ, len(known), coded=coded, broken=len(known + others)
    )


def gearbox_at_random(seed):
    """The lightest load, the heaviest and four others, in any order."""
    random = np.random.default_rng(seed)
    return gearbox(list(random.permutation([0, 90, *random.choice(range(10, 90, 10), 4, replace=False)])))


def turbine(seed, faulty, knows_speed=True):
    """Four simulated years. The fault grows through the third, and is then repaired."""
    machine = Turbine(
        seed, Fault("outer", ONSET * HALF_DAY_S, (REPAIR - ONSET) * HALF_DAY_S) if faulty else None
    )
    monitor, readings = _monitor(RATE_HZ, 300), []
    for number, (frame,) in zip(range(4 * YEAR), machine.frames(0, HALF_DAY_S), strict=False):
        if faulty and number == REPAIR:
            monitor.rebaseline()
        readings.append(
            monitor.update(edgecm.Block(frame.samples, frame.time, frame.rpm if knows_speed else None))
        )
        if number + 1 == REPAIR:
            machine.fault = None
    name = f"Simulated turbine {seed + 1}" + ("" if knows_speed else " without speed")
    return _run(name, readings, **({"onset": ONSET, "repair": REPAIR} if faulty else {}))
