"""A diagnosis as a picture: the envelope spectrum with the fault frequencies, and the kurtogram."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from edgecm.diagnosis.verdict import Diagnosis
from edgecm.diagnosis.view import EnvelopeView
from edgecm.report.drawing import BLUE, INK, ORANGE, QUIET, RED, WIDTH, save_picture, styled


def draw_diagnosis(diagnosis: Diagnosis, source: str, path: Path) -> None:
    with styled():
        figure = Figure(figsize=(WIDTH, 7.5 if diagnosis.findings else 1.5), layout="constrained")
        words = "\n".join(textwrap.wrap(f"{source}. {diagnosis.reason}", 135))
        figure.suptitle(f"Verdict: {diagnosis.verdict}\n{words}", x=0.01, ha="left", fontsize=11.5, color=INK)
        if diagnosis.findings:
            above, below = figure.subplots(2, height_ratios=[2, 1])
            _draw_spectrum(above, diagnosis)
            _draw_kurtogram(below, diagnosis)
        save_picture(figure, path)


def _draw_spectrum(axes: Axes, diagnosis: Diagnosis) -> None:
    view, band = EnvelopeView.of(diagnosis), diagnosis.findings[0].band
    colour, top = ORANGE if diagnosis.verdict == "none" else RED, 1.3 * float(view.modulation_depths.max())
    axes.plot(view.frequencies_hz, view.modulation_depths, color=BLUE, linewidth=1)
    label = f"Harmonics for {view.harmonics.label}"
    axes.vlines(view.harmonics.frequencies_hz, 0, top, colour, linewidth=4, alpha=0.25, label=label, zorder=0)
    if view.sidebands:
        frequencies_hz, _, modulation_depths = np.transpose(view.sidebands)
        axes.plot(
            frequencies_hz,
            modulation_depths + 0.03 * top,
            "v",
            color=colour,
            markersize=5,
            label="Their sidebands",
        )
    for number, marks in enumerate(view.others):
        label = "Other fault frequencies" if number == 0 else ""
        axes.vlines(marks.frequencies_hz, 0, top, QUIET, "dashed", linewidth=1, label=label, zorder=0)
        axes.text(
            marks.frequencies_hz[0],
            0.99 * top,
            marks.fault,
            rotation=90,
            ha="right",
            va="top",
            color=INK,
            size=9,
        )
    axes.set(xlim=(0, view.frequencies_hz[-1]), ylim=(0, top), xlabel="Hz", ylabel="Modulation depth")
    axes.set_title(f"Envelope spectrum of the band from {band.low_hz:.0f} to {band.high_hz:.0f} Hz")
    axes.legend(loc="upper right", framealpha=0.9, edgecolor="none")


def _draw_kurtogram(axes: Axes, diagnosis: Diagnosis) -> None:
    levels, band = diagnosis.kurtogram, diagnosis.findings[0].band
    scale = Normalize(0, max(1, *(level.best.kurtosis for level in levels)))
    for row, level in enumerate(levels):
        # Bands overlap by half, so each is drawn over its middle half.
        edges_hz = (np.arange(len(level.kurtoses) + 1) + 0.5) * level.width_hz / 2
        edges_hz[0], edges_hz[-1] = 0, levels[0].width_hz
        mesh = axes.pcolormesh(edges_hz, [row - 0.5, row + 0.5], [level.kurtoses], norm=scale, cmap="Blues")
        if level.best == band:
            axes.add_patch(
                Rectangle(
                    (band.low_hz, row - 0.5),
                    level.width_hz,
                    1,
                    fill=False,
                    color=RED,
                    lw=2,
                    zorder=3,
                    clip_on=False,
                )
            )
    axes.set_yticks(range(len(levels)), [f"{level.width_hz:.0f}" for level in levels])
    axes.set(xlabel="Hz", ylabel="Bandwidth, Hz", title="Kurtogram, with the demodulation band")
    axes.invert_yaxis()
    axes.figure.colorbar(mesh, ax=axes, label="Spectral kurtosis", pad=0.01)
