"""Real recordings. Each function returns its figures by name, for one release."""

import functools

import numpy as np

import edgecm
from benchmarks.field.monitors import (
    first_warning,
    judged_share,
    n_warnings,
    n_withdrawn,
    raised,
    readings_of,
)
from tests.support import datasets, detection, rigs, unsteady
from tests.support.detection import YEAR

_PHM_COMMISSION = 300


@functools.lru_cache(maxsize=1)
def _ims(folder, bearing):
    return detection.snapshots_in(folder, datasets.IMS_RATE_HZ, f"ch{bearing}")


def _in_seasons(folder, bearing, order, seed, is_release):
    blocks = unsteady.seasons(_ims(folder, bearing), order, seed)
    return readings_of(blocks, is_release, datasets.IMS_RATE_HZ, unsteady.SEASONS_COMMISSION)


def seasons(folder, bearing, seed, is_release):
    order = unsteady.healthy_order(seed, 2 * YEAR)
    readings = _in_seasons(folder, bearing, order, seed, is_release)[unsteady.SEASONS_COMMISSION :]
    n_alarms = sum(reading.health == "alarm" for reading in readings)
    title = f"bearing {bearing}, seed {seed}: time in warning; blocks in alarm"
    return {title: f"{np.mean(raised(readings)):.1%}; {n_alarms}"}


def spliced(folder, n_healthy, is_slow, is_release):
    """A warning that already stands as the fault begins shows nothing."""
    faulty = unsteady.slow_fault_order() if is_slow else np.arange(rigs.IMS_DAMAGE, 701)
    readings = _in_seasons(
        folder, 1, [*unsteady.healthy_order(n_healthy, n_healthy), *faulty], n_healthy, is_release
    )
    at = first_warning(readings[n_healthy - 1 :])
    found = "never" if at is None else faulty[at - 1] if at else "in warning before"
    kind = "spread over two years" if is_slow else "spliced on"
    return {f"bearing 1's fault {kind} after {n_healthy // 2} days: warns at": found}


def _summary(name, readings):
    at = first_warning(readings)
    return {
        f"{name}: warns at; warnings withdrawn": f"{'never' if at is None else at}; {n_withdrawn(readings)}"
    }


def ims(folder, bearing, is_release):
    blocks = (edgecm.Block(each, 600 * at) for at, each in enumerate(_ims(folder, bearing)))
    readings = readings_of(blocks, is_release, datasets.IMS_RATE_HZ, 300)
    found = [(at, hz) for at, each in enumerate(readings) if (hz := getattr(each, "impacts_hz", None))]
    impacts = "{1:.1f} Hz at {0}".format(*found[0]) if found else "none"
    return _summary(f"IMS bearing {bearing}", readings) | {f"IMS bearing {bearing}: first impacts": impacts}


def femto(folder, is_release):
    snapshots = detection.snapshots_in(folder, datasets.FEMTO_RATE_HZ)
    blocks = (edgecm.Block(each, 10 * at) for at, each in enumerate(snapshots))
    return _summary(
        f"FEMTO {folder.name}", readings_of(blocks, is_release, datasets.FEMTO_RATE_HZ, len(snapshots) // 5)
    )


def gearbox(is_release):
    known, others, broken = detection.gearbox_snapshots()
    blocks = map(edgecm.Block, known + others + broken)
    name = f"Gearbox with no load given, broken from {len(known + others)}"
    return _summary(name, readings_of(blocks, is_release, datasets.GEARBOX_RATE_HZ, len(known)))


def gearbox_with_loads(n_sets, is_release):
    delays = []
    for seed in range(n_sets):
        known, others, broken = unsteady.gearbox_with_loads(seed)
        at = first_warning(
            readings_of(known + others + broken, is_release, datasets.GEARBOX_RATE_HZ, len(known))
        )
        delays.append(None if at is None else at - len(known + others))
    found = sorted(delay for delay in delays if delay is not None and delay >= 0)
    counts = len(found), delays.count(None), n_sets - len(found) - delays.count(None)
    return {
        f"{n_sets} sets of loads: found; missed; false warnings": "; ".join(map(str, counts)),
        "snapshots of the broken tooth before the warning": f"{found[0]} to {found[-1]}" if found else "-",
    }


def phm(sensor, seed, is_release):
    """The second run of the healthy gearbox is met only after the first has taught the high load."""

    def run(*parts):
        cuts = unsteady.PhmCuts(seed, sensor)
        parts = [list(cuts.blocks(*part)) for part in ((_PHM_COMMISSION,), *parts)]
        blocks = [block for part in parts for block in part]
        readings = iter(readings_of(blocks, is_release, datasets.PHM_RATE_HZ, _PHM_COMMISSION))
        return [[(block, next(readings)) for block in part] for part in parts][1:]

    both = ("low", "high")
    healthy = (600, "spur1", both, 1), (400, "spur1", both, 2)
    first, second = run(*healthy)
    high = [reading for block, reading in second[-200:] if block.conditions["load"]]
    delays = [
        first_warning([each for _, each in run(*healthy, (60, case, both))[-1]])
        for case in unsteady.PHM_FAULTS
    ]
    unmet = [[each.health for _, each in run((100, case, ("high",)))[0]] for case in unsteady.PHM_FAULTS]
    return {
        f"{sensor} sensor, seed {seed}: false warnings": n_warnings([each for _, each in first + second]),
        "  the second run's high load judged, in the end": f"{judged_share(high):.0%}",
        "  blocks to a warning in " + ", ".join(unsteady.PHM_FAULTS): ", ".join(map(str, delays)),
        "  met at high load first: blocks `ok` of 100, and the last health": ", ".join(
            f"{healths.count('ok')} {healths[-1]}" for healths in unmet
        ),
    }
