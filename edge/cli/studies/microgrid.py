"""The command `study microgrid`."""

from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated

import typer

from edge.cli.common import AsJson, Cluster, spreading
from edge.cli.file_flags import FileFlags, print_accounts, with_file_flags
from edge.cli.studies.common import Seed, Sessions, SiteTimezone, cell, print_table, show, site_zone

if TYPE_CHECKING:
    from edge.studies.microgrid.batteries import Month
    from edge.studies.microgrid.run import Results
    from edge.studies.microgrid.weights import Week

_SYSTEMS = ("alone", "solar", "battery")
_LEGEND = """\
The hall runs peak-shaver. The other cases are the centre's tariffs, and run flow-battery.
Bills are energy + demand; "battery" has solar too. The shares are the battery's, in %, of what
solar and battery save together."""


@with_file_flags
def microgrid(
    flags: FileFlags,
    load: Annotated[Path | None, typer.Option(help="A building's load: time,load_kw.")] = None,
    pv: Annotated[
        Path | None, typer.Option(help="Solar output, which is scaled to the load: time,pv_kw.")
    ] = None,
    sessions: Sessions = None,
    emissions: Annotated[
        Path | None, typer.Option(help="Marginal kg per kWh, for the sweep.")
    ] = None,
    site_timezone: SiteTimezone = None,
    runs: Annotated[
        int, typer.Option(min=1, max=240, help="Months of bills, and weeks of the sweep.")
    ] = 1,
    seed: Seed = 0,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Microgrids: what solar and a battery save under each tariff, and what ω and γ trade."""
    from edge.studies.microgrid.run import run_study

    series = {"load": load, "pv": pv, "emissions": emissions}
    paths, reader = series | {"sessions": sessions}, flags.reader(series, sessions)
    zone = site_zone(site_timezone, "America/Los_Angeles", **paths)
    with spreading("backtests", cluster) as spread:
        results = run_study(paths, zone, reader, runs, seed, spread)
    print_accounts(reader)
    show(results, as_json, _print)


def _print(results: "Results") -> None:
    print(_LEGEND)
    _print_bills(results.months)
    _print_aggregations(results.months)
    _print_sweep(results.weeks)


def _print_bills(months: "list[Month]") -> None:
    rows = []
    for case in months[0].bills:
        energy = [fmean(m.bills[case][system].energy for m in months) for system in _SYSTEMS]
        demand = [fmean(m.bills[case][system].demand for m in months) for system in _SYSTEMS]
        total = [sum(parts) for parts in zip(energy, demand, strict=True)]
        bills = (f"{cell(e, 0)} + {cell(d, 0)}" for e, d in zip(energy, demand, strict=True))
        rows.append((case, *bills, _battery_share(*demand), _battery_share(*total)))
    title = f"The mean bill of {', '.join(sorted(m.month for m in months))}"
    print_table(title, ("", *_SYSTEMS, "demand share", "total share"), rows)


def _battery_share(alone: float, solar: float, battery: float) -> str:
    return cell(100 * (solar - battery) / (alone - battery) if alone - battery > 0.01 else None, 1)


def _print_aggregations(months: "list[Month]") -> None:
    from edge.tariffs.aggregation import best_of

    rows = []
    for month in months:
        for system, aggregations in month.aggregations.items():
            best = best_of(aggregations)
            rows.append((f"{month.month} {system}", ",".join(best.meters), cell(best.saving, 0)))
    title = "Meter aggregation: the best set of the centre (1) and six generated meters"
    print_table(title, ("", "meters", "saving"), rows)


def _print_sweep(weeks: "list[Week]") -> None:
    rows = []
    for points in zip(*(week.points for week in weeks), strict=True):
        figures = [
            (p.peak_kw, p.peak_to_mean, p.energy_cost, p.emissions_kg, p.shortfall_kwh)
            for p in points
        ]
        means = (cell(fmean(column), 1) for column in zip(*figures, strict=True))
        rows.append((f"{points[0].emission_weight:g}, {points[0].demand_weight:g}", *means))
    starts, stays = ", ".join(sorted(w.start for w in weeks)), sum(w.stays for w in weeks)
    header = "ω, γ", "peak kW", "peak / mean", "energy cost", "emissions kg", "short kWh"
    print_table(f"centralised on {stays} stays: the mean of the weeks from {starts}", header, rows)
