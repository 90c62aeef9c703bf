"""The command `study tails`."""

from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge.cli.common import AsJson, Cluster, spreading
from edge.cli.studies.common import Row, Seed, Sessions, SiteTimezone, print_table, show, site_zone
from edge.cli.tails import Volts

if TYPE_CHECKING:
    from edge.studies.tails.run import Results


def tails(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="Recordings, as for `tails`.")
    ] = None,
    sessions: Sessions = None,
    site_timezone: SiteTimezone = None,
    volts: Volts = 230,
    runs: Annotated[int, typer.Option(min=1, max=200, help="Days of 30 cars to schedule.")] = 2,
    seed: Seed = 0,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Charging tails: which distance clusters them best, and what knowing them is worth."""
    from edge.studies.tails.run import run_study

    zone = site_zone(site_timezone, "UTC", sessions=sessions)
    with spreading("schedules", cluster) as spread:
        results = run_study(files or [], volts, sessions, zone, runs, seed, spread)
    show(results, as_json, _print)


def _print(results: "Results") -> None:
    print(f"Stays: {results.stays:,}. With a tail: {results.tails:,}.")
    print_table(
        f"Distances, at K = {results.clusters}. SSE and Davies-Bouldin (lower is better) "
        "and the silhouette are by\nthe shape-based distance. CCR is the share of tails that "
        "agree with their vehicle's others.",
        ("", "its own K", "SSE", "silhouette", "Davies-Bouldin", "CCR %", "right cluster %"),
        ((name, *astuple(score)) for name, score in results.distances.items()),
    )
    print_table(
        "A day's schedules. The last three columns are the % of its request that a car gets.",
        ("step", "flexible kWh", "flexible %", "tails ignored", "capped", "reserved"),
        ((f"{rates.step_minutes} min", *astuple(rates)[1:]) for rates in results.schedules),
    )
    rows: list[Row] = []
    for case in results.projections:
        changes = case.peak_change_percent, case.energy_change_percent
        rows.append((f"{case.tailed_percent} %", *map(round, case.peak_mw.values()), *changes))
    mixture = f"{results.mixture_components} Gaussians, {results.mixture_covariance} covariance"
    print_table(
        f"Peak demand in MW by the number of cars, from {mixture}",
        ("with a tail", *results.projections[0].peak_mw, "peak change %", "energy change %"),
        rows,
    )
    print_table(
        "Battery capacity is at least each vehicle's largest charge, in kWh",
        ("cluster", "vehicles", "least", "median", "most"),
        ((f"{one.cluster}, {one.current}", *astuple(one)[2:]) for one in results.capacities),
    )
