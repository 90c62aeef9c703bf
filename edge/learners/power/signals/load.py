"""Building and charging load: daily profiles of several memories, and the departures from them."""

from math import inf, isnan
from typing import ClassVar

import numpy as np

from edge.learners.forecaster import Surroundings
from edge.learners.power.signals.almanac import SATURDAY
from edge.learners.power.signals.base import Expected, SavedNumbers, Signal, known_over, or_else
from edge.site.model import Site
from edge.timeline import HOUR, Floats, Steps

# How fast each profile learns: three of working or free days, one by weekday, one of any day.
_RATES = np.array([0.15, 0.6, 0.04, 0.25, 0.7])
_PROFILES = len(_RATES)
_USUAL, _ANY_DAY = 0, _PROFILES - 1
# For each weekday, the rows of `profiles` that hold those five.
_ROWS = np.array([[d // SATURDAY + row for row in (0, 2, 4)] + [6 + d, 13] for d in range(7)])
_LAGS = 4
_MEMORY_HOURS = np.array([2, 6, *[24] * _PROFILES])
# The profile whose departures each of those memories averages.
_AVERAGED = np.array([_USUAL, _USUAL, *range(_PROFILES)])
_COMFORT_C = 16

# The parts of `recent`.
_LATEST = slice(0, _PROFILES)
_EARLIER = slice(_LATEST.stop, _LATEST.stop + _LAGS)
_SHIFTED = np.array([0, *range(_EARLIER.start, _EARLIER.stop - 1)])
_MEANS = slice(_EARLIER.stop, _EARLIER.stop + len(_MEMORY_HOURS))
_DRIVERS = slice(_MEANS.stop, _MEANS.stop + 2)
_DRIVERS_BEFORE = slice(_DRIVERS.stop, _DRIVERS.stop + 2)


class Load(Signal):
    """A building. Its two drivers are the degrees of cooling and of heating."""

    saved_numbers: ClassVar[SavedNumbers] = {"sum_and_count": ("total", "count")}
    column_count = _PROFILES + 2

    def __init__(self, site: Site, seconds: int, surroundings: Surroundings) -> None:
        super().__init__(site, seconds, surroundings)
        self.profiles = np.full((_ROWS.max() + 1, self.per_day), np.nan)
        self.counts = np.zeros_like(self.profiles)
        self.usual_drivers = np.full((2, self.per_day, 2), np.nan)
        self.total = self.count = 0.0
        self.recent = np.zeros(_DRIVERS_BEFORE.stop)
        self.width = len(self.recent) + _PROFILES + 1
        self._rows = _ROWS * self.per_day
        self._forgetting = np.exp(-seconds / HOUR / _MEMORY_HOURS)

    def expect(self, steps: Steps) -> Expected:
        slot, weekday = self.almanac.calendar(steps)
        free = weekday // SATURDAY
        columns = np.zeros((steps.count, self.column_count))
        profiles = self.profiles.take(self._rows.take(weekday, axis=0) + slot[:, None])
        if isnan(profiles.sum()):
            level = self.total / max(self.count, 1)
            fallback = or_else(profiles[:, _USUAL], or_else(profiles[:, _ANY_DAY], level))
            profiles = or_else(profiles, fallback[:, None])
        usual = profiles[:, _USUAL]
        columns[:, :_PROFILES] = profiles - usual[:, None]
        if (drivers := self._drivers_ahead(steps)) is not None:
            columns[:, _PROFILES:] = or_else(drivers - self.usual_drivers[free, slot], 0)
        return Expected(usual, np.ones(steps.count), self._hours.take(slot) + 24 * free, columns)

    def inputs(self, expected: Expected, recent: Floats) -> Floats:
        inputs = np.empty((len(expected.usual), self.width))
        inputs[:, : recent.shape[1]] = recent
        inputs[:, recent.shape[1] :] = expected.columns[:, 1:]
        return inputs

    def learn(self, step: Steps, value: float, expected: Expected, missed: int) -> None:
        (slot,), (weekday,) = (column.tolist() for column in self.almanac.calendar(step))
        is_first = self.count == 0
        departures = value - expected.usual[0] - expected.columns[0, :_PROFILES]
        if not is_first:
            self._note(departures, missed)
        self._learn_drivers(step, self.usual_drivers[weekday // SATURDAY, slot])
        at = _ROWS[weekday], slot
        self.counts[at] = counts = self.counts[at] + 1
        self.profiles[at] = value - (1 - np.maximum(_RATES, 1 / counts)) * departures
        self.total += value
        self.count += 1

    def _note(self, departures: Floats, missed: int) -> None:
        recent = self.recent
        recent[_EARLIER] = departures[_USUAL] if missed else recent[_SHIFTED]
        recent[_LATEST] = departures
        forgetting = self._forgetting ** (1 + missed) if missed else self._forgetting
        recent[_MEANS] = (
            forgetting * recent[_MEANS] + (1 - self._forgetting) * departures[_AVERAGED]
        )

    def _learn_drivers(self, step: Steps, usual: Floats) -> None:
        self.recent[_DRIVERS_BEFORE] = self.recent[_DRIVERS]
        self.recent[_DRIVERS] = 0
        drivers = self._drivers_now(step)
        if drivers is not None and not isnan(drivers.sum()):
            usual[:] = or_else(usual, drivers[0])
            self.recent[_DRIVERS] = drivers[0] - usual
            usual += _RATES[_USUAL] * self.recent[_DRIVERS]

    def _drivers_ahead(self, steps: Steps) -> Floats | None:
        temp_c = known_over(self._surroundings.temp_c, steps)
        if temp_c is None:
            return None
        degrees: Floats = np.maximum(np.outer(temp_c - _COMFORT_C, (1, -1)), 0)
        return degrees

    def _drivers_now(self, step: Steps) -> Floats | None:
        return self._drivers_ahead(step)


class MarketPrice(Load):
    """So that the models of power can be scored on prices, which may be negative."""

    least = -inf


class ChargingLoad(Load):
    """Chargers. The drivers are the cars connected and their rise in two hours, known only now."""

    def _drivers_ahead(self, steps: Steps) -> None:
        return None

    def _drivers_now(self, step: Steps) -> Floats | None:
        back = max(2 * HOUR // step.seconds, 1)
        lately = Steps(step.start - back * step.seconds, step.seconds, back + 1)
        cars = known_over(self._surroundings.cars_connected, lately)
        if cars is None:
            return None
        return np.array([[cars[-1], np.fmax(np.diff(cars), 0).sum()]])
