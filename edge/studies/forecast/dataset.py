"""One signal on a regular grid, with its surroundings: from files, or generated."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from edge.common.units import PER_KWH
from edge.errors import InputError
from edge.files.reader import Reader
from edge.files.stays.reading import RecordedStay
from edge.files.table import read_table
from edge.learners.forecaster import Surroundings
from edge.simulation import generated
from edge.site.load import parse_site
from edge.site.model import Site
from edge.studies.stays import stays_in
from edge.timeline import DAY, HOUR, MINUTE, Floats, Steps, midnight, stamp

_INTERVALS = (5 * MINUTE, 10 * MINUTE, 15 * MINUTE, 30 * MINUTE, HOUR)
_QUARTER = 15 * MINUTE
_MAX_STEPS = 1_100_000
_UNLISTED_CHARGER_KW = 7.0
_GENERATED_SITE = """[site]
name = "generated"
timezone = "America/Chicago"
latitude = 41.9
longitude = -87.6
"""


@dataclass(frozen=True)
class Dataset:
    kind: str
    site: Site
    steps: Steps
    # In kW or the site's unit of price, and NaN where missing.
    values: Floats
    # By the names in Surroundings.
    weather: dict[str, Floats] = field(default_factory=dict)
    cars: Floats | None = None

    @property
    def unit(self) -> str:
        market = self.site.tariff.market
        return "kW" if self.kind != "price" else market.unit if market else "per_kwh"

    @property
    def to_inner_unit(self) -> float:
        return PER_KWH.get(self.unit, 1.0)

    def start_of(self, index: int) -> int:
        return self.steps.start + index * self.steps.seconds

    def reveal(self, index: int, surroundings: Surroundings) -> None:
        """What is known once this step has ended. Weather stands for a forecast of a day."""
        seconds = self.steps.seconds
        if self.cars is not None:
            surroundings.cars_connected.put(self.start_of(index), seconds, self.cars[index])
        last = index + DAY // seconds
        for name, values in self.weather.items():
            for ahead in range(last if index else 0, min(last + 1, len(values))):
                getattr(surroundings, name).put(self.start_of(ahead), seconds, values[ahead])

    def window(self, first: date | None, end: date | None) -> range:
        """The steps between two dates."""
        steps, zone = self.steps, self.site.zone
        start = max(steps.index(midnight(first, zone)), 0) if first else 0
        stop = min(steps.index(midnight(end, zone)), steps.count) if end else steps.count
        if stop <= start or np.isnan(self.values[start:stop]).all():
            raise InputError(
                "there are no values between --from and --to; the file runs from "
                f"{stamp(steps.start, zone):%F} to {stamp(steps.end - 1, zone):%F}"
            )
        return range(start, stop)


def read_dataset(
    path: Path, kind: str, site: Site, weather: Path | None = None, reader: Reader | None = None
) -> Dataset:
    cars, reader = None, reader or Reader()
    if kind == "ev" and (stays := stays_in(path, site.zone, reader, "file")):
        steps, values, cars = _charging_on_arrival(path, stays, site)
    else:
        samples = reader.samples("file", path, kind, site.zone)
        if samples.price_unit:
            unit = site.tariff.market.unit if site.tariff.market else "per_kwh"
            samples = samples.per_kwh(unit).scaled(1 / PER_KWH[unit])
        seconds = next((s for s in _INTERVALS if s >= 0.9 * samples.seconds), None)
        if seconds is None:
            raise InputError(f"{path}: its values must be at most an hour apart")
        steps = _steps(path, samples.starts[0], samples.end, seconds)
        values = samples.over(steps)
    return Dataset(kind, site, steps, values, _weather(weather, site, steps, reader), cars)


def generated_dataset(kind: str, months: int, seed: int = 0) -> Dataset:
    if kind not in ("pv", "load"):
        raise InputError(f"--kind {kind} needs a data file; only pv and load can be generated")
    site = parse_site(_GENERATED_SITE, Path("site.toml"))
    first, end = (midnight(date(2025, 3 + month, 1), site.zone) for month in (0, months))
    steps = Steps.covering(first, end, _QUARTER)
    middles = steps.starts + _QUARTER / 2
    if kind == "pv":
        values = [generated.solar_kw(moment, 41.9, -87.6, 100, seed) for moment in middles]
    else:
        values = [generated.load_kw(moment, site.zone, 100, seed) for moment in middles]
    return Dataset(kind, site, steps, np.array(values))


def _steps(path: Path, start: float, end: float, seconds: int) -> Steps:
    steps = Steps.covering(start, end, seconds)
    if steps.count > _MAX_STEPS:
        raise InputError(f"{path}: spans more than {_MAX_STEPS:,} intervals")
    return steps


def _weather(path: Path | None, site: Site, steps: Steps, reader: Reader) -> dict[str, Floats]:
    if path is None:
        return {}
    names = {"temp_c", "ghi_w_m2"}
    expected = 'the column "temp_c" or "ghi_w_m2"'
    table = read_table(
        path, lambda header: not names.isdisjoint(header), expected, reader.hints("weather")
    )
    given = [n for n in table.header if n in names and not np.isnan(table.numbers(n)).all()]
    weather = {name: reader.samples("weather", path, name, site.zone).over(steps) for name in given}
    if all(np.isnan(values).all() for values in weather.values()):
        raise InputError(f"{path}: has no weather for the dates of the data")
    return weather


def _charging_on_arrival(
    path: Path, stays: list[RecordedStay], site: Site
) -> tuple[Steps, Floats, Floats]:
    """The power, and the cars connected."""
    steps = _steps(path, stays[0].arrival, max(stay.departure for stay in stays), _QUARTER)
    max_kw = {charger.id: charger.max_kw for charger in site.chargers}
    power_kw, cars = np.zeros((2, steps.count))
    for stay in stays:
        during = Steps.covering(stay.arrival, stay.departure, _QUARTER)
        at = slice(steps.index(during.start), steps.index(during.end))
        kw = max_kw.get(stay.charger, _UNLISTED_CHARGER_KW)
        full = min(stay.arrival + stay.energy_kwh / kw * HOUR, stay.departure)
        power_kw[at] += kw * during.hours_between(stay.arrival, full) / steps.hours
        cars[at] += during.hours_between(stay.arrival, stay.departure) / steps.hours
    return steps, power_kw, cars
