"""Plots of the first day's rounds and profiles, and of what sparsity costs."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from edge.studies.plotting import BLUE, GREY, ORANGE, new_figure, save
from edge.studies.sparse.run import SHOWN_WEIGHT, Results
from edge.studies.sparse.town import MAX_KW

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DENSE, _SPARSE = BLUE, ORANGE
# The dense line is broad, as the sparse one often lies on it.
_WIDTHS = {_DENSE: 4.0}
_LABELS = "no sparsity", f"sparsity {SHOWN_WEIGHT:g}"


def draw(results: Results, folder: Path) -> None:
    for name, (title, paint) in _PLOTS.items():
        figure = new_figure(9, 4)
        figure.suptitle(f"{title} ({results.cars} cars, generated data)")
        paint(figure, results)
        save(figure, folder, name)


def _convergence(figure: "Figure", results: Results) -> None:
    cost, gap = figure.subplots(1, 2)
    traces = results.first_run.dense, results.first_run.sparse
    for trace, label, colour in zip(traces, _LABELS, (_DENSE, _SPARSE), strict=True):
        rounds = np.arange(1, len(trace.gap_kw) + 1)
        width = _WIDTHS.get(colour, 1.2)
        cost.semilogy(rounds, np.abs(trace.above_optimum_percent), colour, lw=width, label=label)
        gap.semilogy(rounds, trace.gap_kw, colour, lw=width)
    cost.set(xlabel="Round", ylabel="Distance from the optimal cost, %")
    gap.set(xlabel="Round", ylabel="Demand's gap to the offer, kW")
    cost.legend(frameon=False)


def _valley(figure: "Figure", results: Results) -> None:
    day, (free, capped) = results.first_run, figure.subplots(1, 2, sharey=True)
    base_kw, edges = np.array(day.base_kw), np.linspace(0, 24, len(day.base_kw) + 1)
    capped_kw = [np.sum(trace.power_kw, axis=0) for trace in (day.dense, day.sparse)]
    for axes, title, (dense_kw, sparse_kw) in (
        (free, "Prices alone fill the valley", (day.dense_uncapped_kw, day.sparse_uncapped_kw)),
        (capped, "With a cap on the cars' power", capped_kw),
    ):
        axes.stairs(base_kw, edges, fill=True, color="#dddddd", label="homes")
        for cars_kw, label, colour, style in (
            (day.on_arrival_kw, "on arrival", GREY, "--"),
            (dense_kw, _LABELS[0], _DENSE, "-"),
            (sparse_kw, _LABELS[1], _SPARSE, "-"),
        ):
            line = {"color": colour, "ls": style, "lw": _WIDTHS.get(colour, 1.2), "label": label}
            axes.stairs(base_kw + cars_kw, edges, baseline=None, **line)
        axes.set(title=title, xlabel="Hour", xlim=(0, 24), xticks=range(0, 25, 3))
    capped.stairs(base_kw + day.room_kw, edges, baseline=None, color="black", ls=":", label="cap")
    free.set(ylabel="Load, kW")
    capped.legend(framealpha=1, loc="lower center", ncols=2)


def _profiles(figure: "Figure", results: Results) -> None:
    panels, day = figure.subplots(1, 2, sharey=True), results.first_run
    for axes, trace, label in zip(panels, (day.dense, day.sparse), _LABELS, strict=True):
        extent = 0, 24, results.cars + 0.5, 0.5
        image = axes.imshow(trace.power_kw, "Blues", vmax=MAX_KW, aspect="auto", extent=extent)
        axes.set(title=label, xlabel="Hour", xticks=range(0, 25, 3))
    panels[0].set(ylabel="Car", yticks=range(5, results.cars + 1, 5))
    figure.colorbar(image, label="kW")


def _trade_off(figure: "Figure", results: Results) -> None:
    panels, outcomes = figure.subplots(1, 2, sharey=True), results.outcomes
    costs = [one.above_optimum_percent for one in outcomes]
    by_label = {
        "Charging intervals a day": [one.intervals for one in outcomes],
        "Interruptions a day": [one.interruptions for one in outcomes],
    }
    for axes, (label, counts) in zip(panels, by_label.items(), strict=True):
        axes.plot(counts, costs, color=GREY, lw=1)
        for one, count, cost in zip(outcomes, counts, costs, strict=True):
            axes.plot(count, cost, "o", label=f"{one.sparsity:g}")
        axes.set(xlabel=label)
    panels[0].set(ylabel="Cost above the optimum, %")
    panels[0].legend(title="Sparsity", frameon=False)


_PLOTS = {
    "convergence": ("Convergence on the first day", _convergence),
    "valley": ("Valley filling on the first day", _valley),
    "profiles": ("Each car's power on the first day", _profiles),
    "trade_off": ("What sparsity costs", _trade_off),
}
