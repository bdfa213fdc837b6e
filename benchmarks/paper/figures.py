"""The paper's figures 4 to 10. `runs` are by method, turbine and case."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.stages import RATE_HZ, column

METHODS = ("mp", "omp")


class Figures:
    def __init__(self, folder, source, turbines, faults):
        self._folder, self._source, self._turbines, self._faults = folder, source, turbines, faults
        self._names = [each.name for each in turbines]

    def _grid(self, n_rows, n_columns, height=2.6, **sharing):
        figure = Figure(figsize=(13, height * n_rows + 0.8), layout="constrained")
        return figure, figure.subplots(n_rows, n_columns, squeeze=False, **sharing)

    def _for_each_turbine(self):
        figure, grid = self._grid(-(-len(self._names) // 3), 3, sharex=True, sharey=True)
        for axes, name in zip(grid.flat, self._names, strict=False):
            axes.set_title(name)
        return figure, grid.flat

    def _save(self, figure, name, title, across, up):
        figure.suptitle(f"{title} ({self._source})")
        figure.supxlabel(across)
        figure.supylabel(up)
        handles, labels = figure.axes[0].get_legend_handles_labels()
        if handles:
            figure.legend(handles, labels, loc="outside right center", frameon=False)
        figure.savefig(self._folder / f"{name}.png", dpi=90)

    def _mark_faults(self, axes, only=None):
        for name, start, end in self._faults:
            if only in (None, name):
                axes.axvspan(start, end, color=f"C{self._names.index(name)}", alpha=0.08, linewidth=0)

    def gate(self, least_rms_g):
        figure, grid = self._for_each_turbine()
        for axes, turbine in zip(grid, self._turbines, strict=False):
            axes.plot(turbine.rpm, turbine.rms_g, ".", markersize=2)
            axes.axhline(least_rms_g, color="C3")
        self._save(figure, "4-gate", "RMS against speed, and the gate", "rpm", "g")

    def atoms(self, baselines):
        figure, grid = self._grid(2, len(self._names), 3.4, sharex=True)
        for row, method in zip(grid, METHODS, strict=True):
            for axes, name in zip(row, self._names, strict=True):
                atoms, centres_hz = (
                    baselines[method, name].dictionary.atoms,
                    baselines[method, name].dictionary.centre_frequencies_hz(RATE_HZ),
                )
                for place, number in enumerate(centres_hz.argsort()):
                    axes.plot(atoms[number] - 0.6 * place, "C0", linewidth=0.7)
                axes.set_yticks(
                    -0.6 * np.arange(len(atoms)), [f"{hz / 1000:.2f}" for hz in np.sort(centres_hz)]
                )
                axes.set_title(f"{name}, {method.upper()}")
        self._save(figure, "5-atoms", "The baselines' atoms", "Samples", "Centre frequency, kHz")

    def fidelity(self, runs, cases, name, title):
        figure, grid = self._for_each_turbine()
        for axes, turbine in zip(grid, self._turbines, strict=False):
            self._mark_faults(axes, turbine.name)
            for number, case in enumerate(cases):
                for method, style in zip(METHODS, ("-", ":"), strict=True):
                    run = runs[method, turbine.name, case]
                    years, level = column(run, "years"), column(run, "smoothed_fidelity_db")
                    axes.plot(
                        years, level, f"C{number}{style}", linewidth=1, label=f"{method.upper()}, {case}"
                    )
        self._save(figure, name, title, "Years", "Fidelity, dB")

    def fleet(self, ranked):
        """`ranked` is by method."""
        for name, title in (
            ("8-distance", "Distance from the baseline"),
            ("9-deviation", "Distance from the fleet's median"),
        ):
            figure, grid = self._grid(2, 1, 3, sharex=True, sharey=True)
            for axes, method in zip(grid.flat, METHODS, strict=True):
                years, figures, _ = ranked[method]
                table, signed, mad = figures.values()
                mad = np.fmax.reduce(mad)
                for turbine, values in zip(
                    self._names, table if name.startswith("8") else signed, strict=True
                ):
                    axes.plot(years, values, linewidth=1, label=turbine)
                if name.startswith("9"):
                    axes.fill_between(years, -mad, mad, color="0.85", label="MAD")
                self._mark_faults(axes)
                axes.set_title(method.upper())
            self._save(figure, name, title, "Years; known faults are shaded", "Degrees")

    def roc(self, curves):
        figure, ((axes,),) = self._grid(1, 1, 5)
        figure.set_figwidth(9)
        for method, style in zip(METHODS, ("-", ":"), strict=True):
            for number, (name, curve) in enumerate(curves[method].items()):
                false, true, area = curve.false_rates, curve.true_rates, curve.area
                axes.plot(false, true, f"C{number}{style}", label=f"{method.upper()}, {name}: {area:.2f}")
        axes.plot([0, 1], [0, 1], color="0.85", zorder=0)
        self._save(figure, "10-roc", "ROC", "False positive rate", "True positive rate")
