"""Whether channels can be what they were taken for. A doubt is a note, since a guess could differ by file."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from edgecm.archive.channels import NOT_STATED, ChannelColumn
from edgecm.archive.patterns import are_whole, is_pulse_train, start_of
from edgecm.archive.problems import some
from edgecm.archive.raw import Request
from edgecm.archive.scales import IN_G, unexplained_brackets
from edgecm.common.units import Doubles

_FEWEST = 64
# No drivetrain's accelerometer has the range for more.
_MOST_RMS_G = 100
_GRAVITY_TOLERANCE = 0.08
_ACCELERATION = re.compile(r"(?i)acc|vib|加速度|振动|^(a|gf)[_ ]?[xyz]$")


def note_doubts(channels: Sequence[ChannelColumn], request: Request) -> None:
    """Of what the user has not settled by a flag."""
    channels, means_g = [each for each in channels if not each.is_given], []
    for each in channels:
        if len(values := start_of(each.column)) >= _FEWEST:
            means_g.append(float(values.mean()) * each.factor)
            unit = None if each.unit == NOT_STATED else each.unit
            if doubt := _doubt_about(each.column.name, values, each.factor, unit):
                request.note(doubt)
    _note_gravity(means_g, request.note)
    assumed = [each.column.name for each in channels if each.unit == NOT_STATED]
    unlike = [name for name in assumed if not _ACCELERATION.search(name)]
    if 0 < len(unlike) < len(assumed) and not request.settings.channel:
        request.note(f"with no unit, {some(unlike, most=12)} counted as acceleration too. See --channel.")
    for words in filter(None, map(unexplained_brackets, assumed)):
        request.note(f"`{words}` was taken as part of a name, and the samples as g. See --unit.")


def _doubt_about(name: str, values: Doubles, factor: float, unit: str | None) -> str | None:
    """`values` are as stored, and `factor` makes them g. With no `unit`, they were only taken as g."""
    rms = float(values.std())
    if (unit is None or IN_G.get(unit, 0) > 0.05) and rms and are_whole(values):
        taken = "taken as g" if unit is None else f"stated to be in {unit}"
        flags = "--unit counts and --sensitivity" if unit else "--sensitivity"
        return f"whole numbers were {taken}. If they are counts, pass {flags}."
    if rms * abs(factor) > _MOST_RMS_G:
        return f"a channel has over {_MOST_RMS_G} g RMS, which is unlikely. Check --unit and --sensitivity."
    if unit is None and not rms:
        return f"{name} does not vary at first. If it is no sensor's, choose the others with --channel."
    if unit is None and (steps := np.diff(values)).std() < 0.02 * rms + 1e-3 * abs(values.mean()):
        return f"{name} changes too slowly for vibration. If it is none, choose the others with --channel."
    if unit is None and np.mean(abs(steps) < 0.1 * rms) > 0.8 and is_pulse_train(values):
        return f"{name} looks like a pulse signal. If it is a tacho, pass --tacho {name}."
    return None


def _note_gravity(means_g: Sequence[float], note: Callable[[str], object]) -> None:
    """A sensor that responds down to 0 Hz shows 1 g, on one axis or over three."""
    sizes = [
        *map(abs, means_g),
        *(float(np.linalg.norm(means_g[at : at + 3])) for at in range(len(means_g) - 1)),
    ]
    for unit in ("m/s2", "mg", "mm/s2", "ft/s2", "in/s2"):
        if any(abs(size * IN_G[unit] - 1) < _GRAVITY_TOLERANCE for size in sizes):
            note(
                f"the mean is near {1 / IN_G[unit]:.4g} g, like gravity in {unit}. If so, pass --unit {unit}."
            )
            return
