"""Messages of limits and atoms as lines to draw, for the fleet page and the report alike."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgecm.common.units import Doubles

Message = dict[str, Any]

_LIMITED = ("baseline_distance_deg", "fidelity_db", "adaptation_rate_deg", "rms_g", "kurtosis")
_LINES = (*product(_LIMITED, ("healthy", "upper")), ("fidelity_db", "lower"))
_LONGEST_DRAWN_ATOM = 4096


def limit_lines(
    history: Sequence[Message], time: Doubles, is_judged: NDArray[np.bool_], rpm: Doubles
) -> dict[str, Doubles]:
    """The healthy levels and the warning limits that held at each time and speed."""
    lines = {f"{name}_{side}": np.full(len(time), np.nan) for name, side in _LINES}
    which = np.maximum(np.searchsorted([limits["time"] for limits in history], time, "right") - 1, 0)
    for number in np.unique(which[is_judged]) if history else ():
        limits, where = history[number], is_judged & (which == number)
        for name, side in _LINES:
            if name in limits["any_speed"]:
                level_db = _level_db(limits, name, side, abs(rpm[where]))
                lines[f"{name}_{side}"][where] = level_db if name == "fidelity_db" else 10 ** (level_db / 20)
    return lines


def _level_db(limits: Message, name: str, side: str, rpm: Doubles) -> Doubles:
    def level_db(limit: Message) -> float:
        margin_db = {"healthy": 0, "upper": limit["above_db"], "lower": -(limit.get("below_db") or np.nan)}
        return float(np.clip(limit["healthy_db"] + limits["tolerance"] * margin_db[side], -300, 300))

    levels = np.full(len(rpm), level_db(limits["any_speed"][name]))
    if known := [
        (at["rpm"], level_db(at["limits"][name])) for at in limits["by_speed"] if name in at["limits"]
    ]:
        levels[np.isfinite(rpm)] = np.interp(rpm[np.isfinite(rpm)], *np.transpose(known))
    return levels


def paired_atoms(baseline: Message, present: Message | None) -> list[Message]:
    is_paired = present and len(present["atoms"]) == len(baseline["atoms"])
    pairs = []
    for number, samples in enumerate(baseline["atoms"]):
        before = _unit(samples)
        power = abs(np.fft.rfft(before, 2 * _LONGEST_DRAWN_ATOM)) ** 2
        centre = power @ np.linspace(0, 0.5, len(power)) / max(power.sum(), 1e-300)
        pair = {"centre_frequency_hz": float(centre * baseline["rate_hz"]), "baseline": before.tolist()}
        pair |= dict.fromkeys(("present", "offset", "angle_deg"))
        if present and is_paired:
            now = _unit(present["atoms"][number])
            fits = np.correlate(before, now, "full")  # the paper's rule lets an atom grow at either end
            pair["present"], pair["offset"] = now.tolist(), int(fits.argmax()) + 1 - len(now)
            pair["angle_deg"] = float(np.degrees(np.arccos(np.clip(fits.max(), -1, 1))))
        pairs.append(pair)
    return pairs


def _unit(samples: list[float]) -> Doubles:
    atom = np.array(samples[:_LONGEST_DRAWN_ATOM], float)
    atom /= max(float(np.linalg.norm(atom)), 1e-150)
    return atom


def on_one_axis(atom: Message) -> list[Doubles]:
    if atom["present"] is None:
        return [np.array(atom["baseline"])]
    lines = [
        np.pad(atom["baseline"], (max(-atom["offset"], 0), 0)),
        np.pad(atom["present"], (max(atom["offset"], 0), 0)),
    ]
    length = max(map(len, lines))
    return [np.pad(line, (0, length - len(line))) for line in lines]


def gain_of_change(laid_out: Sequence[list[Doubles]]) -> int:
    """A fault moves atoms by about a degree, so the change is drawn enlarged."""
    tallest = max(float(abs(line).max()) for lines in laid_out for line in lines) or 1
    largest = max((float(abs(lines[1] - lines[0]).max()) for lines in laid_out if len(lines) > 1), default=0)
    return next((gain for gain in (100, 50, 20, 10, 5, 2) if gain * largest <= tallest), 1)
