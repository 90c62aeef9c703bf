"""A model's errors by horizon, beside those of the naive forecasts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from edge.studies.forecast.dataset import Dataset
from edge.studies.forecast.models import NAIVE_SECONDS, model_named
from edge.timeline import DAY, HOUR, MINUTE, Floats, stamp

_HORIZONS = (HOUR, 6 * HOUR, DAY)


@dataclass(frozen=True)
class Errors:
    rmse: float
    mae: float
    # None where the divisor is zero or unknown.
    r2: float | None
    mase: float | None


@dataclass(frozen=True)
class Horizon:
    minutes: int
    samples: int
    model: Errors
    naive: dict[str, Errors]


@dataclass(frozen=True)
class Score:
    model: str
    kind: str
    unit: str
    start: str
    end: str
    horizons: list[Horizon]


def errors_of(actual: Floats, forecast: Floats, yesterday: Floats | None = None) -> Errors:
    """MASE is the absolute error as a multiple of that of the same time yesterday.

    >>> errors_of(np.array([0., 4]), np.array([1., 3]), yesterday=np.array([2., 2]))
    Errors(rmse=1.0, mae=1.0, r2=0.75, mase=0.5)
    """
    mse, mae = float(np.mean((actual - forecast) ** 2)), float(np.mean(abs(actual - forecast)))
    naive_mae = 0.0 if yesterday is None else float(np.mean(abs(actual - yesterday)))
    r2 = 1 - mse / float(actual.var()) if np.ptp(actual) else None
    return Errors(mse**0.5, mae, r2, mae / naive_mae if naive_mae else None)


def score(
    dataset: Dataset, model: str, window: range, advance: Callable[[], None] = lambda: None
) -> tuple[Score, Floats]:
    """Also returns the window's forecasts one step ahead."""
    seconds, zone = dataset.steps.seconds, dataset.site.zone
    leads = sorted({1, *(horizon // seconds for horizon in _HORIZONS)})
    origins = range(max(window.start - leads[-1] + 1, 0), window.stop)
    forecasts = np.full((len(leads), window.stop + leads[-1]), np.nan)
    rows, offsets = np.arange(len(leads)), np.array(leads) - 1
    walk = model_named(model, dataset.kind)(dataset, leads, origins)
    for origin, ahead in zip(origins, walk, strict=True):
        forecasts[rows, origin + offsets] = ahead
        if origin in window:
            advance()
    forecasts = forecasts[:, window.start : window.stop]
    horizons = [_horizon(dataset, window, *pair) for pair in zip(leads, forecasts, strict=True)]
    start, end = (stamp(dataset.start_of(i), zone).isoformat() for i in (window.start, window.stop))
    scored = [horizon for horizon in horizons if horizon]
    return Score(model, dataset.kind, dataset.unit, start, end, scored), forecasts[0]


def write_trace(dataset: Dataset, window: range, forecasts: Floats, file: TextIO) -> None:
    zone = dataset.site.zone
    file.write("time,forecast\n")
    for index, forecast in zip(window, forecasts.tolist(), strict=True):
        file.write(f"{stamp(dataset.start_of(index), zone).isoformat()},{round(forecast, 6) + 0}\n")


def _horizon(dataset: Dataset, window: range, lead: int, forecast: Floats) -> Horizon | None:
    """All are scored on the same steps. A naive one that lacks half of them is left out."""

    def earlier(steps: int) -> Floats:
        return np.append(np.full(steps, np.nan), dataset.values)[window.start : window.stop]

    seconds, actual = dataset.steps.seconds, earlier(0)
    scored = ~np.isnan(actual + forecast)
    naive = {}
    for name, back in NAIVE_SECONDS.items():
        values = earlier(back // seconds or lead)
        if 2 * (both := scored & ~np.isnan(values)).sum() > scored.sum():
            naive[name], scored = values, both
    if not scored.any():
        return None
    yesterday = naive["yesterday"][scored] if "yesterday" in naive else None

    def errors(values: Floats) -> Errors:
        return errors_of(actual[scored], values[scored], yesterday)

    rivals = {name: errors(values) for name, values in naive.items()}
    return Horizon(lead * seconds // MINUTE, int(scored.sum()), errors(forecast), rivals)
