"""The command `study aggregator`."""

from typing import TYPE_CHECKING, Annotated

import typer

from edge.cli.common import AsJson, Cluster, spreading
from edge.cli.studies.common import Plots, Seed, print_table, show

if TYPE_CHECKING:
    from edge.studies.aggregator.run import Results


def aggregator(
    runs: Annotated[int, typer.Option(min=1, max=10_000, help="Days drawn for each case.")] = 100,
    cars: Annotated[int, typer.Option(min=10, max=20_000, help="Cars on the feeder.")] = 500,
    seed: Seed = 0,
    plots: Plots = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Green, blue and red products: how drivers' choices move an aggregator's cost."""
    from edge.studies.aggregator.plots import draw
    from edge.studies.aggregator.run import run_study
    from edge.studies.plotting import prepare

    if plots:
        prepare(plots)
    with spreading("cases", cluster) as spread:
        results = run_study(cars, runs, seed, spread)
    show(results, as_json, _print)
    if plots:
        draw(results, plots)


def _print(results: "Results") -> None:
    print(f"Means of a day of {results.cars:,} cars. Compare only directions with the paper.")
    print("Cost includes the penalty. The last four columns are costs per MWh.")
    for analysis in results.analyses.values():
        header = "x", "kWh", "cost", "penalty", "all", *analysis.points[0].product_per_mwh
        rows = []
        for point in analysis.points:
            money = point.cost, point.penalty, point.per_mwh, *point.product_per_mwh.values()
            rows.append((f"{point.value:g}", round(point.energy_kwh), *money))
        print_table(analysis.label, header, rows)
        print(f"Cost per MWh = {analysis.formula}, R² {analysis.r2:.3f}")
        print(
            f"First to last: {analysis.change_percent:+.1f} %; "
            f"in the paper {analysis.paper_change_percent:+.1f} %"
        )
