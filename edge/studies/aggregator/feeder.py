"""A generated day on a residential feeder: its prices, its load and its cars.

The paper gives Quito's only as figures. These follow what its text says of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.controllers.optimisation.programme import Indices
from edge.controllers.strategies.aggregator.ceiling import critical_kw
from edge.site.aggregator import PAPER_KW, PAPER_MARGIN
from edge.timeline import Floats

PRODUCTS = tuple(PAPER_KW)
GREEN, BLUE, RED = range(3)
MAX_KW = PAPER_KW["red"]
STEP_HOURS = 0.25
STEP_STARTS = np.arange(0, 24, STEP_HOURS, dtype=np.float64)
PENALTY_PER_KWH = 0.1
_PEAK_KW_PER_CAR = 6.0
_DEAR_HOURS = 16, 21


@dataclass(frozen=True)
class Case:
    """The defaults are the paper's reference scenario."""

    cars: int = 500
    least_kwh: float = 4.0
    delay_hours: float = 0.0
    green_percent: float = 60.0
    green_kw: float = PAPER_KW["green"]
    blue_kw: float = PAPER_KW["blue"]


class Fleet(NamedTuple):
    product: Indices
    kwh: Floats
    start_hour: Floats
    end_hour: Floats


def prices_per_kwh() -> Floats:
    """Cheapest after midnight and around 8:00; dearest in the evening, with a dip at 18:30."""
    cheap = 11 * _bump(1.5, 1.8) + 13 * _bump(8, 1.2) + 5 * _bump(18.5, 0.5)
    return (72 + 13 * _bump(19, 2.8) - cheap) / 1000


def ceiling_kw(cars: int) -> Floats:
    """Equations 1 and 2, for a feeder that grows with the fleet."""
    shape = 0.45 + 0.15 * _bump(7, 1.2) + 0.2 * _bump(12.5, 3) + 0.55 * _bump(19.75, 1.7)
    load_kw: Floats = shape / shape.max() * _PEAK_KW_PER_CAR * cars
    return critical_kw(load_kw, PAPER_MARGIN) - load_kw


def draw_fleet(case: Case, seed: int, run: int) -> Fleet:
    """A run has the same drivers in every case, so that cases differ only by what is varied."""
    random, count = np.random.default_rng([seed, run]), case.cars
    at_home = random.random(count) < 0.7
    arrival = np.where(at_home, random.normal(19, 2, count), random.normal(10, 2.5, count)) % 24
    # The paper's mean is 6.3 kWh above the least.
    kwh = case.least_kwh + random.gamma(2, 3.17, count).clip(max=20)
    green = round(count * case.green_percent / 100)
    blue = int((count - green) * 0.75)
    product = np.repeat([GREEN, BLUE, RED], [green, blue, count - green - blue])
    waits = (product != RED) & (_DEAR_HOURS[0] <= arrival) & (arrival < _DEAR_HOURS[1])
    start = arrival + case.delay_hours * waits
    mean_kw = np.array([case.green_kw, case.blue_kw, MAX_KW])[product]
    return Fleet(product, kwh, start, start + kwh / mean_kw)


def hours_plugged(fleet: Fleet) -> Floats:
    """By car and step. The day repeats, so a stay past midnight wraps round to the morning."""

    def so_far(hour: Floats) -> Floats:
        days, rest = np.divmod(hour[:, None], 24)
        hours: Floats = days * STEP_HOURS + (rest - STEP_STARTS).clip(0, STEP_HOURS)
        return hours

    return so_far(fleet.end_hour) - so_far(fleet.start_hour)


def _bump(hour: float, width_hours: float) -> Floats:
    away = (STEP_STARTS + STEP_HOURS / 2 - hour + 12) % 24 - 12
    return np.exp(-0.5 * (away / width_hours) ** 2)
