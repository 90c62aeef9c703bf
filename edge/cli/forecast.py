"""The command `forecast`."""

import sys
from enum import StrEnum
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge.cli.common import AsJson, From, To, print_json, progress_bar, writing
from edge.cli.file_flags import FileFlags, print_accounts, with_file_flags

if TYPE_CHECKING:
    from edge.studies.forecast.scores import Score


class ForecastKind(StrEnum):
    pv = "pv"
    load = "load"
    ev = "ev"
    price = "price"


KindOption = Annotated[ForecastKind, typer.Option(help="What the file holds.")]
Weather = Annotated[Path | None, typer.Option(help="Weather: time,temp_c,ghi_w_m2.")]
WEATHER_NOTE = "note: the weather counts as known a day ahead; observed weather flatters the score"


@with_file_flags
def forecast(
    flags: FileFlags,
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="Times and values; for ev, stays will also do.")
    ],
    site: Annotated[Path, typer.Option(help="The site file.")],
    kind: KindOption,
    model: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="default (the site file's own); elm, relm or aelm, alone or after ol- or fl-; "
            "ridge; a regressor of river's, such as linear_model.PARegressor; "
            "persistence, yesterday, last-week; for prices also the CCMS models, such as wls-sma.",
        ),
    ] = "default",
    first: From = None,
    end: To = None,
    weather: Weather = None,
    trace: Annotated[
        Path | None, typer.Option(help="Write the forecasts one step ahead: time,forecast.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Score a forecasting model on a file: at each step it predicts, and then learns."""
    from edge.site.load import load_site
    from edge.studies.forecast.dataset import read_dataset
    from edge.studies.forecast.scores import score, write_trace

    reader = flags.reader({"file": path, "weather": weather})
    dataset = read_dataset(path, kind.value, load_site(site), weather, reader)
    window, done = dataset.window(first, end), count(1)
    with writing(trace, path, site, weather) as file, progress_bar("forecast") as show:
        result, forecasts = score(dataset, model, window, lambda: show(next(done), len(window)))
        if file:
            write_trace(dataset, window, forecasts, file)
    print_accounts(reader)
    if weather:
        print(WEATHER_NOTE, file=sys.stderr)
    if as_json:
        print_json(result)
    else:
        _print(result)


def _print(score: "Score") -> None:
    def ratio(value: float | None) -> str:
        return f"{'-' if value is None else f'{value:.3f}':>9}"

    print(f"{score.kind} ({score.unit}), {score.start[:10]} to {score.end[:10]}")
    for horizon in score.horizons:
        hours, minutes = divmod(horizon.minutes, 60)
        title = f"{f'{hours} h' if hours else f'{minutes} min'} ahead, {horizon.samples:,} steps"
        print(f"\n{title:30}{'RMSE':>10}{'MAE':>10}{'R²':>9}{'MASE':>9}")
        for name, errors in ({score.model: horizon.model} | horizon.naive).items():
            sizes = f"{errors.rmse:10.4g}{errors.mae:10.4g}"
            print(f"  {name:28}{sizes}{ratio(errors.r2)}{ratio(errors.mase)}")
