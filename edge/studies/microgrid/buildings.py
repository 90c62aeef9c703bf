"""The months on which the buildings are compared: from files, or generated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from math import exp
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from edge.errors import InputError
from edge.files.samples import Samples
from edge.simulation import generated
from edge.timeline import DAY, HOUR, MINUTE, Steps, midnight, stamp

# Each further run is in another season than the last.
_MONTHS = (7, 1, 4, 10, 8, 2, 5, 11, 9, 3, 6, 12)
_HISTORY = 14 * DAY
_SECONDS = 15 * MINUTE
LATITUDE = 34
# An array's highest output stands for its rating, but a single wild reading must not.
_RATED_QUANTILE = 0.999


@dataclass(frozen=True)
class Building:
    """A month, and two weeks before it to learn from."""

    month: date
    zone: ZoneInfo
    load: Samples
    pv: Samples

    def steps(self, seconds: int) -> Steps:
        return Steps.covering(*_span(self.month, self.zone), seconds)

    @property
    def mean_kw(self) -> float:
        return float(self.load.values.mean())


def generated_months(runs: int) -> list[date]:
    return [date(2025 + run // 12, _MONTHS[run % 12], 1) for run in range(runs)]


def covered_months(files: list[Samples], zone: ZoneInfo, runs: int) -> list[date]:
    """Of the last twelve calendar months that have nine tenths of their values in every file."""
    month, months = stamp(min(f.end for f in files), zone).date().replace(day=1), []
    while _span(month, zone)[1] > max(f.starts[0] for f in files):
        steps = Steps.covering(*_span(month, zone), HOUR)
        if all(np.isnan(f.over(steps)).mean() < 0.1 for f in files):
            months.append(month)
        month = (month - timedelta(1)).replace(day=1)
    if not months:
        names = " and ".join(str(f.path) for f in files)
        raise InputError(f"{names}: the study needs data for one whole calendar month")
    order = sorted(enumerate(months), key=lambda m: (m[0] // 12, _MONTHS.index(m[1].month)))
    return [month for _, month in order[:runs]]


def building(
    month: date,
    zone: ZoneInfo,
    files: tuple[Samples | None, Samples | None],
    mean_kw: float,
    panels_per_kw: float,
    seed: int,
) -> Building:
    """What has no file is generated, the load with a mean of `mean_kw`.

    Like the batteries, the panels are in the paper's proportion to the load, even with a file:
    the flow battery charges from them alone, and a smaller array would never fill it.
    """
    start, end = _span(month, zone)
    steps, (load, pv) = Steps.covering(start - _HISTORY, end, _SECONDS), files
    load = _cut(load, steps) if load else office_load(steps, zone, mean_kw, seed)
    if load.values.mean() <= 0:
        raise InputError(f"{load.path}: shows no consumption in {month:%Y-%m}")
    peak_kw, longitude = panels_per_kw * float(load.values.mean()), longitude_of(zone, start)

    def sun_kw(moment: float) -> float:
        return generated.solar_kw(moment, LATITUDE, longitude, peak_kw, seed)

    solar = _cut(pv, steps).scaled(peak_kw / _rating_kw(pv)) if pv else sampled(steps, sun_kw)
    return Building(month, zone, load, solar)


def office_load(steps: Steps, zone: ZoneInfo, mean_kw: float, seed: int) -> Samples:
    """Busy on weekday afternoons, and more so in the heat."""
    longitude, random = longitude_of(zone, steps.start), np.random.default_rng([seed, steps.start])

    def load_kw(moment: float) -> float:
        local = stamp(moment, zone)
        busy = exp(-(((local.hour + local.minute / 60 - 14.5) / 5) ** 2))
        heat = max(generated.temp_c(moment, LATITUDE, longitude, seed) - 18, 0)
        shape = 0.7 + busy * (0.85 if local.weekday() < 5 else 0.2) * (1 + heat / 25)
        return mean_kw * shape * random.lognormal(0, 0.04)

    return sampled(steps, load_kw)


def longitude_of(zone: ZoneInfo, moment: float) -> float:
    """Where the sun is highest at noon, standard time."""
    local, nothing = stamp(moment, zone), timedelta()
    return 15 * ((local.utcoffset() or nothing) - (local.dst() or nothing)).total_seconds() / HOUR


def sampled(steps: Steps, value_at: Callable[[float], float]) -> Samples:
    values = np.array([value_at(start + steps.seconds / 2) for start in steps.starts.tolist()])
    return Samples(Path("generated"), steps.starts, values, steps.seconds)


def _rating_kw(pv: Samples) -> float:
    rating_kw = float(np.nanquantile(pv.values, _RATED_QUANTILE))
    if rating_kw <= 0:
        raise InputError(f"{pv.path}: shows no solar output")
    return rating_kw


def _cut(samples: Samples, steps: Steps) -> Samples:
    inside = (samples.starts + samples.seconds > steps.start) & (samples.starts < steps.end)
    return replace(samples, starts=samples.starts[inside], values=samples.values[inside])


def _span(month: date, zone: ZoneInfo) -> tuple[int, int]:
    return midnight(month, zone), midnight((month + timedelta(31)).replace(day=1), zone)
