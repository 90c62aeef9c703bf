"""The prices that the CCMS study draws its nights from."""

from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from pathlib import Path

import numpy as np

from edge.common.series import Series
from edge.errors import InputError
from edge.files.reader import Reader
from edge.simulation import generated
from edge.studies.ccms.stays import STEP_SECONDS
from edge.studies.report import GENERATED, source
from edge.timeline import DAY, Floats, Steps, midnight, stamp

STEPS_PER_DAY = DAY // STEP_SECONDS
_FIRST_GENERATED_DAY = date(2025, 1, 1)
_MOST_MISSING = 0.02


@dataclass(frozen=True)
class History:
    source: str
    zone: tzinfo
    prices: Series
    # The days on which a car may arrive: those with prices the day before and the day after.
    days: list[date]


def generated_history(days: int, zone: tzinfo, seed: int) -> History:
    steps = Steps(midnight(_FIRST_GENERATED_DAY, zone), STEP_SECONDS, days * STEPS_PER_DAY)
    prices = [generated.price_per_kwh(start, zone, seed) for start in steps.starts.tolist()]
    return _history(GENERATED, zone, steps, np.array(prices))


def read_history(path: Path, zone: tzinfo, reader: Reader) -> History:
    samples = reader.samples("prices", path, "price", zone).per_kwh("per_kwh")
    steps = Steps.covering(samples.starts[0], samples.end, STEP_SECONDS)
    history = _history(source(path), zone, steps, samples.over(steps))
    if not history.days:
        raise InputError(f"{path}: the study needs prices for three whole days in a row")
    return history


def _history(name: str, zone: tzinfo, steps: Steps, per_kwh: Floats) -> History:
    prices = Series(STEP_SECONDS, steps.end - steps.start)
    # Newest first, so that the series slides into place only once.
    for start, price in zip(steps.starts[::-1].tolist(), per_kwh[::-1].tolist(), strict=True):
        prices.put(start, STEP_SECONDS, price)

    def is_priced(day: date) -> bool:
        around = Steps(midnight(day, zone) - DAY, STEP_SECONDS, 3 * STEPS_PER_DAY)
        return bool(np.isnan(prices.over(around)).mean() <= _MOST_MISSING)

    first = stamp(steps.start, zone).date()
    days = (first + timedelta(days=n) for n in range(1, steps.count // STEPS_PER_DAY))
    return History(name, zone, prices, [day for day in days if is_priced(day)])
