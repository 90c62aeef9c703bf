"""The command `study sparse`."""

from typing import TYPE_CHECKING, Annotated

import typer

from edge.cli.common import AsJson, Cluster, spreading
from edge.cli.studies.common import Plots, Seed, cell, print_table, show

if TYPE_CHECKING:
    from edge.studies.sparse.run import Results


def sparse(
    runs: Annotated[int, typer.Option(min=1, max=10_000, help="Days to generate.")] = 20,
    seed: Seed = 0,
    plots: Plots = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Sparse ADMM: convergence, valley filling, and cost against interruptions."""
    from edge.studies.plotting import prepare
    from edge.studies.sparse.plots import draw
    from edge.studies.sparse.run import run_study

    if plots:
        prepare(plots)
    with spreading("days", cluster) as spread:
        results = run_study(runs, seed, spread)
    show(results, as_json, _print)
    if plots:
        draw(results, plots)


def _print(results: "Results") -> None:
    print(f"A run is a day of {results.cars} cars, in hourly steps.")
    print_table(
        "Means, with the worst day in brackets. Cost is above the central optimum.",
        ("sparsity", "rounds", "cost %", "intervals", "fewer %", "interruptions"),
        (
            (
                f"{one.sparsity:g}",
                cell(one.rounds, 0),
                f"{cell(one.above_optimum_percent)} ({cell(one.worst_above_optimum_percent)})",
                cell(one.intervals, 1),
                f"{one.fewer_intervals_percent:.0f} ({one.worst_fewer_intervals_percent:.0f})",
                cell(one.interruptions, 1),
            )
            for one in results.outcomes
        ),
    )
    feasible = all(one.all_feasible for one in results.outcomes)
    holds = all(one.ceiling_holds for one in results.outcomes)
    print(f"\n{'Every' if feasible else 'NOT every'} profile is feasible,", end=" ")
    print(f"and the ceiling {'holds' if holds else 'is PASSED'}.")
    day = results.first_run
    at_once = max(map(sum, zip(day.base_kw, day.on_arrival_kw, strict=True)))
    managed = max(map(sum, zip(day.base_kw, *day.sparse.power_kw, strict=True)))
    print(
        f"On the first day the homes peak at {max(day.base_kw):.0f} kW; with the cars at "
        f"{managed:.0f} kW, or {at_once:.0f} kW if they charge on arrival."
    )
