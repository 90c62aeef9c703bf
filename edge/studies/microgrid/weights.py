"""Section 3.3.1: what ω and γ do to a garage's peak, cost and emissions over a week."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import product
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from edge.backtest.scenario import Scenario
from edge.errors import InputError
from edge.files.reader import Reader
from edge.files.samples import Samples
from edge.files.stays.reading import RecordedStay
from edge.simulation import generated
from edge.site.model import MAX_CHARGERS
from edge.studies.microgrid import sites
from edge.studies.microgrid.batteries import controlled_kw
from edge.studies.microgrid.buildings import LATITUDE, longitude_of, sampled
from edge.studies.stays import read_stays
from edge.timeline import DAY, HOUR, MINUTE, Steps, midnight, stamp

# At ω = 1 the demand charge has no weight, whatever γ is.
WEIGHTS = (*product((0.0, 0.5), (0.0, 0.002, 1.0)), (1.0, 0.0))
_CARS = 20
_WEEK, _SECONDS = 7 * DAY, 30 * MINUTE


@dataclass(frozen=True)
class Point:
    emission_weight: float
    demand_weight: float
    peak_kw: float
    peak_to_mean: float
    energy_cost: float
    emissions_kg: float
    shortfall_kwh: float


@dataclass(frozen=True)
class Week:
    start: str
    stays: int
    points: list[Point]


def read_garage(path: Path, zone: ZoneInfo, reader: Reader) -> list[RecordedStay]:
    """The stays, on chargers with names that a site accepts."""
    stays = read_stays(path, zone, reader)
    numbers = {name: n for n, name in enumerate(dict.fromkeys(stay.charger for stay in stays))}
    if len(numbers) > MAX_CHARGERS:
        raise InputError(f"{path}: names more than {MAX_CHARGERS} chargers")
    return [replace(stay, charger=f"bay-{numbers[stay.charger]}") for stay in stays]


def weeks_of(
    months: list[date], zone: ZoneInfo, stays: list[RecordedStay] | None, emissions: Samples | None
) -> list[Steps]:
    """The first week of each month; with files, as many of the latest weeks that they cover."""
    if stays is None and emissions is None:
        return [Steps.covering(t := midnight(m, zone), t + _WEEK, _SECONDS) for m in months]
    spans = [(float(emissions.starts[0]), emissions.end)] if emissions else []
    if stays:
        spans.append((stays[0].arrival - DAY, max(stay.departure for stay in stays) + DAY))
    weeks: list[Steps] = []
    if spans:
        day = stamp(min(end for _, end in spans), zone).date() - timedelta(7)
        while len(weeks) < len(months) and (start := midnight(day, zone)) >= max(spans)[0]:
            week = Steps.covering(start, start + _WEEK, _SECONDS)
            has_rates = emissions is None or np.isnan(emissions.over(week)).mean() < 0.1
            if has_rates and (stays is None or _within(stays, week)):
                weeks.append(week)
            day -= timedelta(7)
    if not weeks:
        raise InputError("--sessions and --emissions must cover a whole week, and the same one")
    return weeks


def sweep(
    week: Steps,
    zone: ZoneInfo,
    stays: list[RecordedStay] | None,
    emissions: Samples | None,
    seed: int,
) -> Week:
    stays = _generated_stays(week, zone, seed) if stays is None else _within(stays, week)
    known = Steps.covering(week.start - _WEEK, week.end, _SECONDS)
    if emissions:
        recent = emissions.starts + emissions.seconds > known.start
        rates = replace(emissions, starts=emissions.starts[recent], values=emissions.values[recent])
    else:
        rates = _generated_emissions(known, zone, seed)
    chargers, points = sorted({stay.charger for stay in stays}), []
    for omega, gamma in WEIGHTS:
        site = sites.garage(zone, week.seconds // MINUTE, chargers, omega, gamma)
        scenario = Scenario(site, week, stays, emissions=rates)
        power_kw = controlled_kw(scenario, "centralised")
        charged = scenario.bill(scenario.operation(power_kw, {}))
        points.append(
            Point(
                emission_weight=omega,
                demand_weight=gamma,
                peak_kw=float(power_kw.max()),
                peak_to_mean=float(power_kw.max() / (power_kw.mean() or 1)),
                energy_cost=charged.energy,
                emissions_kg=scenario.emissions_kg(power_kw) or 0.0,
                shortfall_kwh=max(sum(s.energy_kwh for s in stays) - charged.import_kwh, 0),
            )
        )
    return Week(f"{stamp(week.start, zone):%F}", len(stays), points)


def _within(stays: list[RecordedStay], week: Steps) -> list[RecordedStay]:
    return [stay for stay in stays if week.start <= stay.arrival and stay.departure <= week.end]


def _generated_stays(week: Steps, zone: ZoneInfo, seed: int) -> list[RecordedStay]:
    """Commuters, who come at about 08:30 on weekdays and stay for 5 to 11 hours."""
    random = np.random.default_rng([seed, week.start])
    stays: list[RecordedStay] = []
    for start, loadpoint in product(range(week.start, week.end, DAY), range(_CARS)):
        if stamp(start + 12 * HOUR, zone).weekday() < 5:
            arrival = start + float(np.clip(random.normal(8.5, 1.5), 5, 12)) * HOUR
            departure, kwh = arrival + random.uniform(5, 11) * HOUR, random.uniform(4, 20)
            stays.append(
                RecordedStay(f"stay-{len(stays)}", f"bay-{loadpoint}", arrival, departure, kwh)
            )
    return sorted(stays, key=lambda stay: stay.arrival)


def _generated_emissions(steps: Steps, zone: ZoneInfo, seed: int) -> Samples:
    """A grid on which gas is at the margin, less so the more the sun shines."""
    longitude = longitude_of(zone, steps.start)
    return sampled(steps, lambda t: 0.45 - generated.solar_kw(t, LATITUDE, longitude, 0.3, seed))
