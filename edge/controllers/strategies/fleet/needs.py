"""The power profiles that each car could follow. Rows are cars, and columns steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.controllers.plan import Car
from edge.timeline import HOUR, Floats, Mask, Steps

# So many cars' arrays fit the processor's cache, which keeps the time linear in the fleet's size.
_BLOCK_CARS = 128


class TripBounds(NamedTuple):
    """Bounds on the energy taken before it: enough to come back, and no more than fits."""

    before: Mask
    least_kwh: Floats
    most_kwh: Floats


@dataclass(frozen=True)
class Needs:
    """Montes de Oca's equations 1 to 4. A battery only fills while it is plugged in, so its
    bounds can bind only where a trip begins, and at the end."""

    hours: Floats
    most_kw: Floats
    least_kwh: Floats
    most_kwh: Floats
    # In order of time.
    trips: tuple[TripBounds, ...] = ()

    def __len__(self) -> int:
        return len(self.most_kw)

    def only(self, cars: slice) -> "Needs":
        trips = tuple(
            TripBounds(t.before[cars], t.least_kwh[cars], t.most_kwh[cars]) for t in self.trips
        )
        energy = self.least_kwh[cars], self.most_kwh[cars]
        return Needs(self.hours, self.most_kw[cars], *energy, trips)

    def nearest(self, wanted_kw: Floats) -> Floats:
        """The feasible profiles that are closest in the least-squares sense, exactly."""
        if len(self) > _BLOCK_CARS:
            blocks = (slice(n, n + _BLOCK_CARS) for n in range(0, len(self), _BLOCK_CARS))
            return np.vstack([self.only(cars).nearest(wanted_kw[cars]) for cars in blocks])
        low, high = np.zeros_like(self.most_kw), self.most_kw
        for before, least_kwh, most_kwh in self.trips:
            # The profiles that just meet a trip's two bounds enclose every later answer.
            least = water_fill(wanted_kw, 1, low, high, self.hours * before, least_kwh)
            most = water_fill(wanted_kw, 1, low, high, self.hours * before, most_kwh)
            low, high = np.where(before, least, low), np.where(before, most, high)
        kwh = (wanted_kw.clip(low, high) @ self.hours).clip(self.least_kwh, self.most_kwh)
        return water_fill(wanted_kw, 1, low, high, self.hours, kwh)


def water_fill(
    start_kw: Floats, weights: Floats | float, low: Floats, high: Floats, hours: Floats, kwh: Floats
) -> Floats:
    """Each row as start + level × weights within bounds, at the level that yields its energy.

    >>> start_kw = np.array([[0.0, 1, 5]])
    >>> water_fill(start_kw, 1, np.zeros(3), np.full(3, 4), np.ones(3), np.array([7]))
    array([[1., 2., 4.]])
    """
    rows, count = np.arange(len(start_kw)), start_kw.shape[1]
    # The energy is piecewise linear in the level, with a bend where each step starts and stops.
    bends = np.concatenate([(low - start_kw) / weights, (high - start_kw) / weights], axis=1)
    turns = np.empty_like(bends)
    turns[:, :count] = hours * weights
    turns[:, count:] = -turns[:, :count]
    order = bends.argsort(axis=1) + 2 * count * rows[:, None]
    bends, slopes = bends.take(order), turns.take(order).cumsum(axis=1)
    gained = np.zeros_like(bends)
    (slopes[:, :-1] * (bends[:, 1:] - bends[:, :-1])).cumsum(axis=1, out=gained[:, 1:])
    lacking = kwh - (low * hours).sum(axis=-1)
    last = np.maximum((gained < lacking[:, None]).sum(axis=1) - 1, 0)
    rise = (lacking - gained[rows, last]) / np.maximum(slopes[rows, last], 1e-12)
    level = bends[rows, last] + rise
    power_kw: Floats = np.minimum(np.maximum(start_kw + level[:, None] * weights, low), high)
    return power_kw


def most_power(cars: Sequence[Car], steps: Steps, now: float) -> Floats:
    """The greatest mean power until each car leaves."""
    return _until(cars, [car.departure for car in cars], steps, now)


def needs_of(cars: Sequence[Car], steps: Steps, now: float) -> Needs:
    """A car that stays beyond the steps takes their share of its energy within them."""
    hours, ends, kwh = steps.hours_left(now), [], []
    for car in cars:
        if car.mode == "now":
            ends.append(min(now + car.remaining_kwh / car.max_kw * HOUR, car.departure))
        else:
            ends.append(car.departure)
        kwh.append(car.remaining_kwh * (steps.end - now) / (max(ends[-1], steps.end) - now))
    most_kw = _until(cars, ends, steps, now)
    possible_kwh = np.minimum(kwh, most_kw @ hours)
    return Needs(hours, most_kw, possible_kwh, possible_kwh)


def _until(cars: Sequence[Car], ends: list[float], steps: Steps, now: float) -> Floats:
    starts = np.maximum(steps.starts, now)
    there = ((np.array(ends)[:, None] - starts) / (steps.hours_left(now) * HOUR)).clip(0, 1)
    power_kw: Floats = np.array([car.max_kw for car in cars])[:, None] * there
    return power_kw
