"""Solar output: what a clear day would give, and how clear it has lately been."""

from math import isnan
from operator import mul
from typing import ClassVar

import numpy as np

from edge.learners.forecaster import Surroundings
from edge.learners.power.signals.base import Expected, SavedNumbers, Signal, known_over, or_else
from edge.site.model import Site
from edge.timeline import HOUR, Floats, Steps

_DAYS = 21
# Profiles by the time of day: two means, and three estimates of a clear day.
_USUAL, _LATELY, _CLEAR, _BRIGHT, _BEST = range(5)
_MEAN_RATES = np.array([0.06, 0.4])
_CLEARS = slice(_CLEAR, _BEST + 1)
_WEATHER, _HAS_WEATHER, _CLIMB = 5, 6, 7
_LAGS = 3
_MEMORY_HOURS = np.array([1, 3, 12])
# Light from the sky, which does not go with the sun's height.
_DIFFUSE = 0.1
_DARK_SHARE = 0.02
# Clearness under broken cloud, and the change in a step that parts steady skies from such cloud.
_BROKEN, _CALM = 0.6, 0.04
_UNSTEADY_RATE = 0.3
# The most that output is taken to be: times a clear day's, times the usual, and, if it is
# forecast from the weather, times its scale.
_MOST_CLEARNESS, _MOST_OF_USUAL, _MOST_BY_WEATHER = 2, 3, 1.5
# By the day: how fast the peak fades, and the forgetting of output against sunlight.
_PEAK_FADE, _WEATHER_FORGETTING = 0.01, 0.93
# `_BRIGHT` weighs each day by a power of its share of the best, up to a cap, and by its age.
_BRIGHT_POWER, _BRIGHT_CAP, _BRIGHT_FORGETTING = 6, 0.9, 0.8
_BEST_OF_DAYS = 7

# The parts of `recent`.
_CLEARNESS = slice(0, 3)
_EARLIER = slice(_CLEARNESS.stop, _CLEARNESS.stop + _LAGS)
_MEANS = slice(_EARLIER.stop, _EARLIER.stop + len(_MEMORY_HOURS))
_NOW, _BEFORE, _HOURLY, _THREE_HOURLY = 0, _EARLIER.start, _MEANS.start, _MEANS.start + 1
_OF_USUAL, _LAST_KW, _RISE_KW, _WEATHER_MISS, _UNSTEADY = range(_MEANS.stop, _MEANS.stop + 5)
_STEADY = _UNSTEADY + 1
_BENDS = slice(_STEADY, _STEADY + 9)


