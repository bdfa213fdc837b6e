"""A channel's spectra before and after, its waterfall, and the verdict on them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from edgecm.diagnosis.verdict import Diagnosis
from edgecm.diagnosis.waveforms import demodulation_band, diagnosis_of
from edgecm.dsp.amplitude import AmplitudeSpectrum
from edgecm.dsp.waterfall import amplitudes_of, as_levels, shown_range
from edgecm.model.machine import Machine
from edgecm.model.message import Message
from edgecm.model.waveform import SentWaveform
from edgecm.report.drawing import BLUE, GREEN, ORANGE, WIDTH, TimeAxis, svg_of
from edgecm.report.history import ChannelHistory
from edgecm.wire.evidence import waveform_in

_COLUMNS, _HARMONICS = 700, 5
_ENVELOPE_SHARE = 1 / 4  # of the band's width, where no line says how far to look

_Curves = list[tuple[SentWaveform, str, str]]
"""Each with its colour and its label."""


def vibration(history: ChannelHistory, channel: str, machine: Machine | None) -> dict[str, Any] | None:
    """The `picture` as SVG, and the `diagnosis`, which needs a machine and a later waveform."""
    kept = history.waveforms
    message, diagnosis = _clearest(history, channel, machine)
    curves = [
        (waveform := waveform_in(each), colour, _label(history, waveform, words))
        for each, colour, words in ((kept.reference_for(message), GREEN, "Healthy"), (message, BLUE, "Later"))
        if each
    ]
    n_rows = bool(curves) + (len(kept.waterfall.rows) > 1)
    if not n_rows:
        return None
    figure = Figure(figsize=(WIDTH, 3.2 * n_rows), layout="constrained")
    grid = figure.add_gridspec(n_rows, 2)
    if curves:
        line_hz = curves[-1][0].impacts_hz or (diagnosis.as_dict()["frequency_hz"] if diagnosis else None)
        _draw_spectra(figure.add_subplot(grid[0, 0]), curves)
        _draw_envelopes(figure.add_subplot(grid[0, 1]), curves, line_hz)
    if len(kept.waterfall.rows) > 1:
        _draw_waterfall(figure.add_subplot(grid[-1, :]), history)
    return {"picture": svg_of(figure), "diagnosis": diagnosis}


def _clearest(
    history: ChannelHistory, channel: str, machine: Machine | None
) -> tuple[Message | None, Diagnosis | None]:
    """Late damage can blur its own lines, so the evidence is tried if the last waveform names no part."""
    kept, found = history.waveforms, []
    if not (machine and kept.later):
        return next(iter(kept.later), None), None
    for message in kept.later:
        references = [waveform_in(each) for each in [kept.reference_for(message)] if each]
        found.append((message, diagnosis_of(waveform_in(message), machine, channel, references)))
    return min(found, key=lambda each: each[1].verdict == "none")


def _label(history: ChannelHistory, waveform: SentWaveform, words: str) -> str:
    speed = f", {waveform.rpm:.0f} rpm" if waveform.rpm else ""
    words = f"In {waveform.health}" if waveform.health in ("warning", "alarm") else words
    return f"{words}: {history.moment(waveform.time)}{speed}"


def _plot(axes: Axes, spectrum: AmplitudeSpectrum, top_hz: float, **style: Any) -> None:
    edges_hz = np.linspace(0, top_hz, _COLUMNS + 1)
    amplitudes = np.maximum(spectrum.peaks_between(edges_hz), 1e-5 * spectrum.amplitudes.max() + 1e-30)
    axes.plot((edges_hz[1:] + edges_hz[:-1]) / 2, amplitudes, linewidth=0.8, **style)
    axes.set(xlim=(0, top_hz), xlabel="Hz", ylabel="g RMS")


def _draw_spectra(axes: Axes, curves: _Curves) -> None:
    for waveform, colour, label in curves:
        spectrum = AmplitudeSpectrum.of(waveform.samples, waveform.rate_hz)
        _plot(axes, spectrum, curves[-1][0].rate_hz / 2, color=colour, label=label)
    axes.set(yscale="log", title="Spectrum")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.figure.legend(loc="outside upper left", ncols=2, frameon=False)


def _draw_envelopes(axes: Axes, curves: _Curves, line_hz: float | None) -> None:
    low_hz, high_hz = band_hz = demodulation_band(curves[-1][0], line_hz)
    top_hz = (
        min((_HARMONICS + 0.5) * line_hz, high_hz - low_hz)
        if line_hz
        else _ENVELOPE_SHARE * (high_hz - low_hz)
    )
    for waveform, colour, _ in curves:
        if high_hz <= 1.001 * waveform.rate_hz / 2:
            _plot(
                axes,
                AmplitudeSpectrum.of_envelope(waveform.samples, waveform.rate_hz, band_hz),
                top_hz,
                color=colour,
            )
    title = f"Envelope spectrum of {low_hz:.0f} to {high_hz:.0f} Hz"
    if line_hz:
        title += f", with {line_hz:.1f} Hz marked"
        for harmonic in range(1, _HARMONICS + 1):
            axes.axvline(harmonic * line_hz, color=ORANGE, linewidth=4, alpha=0.25, zorder=0)
    axes.set(title=title, ylim=(0, None))


def _draw_waterfall(axes: Axes, history: ChannelHistory) -> None:
    """Time runs to the right, as in the trends. A spectrum stands until the next."""
    waterfall, time_axis = history.waveforms.waterfall, TimeAxis([history])
    order = np.argsort(waterfall.times)
    times, amplitudes = np.array(waterfall.times)[order], np.array(waterfall.rows)[order]
    levels, top = as_levels(amplitudes)
    edges = time_axis.at(np.append(times, max(history.last_time, times[-1] + 1)), history)
    edges_hz = np.linspace(0, waterfall.rate_hz / 2, amplitudes.shape[1] + 1)
    scale = LogNorm(*amplitudes_of(shown_range(levels), top))
    mesh = axes.pcolormesh(edges, edges_hz, amplitudes_of(levels, top).T, norm=scale, rasterized=True)
    time_axis.set_on(axes)
    axes.set(ylabel="Hz", title="Waterfall")
    bar = axes.figure.colorbar(mesh, ax=axes, label="g RMS", pad=0.01, format="{x:g}")
    bar.ax.yaxis.set_minor_formatter("")
