"""Messages of atoms as lines to draw, for the fleet page and the report alike."""

from collections.abc import Sequence

import numpy as np

from edgecm.common.units import Doubles
from edgecm.model.message import Message

_LONGEST_DRAWN_ATOM = 4096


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
