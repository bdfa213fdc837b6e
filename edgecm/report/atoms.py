"""A picture of a channel's atoms and their spectra, against its baseline."""

import numpy as np
from matplotlib.figure import Figure

from edgecm.common.units import Doubles
from edgecm.model.atoms import gain_of_change, on_one_axis, paired_atoms
from edgecm.model.message import Message
from edgecm.report.drawing import BLUE, ORANGE, QUIET, RED, WIDTH, svg_of

_MOST_ATOMS, _RANGE_DB, _N_FFT = 16, 40, 512


def atoms_picture(baseline: Message, moments: dict[str, Message], usual_change: object) -> str:
    """The atoms of the last of `moments` are drawn. The change in the spectra is drawn for each.

    It is divided by the `usual_change` of the limits, or a gear mesh that follows the wind would hide it.
    """
    pairs = paired_atoms(baseline, next(reversed(moments.values()), None))
    pairs = sorted(pairs, key=lambda pair: -(pair["angle_deg"] or 0))[:_MOST_ATOMS]
    pairs.sort(key=lambda pair: pair["centre_frequency_hz"])
    laid_out, rate_hz = [on_one_axis(pair) for pair in pairs], baseline["rate_hz"]
    gain, tallest = gain_of_change(laid_out), max(float(abs(lines[0]).max()) for lines in laid_out) or 1
    height = 0.42 * len(pairs) + 0.9
    figure = Figure(figsize=(WIDTH, max(height, 2.6)))
    spacing = {
        "left": 0.125,
        "right": 0.985,
        "bottom": 0.5 / max(height, 2.6),
        "top": 1 - 0.3 / max(height, 2.6),
    }
    waves, spectra, change = figure.subplots(1, 3, gridspec_kw={"wspace": 0.08, **spacing})
    frequencies = np.fft.rfftfreq(_N_FFT, 1 / rate_hz)
    for row, lines in enumerate(laid_out):
        milliseconds = 1000 * np.arange(len(lines[0])) / rate_hz
        peak = _spectrum(lines[0]).max() or 1
        for line, colour, width in zip(lines, (QUIET, BLUE), (2.6, 0.8), strict=False):
            waves.plot(milliseconds, 0.48 * line / tallest - row, color=colour, linewidth=width)
            level_db = 20 * np.log10(np.maximum(_spectrum(line) / peak, 10 ** (-_RANGE_DB / 20)))
            spectra.plot(frequencies, 0.45 + 0.9 * level_db / _RANGE_DB - row, color=colour, linewidth=width)
        for line in lines[1:]:
            waves.plot(
                milliseconds, 0.48 * gain * (line - lines[0]) / tallest - row, color=ORANGE, linewidth=0.7
            )
    labels = [
        f"{pair['centre_frequency_hz']:.0f} Hz"
        + ("" if pair["angle_deg"] is None else f", {pair['angle_deg']:.1f}°")
        for pair in pairs
    ]
    waves.set_yticks(-np.arange(len(pairs)), labels)
    enlarged = f", change \N{MULTIPLICATION SIGN}{gain}" if gain > 1 and moments else ""
    waves.set(title=f"Atoms{enlarged}", xlabel="Milliseconds", ylim=(0.4 - len(pairs), 0.6))
    spectra.set(title=f"Their spectra, over {_RANGE_DB} dB", xlabel="Hz", yticks=[], ylim=waves.get_ylim())
    change.set(title="Where the spectra changed", xlabel="Hz", yticks=[], ylim=(0, 1.25))
    for (label, atoms), colour in zip(
        reversed(moments.items()), (BLUE, RED, ORANGE)[:: 1 if len(moments) > 2 else 2], strict=False
    ):
        each_pair = [on_one_axis(pair) for pair in paired_atoms(baseline, atoms)]
        power = np.sum([(_spectrum(lines[-1]) - _spectrum(lines[0])) ** 2 for lines in each_pair], axis=0)
        smooth = np.sqrt(np.convolve(power, np.hanning(9), "same") / _usual(usual_change, len(power)))
        change.plot(frequencies, smooth / (smooth.max() or 1), color=colour, linewidth=1.1, label=label)
    change.legend(
        frameon=False, loc="upper center", ncols=3, columnspacing=1, handlelength=1.2
    ) if moments else change.set_visible(False)
    return svg_of(figure)


def _spectrum(atom: Doubles) -> Doubles:
    n_times = -(-len(atom) // _N_FFT)
    return np.asarray(abs(np.fft.rfft(atom, n_times * _N_FFT))[::n_times])


def _usual(bands: object, n_bins: int) -> Doubles:
    if not (
        isinstance(bands, list) and all(type(each) is float and each >= 0 for each in bands) and any(bands)
    ):
        return np.ones(n_bins)
    usual = np.interp(np.linspace(0, 1, n_bins), (np.arange(len(bands)) + 0.5) / len(bands), bands)
    return np.asarray(usual + usual.mean() / 10)
