"""A plot for each analysis: the fleet's load through the day, and the cost with its fit."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from edge.studies.aggregator import feeder
from edge.studies.aggregator.run import Analysis, Results
from edge.studies.plotting import new_figure, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HOURS = feeder.STEP_STARTS + feeder.STEP_HOURS / 2


def draw(results: Results, folder: Path) -> None:
    for name, analysis in results.analyses.items():
        figure = new_figure(12, 5)
        axes = figure.subplot_mosaic("LC;PC", height_ratios=(4, 1), width_ratios=(5, 4))
        _load(axes["L"], analysis, results.cars)
        _prices(axes["P"])
        _costs(axes["C"], analysis)
        figure.suptitle(
            f"{analysis.label} ({results.runs} runs of {results.cars} cars, generated data)"
        )
        save(figure, folder, name)


def _load(axes: "Axes", analysis: Analysis, cars: int) -> None:
    from matplotlib import colormaps

    shown = analysis.points[::2]
    for point, shade in zip(shown, np.linspace(0, 0.85, len(shown)), strict=True):
        axes.plot(
            _HOURS, point.load_kw, color=colormaps["viridis"](shade), label=f"{point.value:g}"
        )
    axes.plot(_HOURS, feeder.ceiling_kw(cars), "--", color="firebrick", lw=1.2, label="ceiling")
    axes.legend(ncols=7, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize=8.5)
    axes.set(ylabel="Mean charging load, kW", xlim=(0, 24), ylim=(0, None))
    axes.set_xticks(range(0, 25, 3), [])


def _prices(axes: "Axes") -> None:
    axes.plot(_HOURS, 1000 * feeder.prices_per_kwh(), color="dimgrey")
    axes.set(xlabel="Hour of the day", ylabel="Price/MWh", xlim=(0, 24), xticks=range(0, 25, 3))


def _costs(axes: "Axes", analysis: Analysis) -> None:
    values, grey = [point.value for point in analysis.points], {"color": "grey"}
    axes.boxplot(
        [point.runs_per_mwh for point in analysis.points],
        positions=values,
        widths=0.5 * np.diff(values).min(),
        manage_ticks=False,
        boxprops=grey,
        whiskerprops=grey,
        capprops=grey,
        medianprops=grey,
        flierprops={"markersize": 3, "markeredgecolor": "grey"},
    )
    means = [point.per_mwh for point in analysis.points]
    axes.plot(values, means, "o", color="black", markersize=4, zorder=4, label="mean of the runs")
    fine = np.linspace(values[0], values[-1], 100)
    label = f"{analysis.formula},  R² {analysis.r2:.3f}"
    axes.plot(fine, np.polyval(analysis.coefficients, fine), color="tab:blue", label=label)
    axes.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize=8.5)
    axes.set(xlabel=analysis.label, ylabel="Cost per MWh, with the penalty")
