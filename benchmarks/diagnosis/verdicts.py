"""What `diagnose` says of real recordings and of simulated faults."""

from collections import Counter

import numpy as np

import edgecm
from tests.support import datasets, rigs
from tests.support.faults import RATE_HZ, fault_signal, some_bearing

FAULTS = ("none", "outer", "inner", "ball", "cage", "gear")


def _said(verdicts):
    return ", ".join(f"{count} {verdict}" for verdict, count in Counter(verdicts).most_common())


def _of(recordings, bearing, rpm=None, channels=None):
    return [
        edgecm.diagnose(samples, each.rate_hz, rpm or each.rpm, rigs.machine(bearing)).verdict
        for each in recordings
        for name, samples in each.channels.items()
        if not channels or name in channels
    ]


def real(ims):
    yield "Real data", "Verdicts"
    for fault in ("inner", "outer", "ball"):
        found = (_of(rigs.read(path, 12000), rigs.CWRU, rpm) for path, _, rpm in rigs.cwru(f"{fault}*"))
        yield f"CWRU {fault}", _said(verdict for verdicts in found for verdict in verdicts)
    yield "CWRU 97.mat, healthy", _said(_of(rigs.read(rigs.NORMAL, 48000), rigs.CWRU))
    yield "CWRU 3001.mat", _said(_of(rigs.read(rigs.NORMAL.with_stem("3001"), 12000), rigs.CWRU, 1797))
    for path in sorted((datasets.DATA / "originals" / "mfpt").glob("*.mat")):
        yield f"MFPT {path.stem}", _said(_of(rigs.read(path), rigs.MFPT))
    yield "IMS, all bearings, 0 to 499", _said(_of(ims[:500], rigs.IMS, rigs.IMS_RPM))
    for start, end in ((rigs.IMS_DAMAGE, 600), (600, 700), (700, rigs.IMS_STOP)):
        yield (
            f"IMS bearing 1, {start} to {end - 1}",
            _said(_of(ims[start:end], rigs.IMS, rigs.IMS_RPM, ["ch1"])),
        )
    late = ims[700 : rigs.IMS_STOP]
    yield "IMS bearings 2 to 4, from 700", _said(_of(late, rigs.IMS, rigs.IMS_RPM, ["ch2", "ch3", "ch4"]))
    for path in sorted((datasets.DATA / "cwru_hard").glob("*.npy")):
        yield f"CWRU {path.stem}", _said(_of(rigs.read(path, 12000), rigs.CWRU, int(path.stem[-7:-3])))
    random = np.random.default_rng(0)
    for kind in ("healthy", "broken"):
        # Its geometry is not published. Any tooth count will do, and any bearing is healthy.
        machines = (rigs.machine(some_bearing(random), teeth=30) for _ in range(10))
        recordings = [np.load(path) for path in sorted(datasets.GEARBOX.glob(f"{kind}*"))]
        found = (
            edgecm.diagnose(each, datasets.GEARBOX_RATE_HZ, rigs.GEARBOX_RPM, machine).verdict
            for machine in machines
            for each in recordings
        )
        yield f"Gearbox, {kind}, with ten made-up bearings", _said(found)


def simulated(n_each):
    yield "Simulated fault", "Verdicts", "With a healthy recording"
    random = np.random.default_rng(1)
    for fault in FAULTS:
        verdicts = []
        for seed in range(n_each):
            machine, rpm = rigs.machine(some_bearing(random), teeth=23), random.uniform(700, 1800)
            orders = machine.shaft[0].bearing[0].orders
            samples, _ = fault_signal(
                fault,
                orders,
                rpm=rpm,
                seconds=random.choice([1.28, 3, 8]),
                size=random.uniform(0.4, 1.5),
                slip=random.uniform(-0.012, 0.005),
                ring_hz=random.uniform(2000, 5500),
                spikes=random.choice([0, 3]),
                drift=random.choice([0, 0.01]),
                seed=seed,
            )
            stated = rpm * random.uniform(0.99, 1.01)
            healthy = (
                fault_signal("none", orders, rpm=rpm, seconds=len(samples) / RATE_HZ, seed=seed + n_each)[0],
                rpm,
            )
            verdicts.append(
                [
                    edgecm.diagnose(samples, RATE_HZ, stated, machine, healthy=each).verdict
                    for each in ([], [healthy])
                ]
            )
        yield fault, *map(_said, zip(*verdicts, strict=True))