class Solar(Signal):
    """Profiles are by UTC and per unit of sun: they learn tilt and shade, and follow seasons."""

    saved_numbers: ClassVar[SavedNumbers] = {
        "kw_and_sun": ("total_kw", "total_sun"),
        "peak_kw": ("peak_kw",),
    }
    column_count = _CLIMB + 1

    def __init__(self, site: Site, seconds: int, surroundings: Surroundings) -> None:
        super().__init__(site, seconds, surroundings)
        self._is_located = site.general.latitude is not None
        self.days = np.full((self.per_day, _DAYS), np.nan)
        self.profiles = np.full((self.per_day, _BEST + 1), np.nan)
        self.kw_and_ghi = np.zeros((self.per_day, 2))
        self.total_kw = self.total_sun = 0.0
        self.kw_and_clear = np.zeros((2, len(_MEMORY_HOURS)))
        self.peak_kw = 0.0
        self.recent = np.zeros(_BENDS.stop)
        self.recent[:_LAST_KW] = 1
        self.width = self.inputs(self.expect(Steps(0, seconds, 1)), self.recent[None]).shape[1]
        self._forgetting = np.exp(-seconds / HOUR / _MEMORY_HOURS)

    def expect(self, steps: Steps) -> Expected:
        first = steps.start // self.seconds
        slot = np.arange(first, first + steps.count) % self.per_day
        suns = self.almanac.sun(Steps(steps.start, steps.seconds, steps.count + 1))
        sun, columns = suns[:-1], np.zeros((steps.count, self.column_count))
        columns[:, _CLIMB] = (suns[1:] - sun) / steps.hours
        guess = sun * (self.total_kw / (self.total_sun + _DIFFUSE))
        known = self.profiles.take(slot, axis=0) * self._light(sun)[:, None]
        columns[:, :_WEATHER] = or_else(known, guess[:, None])
        if not self._is_located:
            columns[columns[:, _BEST] < _DARK_SHARE * self.peak_kw] = 0
        usual, clear = columns[:, _USUAL], columns[:, _CLEAR]
        scale = (columns[:, _BEST] > 0) * (clear + _DARK_SHARE * self.peak_kw)
        if (ghi := known_over(self._surroundings.ghi_w_m2, steps)) is not None:
            kw, ghi_then = self.kw_and_ghi[slot].T
            columns[:, _HAS_WEATHER] = usable = (ghi_then > 1) & (ghi >= 0)
            by_weather = np.minimum(ghi * kw / np.maximum(ghi_then, 1), _MOST_BY_WEATHER * scale)
            columns[:, _WEATHER] = np.where(usable, by_weather - usual, 0)
        return Expected(usual, scale, self._hours.take(slot), columns)

    def inputs(self, expected: Expected, recent: Floats) -> Floats:
        columns, usual = expected.columns, expected.usual[:, None]
        recent = recent.repeat(len(usual) // len(recent), axis=0)
        clear, climb = columns[:, _CLEAR, None], columns[:, _CLIMB, None]
        rise_kw, steady = recent[:, _RISE_KW, None], recent[:, _STEADY, None]
        guesses = (
            columns[:, _CLEARS] * recent[:, _CLEARNESS],
            clear * recent[:, _EARLIER.start : _MEANS.stop],
            usual * recent[:, _OF_USUAL, None],
            recent[:, _LAST_KW, None],
            columns[:, _LATELY:_BEST],
        )
        corrections = (
            clear * recent[:, _BENDS],
            steady * usual,
            rise_kw,
            rise_kw * steady,
            # Cloud often thins through the morning and builds in the afternoon, or the reverse.
            climb * clear,
            climb * clear * (1 - recent[:, _NOW, None]),
            climb * rise_kw,
            columns[:, _WEATHER, None],
            clear * recent[:, _WEATHER_MISS, None] * columns[:, _HAS_WEATHER, None],
        )
        return np.concatenate([np.concatenate(guesses, axis=1) - usual, *corrections], axis=1)

    def learn(self, step: Steps, value: float, expected: Expected, missed: int) -> None:
        recent, sun = self.recent, self.almanac.sun(step)
        recent[_RISE_KW] = 0 if missed else value - recent[_LAST_KW]
        recent[_LAST_KW] = value
        light = self._light(sun)[0]
        if not light:
            return
        self.peak_kw = max(value, self.peak_kw * (1 - _PEAK_FADE / self.per_day))
        if expected.scale[0]:
            self._note(value, expected.columns[0], missed)
        slot = step.start // self.seconds % self.per_day
        self._learn_profiles(slot, value / light)
        self.total_kw += value
        self.total_sun += sun[0]
        ghi = known_over(self._surroundings.ghi_w_m2, step)
        if ghi is not None and not isnan(ghi[0]):
            self.kw_and_ghi[slot] = _WEATHER_FORGETTING * self.kw_and_ghi[slot] + (value, ghi[0])

    def _light(self, sun: Floats) -> Floats:
        return (sun > 0) * (sun + _DIFFUSE) if self._is_located else np.ones(len(sun))

    def _note(self, value: float, columns: Floats, missed: int) -> None:
        recent, clear = self.recent, columns[_CLEAR]
        # Ratios of small numbers are noise, so at dawn and dusk they lean on the longer mean.
        floor_kw = _DARK_SHARE * self.peak_kw + 1e-9
        floored = value + floor_kw * recent[_THREE_HOURLY]
        clearness = np.minimum(floored / (columns[_CLEARS] + floor_kw), _MOST_CLEARNESS)
        recent[_EARLIER] = clearness[_NOW] if missed else (recent[_NOW], *recent[_EARLIER][:-1])
        change = abs(clearness[_NOW] - recent[_BEFORE])
        recent[_UNSTEADY] += _UNSTEADY_RATE * (change - recent[_UNSTEADY])
        recent[_CLEARNESS] = clearness
        sums = self.kw_and_clear
        sums[:] = sums * self._forgetting ** (1 + missed) + [[value], [clear]]
        total_kw, total_clear = sums
        means = (total_kw + floor_kw) / (total_clear + floor_kw)
        recent[_MEANS] = np.minimum(means, _MOST_CLEARNESS)
        recent[_BENDS] = _bends(*recent[[_NOW, _BEFORE, _HOURLY, _UNSTEADY]].tolist())
        recent[_OF_USUAL] = min((value + floor_kw) / (columns[_USUAL] + floor_kw), _MOST_OF_USUAL)
        miss = (value - columns[_USUAL] - columns[_WEATHER]) / max(clear + floor_kw, value)
        recent[_WEATHER_MISS] = columns[_HAS_WEATHER] * miss

    def _learn_profiles(self, slot: int, per_light: float) -> None:
        days, profiles = self.days[slot], self.profiles[slot]
        days[1:] = days[:-1]
        days[0] = per_light
        known = days[~np.isnan(days)].tolist()
        ranked = sorted(known, reverse=True)
        means = or_else(profiles[:_CLEAR], per_light)
        profiles[:_CLEAR] = means + np.maximum(_MEAN_RATES, 1 / len(known)) * (per_light - means)
        # The very best days are lit by the edges of clouds, and are brighter than clear ones.
        top = ranked[len(known) // 14 : len(known) // 3 + 1]
        best = ranked[0] + 1e-12
        weights = [
            min(day / best, _BRIGHT_CAP) ** _BRIGHT_POWER * _BRIGHT_FORGETTING**age
            for age, day in enumerate(known)
        ]
        bright = sum(map(mul, weights, known)) / (sum(weights) + 1e-12)
        profiles[_CLEARS] = sum(top) / len(top), bright, max(known[:_BEST_OF_DAYS])


def _bends(clearness: float, before: float, hourly: float, unsteady: float) -> list[float]:
    """How far the latest clearness can be trusted depends on the sky. The first is steadiness."""
    steady, capped = 1 / (1 + (unsteady / _CALM) ** 2), min(clearness, 1)
    return [
        steady,
        steady * clearness,
        steady * (clearness - before),
        # Brighter than clear does not last, and half clear is on its way up or down.
        clearness - capped,
        capped * (1 - capped),
        unsteady,
        unsteady * (clearness - hourly),
        unsteady * (clearness - _BROKEN),
        min(unsteady, 4 * _CALM) * (clearness - _BROKEN),
    ]
