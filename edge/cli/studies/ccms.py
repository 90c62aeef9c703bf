"""The command `study ccms`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge.cli.common import AsJson, Cluster, spreading
from edge.cli.file_flags import FileFlags, print_accounts, with_file_flags
from edge.cli.studies.common import Seed, SiteTimezone, cell, print_table, show, site_zone

if TYPE_CHECKING:
    from edge.studies.ccms.run import Results
    from edge.studies.ccms.scores import Score

_LEGEND = """\
Savings are % of the unmanaged price per kWh: of all stays pooled / the mean of the stays.
Dropping is the paper's adjuster. Making up is ccms-adjusted, which has no SoC error.
The SoC error and the stays left short are dropping's, in %."""


@with_file_flags
def ccms(
    flags: FileFlags,
    prices: Annotated[Path | None, typer.Option(help="Market prices: time,price.")] = None,
    site_timezone: SiteTimezone = None,
    runs: Annotated[int, typer.Option(min=1, max=100_000, help="Stays per distribution.")] = 3100,
    seed: Seed = 0,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Charge cycle management: what each price model and adjuster saves over random nights."""
    from edge.studies.ccms.prices import generated_history, read_history
    from edge.studies.ccms.run import run_study

    zone = site_zone(site_timezone, "America/Chicago", prices=prices)
    reader = flags.reader({"prices": prices})
    # A short run has no use for a whole year.
    days = min(runs + 7, 365)
    history = read_history(prices, zone, reader) if prices else generated_history(days, zone, seed)
    with spreading("stays", cluster) as spread:
        results = run_study(history, runs, seed, spread)
    print_accounts(reader)
    show(results, as_json, _print)


def _print(results: "Results") -> None:
    print(
        f"A run is a stay for each distribution of the state of charge (SoC), on one of "
        f"{results.nights} nights.\n{_LEGEND}"
    )
    errors = ((name, cell(e.pooled, 3), cell(e.median, 3)) for name, e in results.mase.items())
    print_table("MASE", ("", "pooled", "median"), errors)
    header = "", "schedule", "dropping", "making up", "SoC error", "left short"
    for name, case in results.distributions.items():
        title = (
            f"{name.capitalize()}: {case.unmanaged_per_kwh:.4f} per kWh unmanaged. "
            f"The means leave out {case.optimum.stays_left_out:,} stays that cost about nothing."
        )
        rows = []
        for model, scores in case.models.items():
            short = scores["dropping"].soc_error_percent, scores["dropping"].short_stays_percent
            rows.append((model, *map(_saving, scores.values()), *(cell(s, 1) for s in short)))
        print_table(title, header, [*rows, ("optimum", _saving(case.optimum), *[None] * 4)])


def _saving(score: "Score") -> str:
    return f"{cell(score.pooled_saving_percent, 1)} / {cell(score.mean_saving_percent, 1)}"
