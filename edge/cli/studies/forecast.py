"""The command `study forecast`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge.cli.common import AsJson, Cluster, From, To, spreading
from edge.cli.file_flags import FileFlags, print_accounts, with_file_flags
from edge.cli.forecast import WEATHER_NOTE, ForecastKind, KindOption, Weather
from edge.cli.studies.common import Seed, print_table, show
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.studies.forecast.run import Results

_GENERATED_MONTHS = 4


@with_file_flags
def forecast(
    flags: FileFlags,
    path: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Two months or more of values.")
    ] = None,
    site: Annotated[Path | None, typer.Option(help="The site file; needed with FILE.")] = None,
    kind: KindOption = ForecastKind.pv,
    first: From = None,
    end: To = None,
    weather: Weather = None,
    runs: Annotated[int, typer.Option(min=1, max=1000, help="Random layers for each ELM.")] = 2,
    seed: Seed = 0,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Forecasts: nine extreme learning machines against batch learners, month by month."""
    from edge.site.load import load_site
    from edge.studies.forecast.dataset import generated_dataset, read_dataset
    from edge.studies.forecast.run import run_study

    reader = flags.reader({"file": path, "weather": weather})
    if path and site:
        dataset = read_dataset(path, kind.value, load_site(site), weather, reader)
    elif path or site or weather:
        raise InputError("give both a data file and --site, or no files for generated data")
    else:
        dataset = generated_dataset(kind.value, _GENERATED_MONTHS, seed)
    with spreading("months", cluster) as spread:
        results = run_study(dataset, path, dataset.window(first, end), runs, seed, spread)
    print_accounts(reader)
    if weather:
        print(WEATHER_NOTE, file=sys.stderr)
    show(results, as_json, _print)


def _print(results: "Results") -> None:
    rows = []
    for name, mean in results.mean_rmse.items():
        errors = *(month[name].rmse for month in results.months.values()), mean
        rows.append((name, *(f"{rmse:.4g}" for rmse in errors)))
    title = f"RMSE ({results.unit}) one step ahead, after training on the month before"
    print_table(title, ("", *results.months, "mean"), rows)
