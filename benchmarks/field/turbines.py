"""Simulated turbines, each commissioned for its first week, in a season that depends on its seed."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from benchmarks.field.monitors import judged_share, monitor, n_warnings, raised
from edgecm.simulator.site import DAY_S
from edgecm.simulator.turbine import FAULT_ORDERS, RATE_HZ, Fault
from tests.support import unsteady

RULES = ("with power and temperature", "with the speed alone", "first release", "RMS by power")
ONSET_S, GROWTH_S = 120 * DAY_S, 180 * DAY_S


def life(seed, kind=None, with_release=True, every_s=6 * 3600, years=1):
    """For each of `RULES`: whether it warns at each block, and the share that it judged. Then the times."""
    fault = kind and Fault(kind, ONSET_S, GROWTH_S)
    week, later = unsteady.turbine_life(seed, fault, 0.8 if kind else years, every_s)
    n_running = sum(block.rpm >= 1 for block in week)
    with ExitStack() as stack:
        monitors = [
            stack.enter_context(monitor(is_release, RATE_HZ, n_running))
            for is_release in (False, False, True)[: 2 + with_release]
        ]
        rule, rows, warns, times = unsteady.BinnedRms(week), [], [], []
        for block in week:
            _update(monitors, block)
        for block in later:
            rows.append(_update(monitors, block))
            warns.append(rule.warns(block))
            times.append(block.time)
    found = {
        name: (raised(each), judged_share(each), n_warnings(each))
        for name, each in zip(RULES, zip(*rows, strict=True), strict=False)
    }
    return found | {RULES[-1]: (warns, np.nan, int((np.diff([0, *warns]) > 0).sum()))}, np.array(times)


def _update(monitors, block):
    return [each.update(replace(block, conditions={}) if at else block) for at, each in enumerate(monitors)]


def healthy_rows(lives, years):
    names = list(lives[0][0])
    figures = {
        "false warnings": lambda runs: sum(count for *_, count in runs),
        "turbines with one": lambda runs: sum(count > 0 for *_, count in runs),
        "time in warning": lambda runs: f"{np.mean([np.mean(warns) for warns, *_ in runs]):.2%}",
        "running judged": lambda runs: f"{np.mean([share for _, share, _ in runs]):.0%}".replace("nan%", "-"),
    }
    rows = [
        (title, *(figure([found[name] for found, _ in lives]) for name in names))
        for title, figure in figures.items()
    ]
    return [(f"{len(lives) * years:g} healthy turbine-years", *names), *rows]


def faulty_rows(lives_by_kind):
    names = list(next(iter(lives_by_kind.values()))[0][0])
    rows = [(kind, *(_delays(lives, name) for name in names)) for kind, lives in lives_by_kind.items()]
    return [("days from onset to warning: median (range)", *names), *rows]


def _delays(lives, name):
    """A turbine that is already in warning at the onset is counted apart."""
    days, n_before, n_missed = [], 0, 0
    for found, times in lives:
        warns, onset = np.array(found[name][0]), np.searchsorted(times, ONSET_S)
        n_before, n_missed = n_before + warns[onset - 1], n_missed + (not warns[onset - 1 :].any())
        if not warns[onset - 1] and warns[onset:].any():
            days.append((times[onset + warns[onset:].argmax()] - ONSET_S) / DAY_S)
    parts = [f"{np.median(days):.0f} ({min(days):.0f} to {max(days):.0f})"] if days else []
    return ", ".join(
        parts + [f"{n} {what}" for n, what in ((n_before, "warned before"), (n_missed, "missed")) if n]
    )


KINDS = tuple(FAULT_ORDERS)
