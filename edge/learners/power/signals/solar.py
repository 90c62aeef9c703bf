"""Solar output: what a clear day would give, and how clear it has lately been."""

from math import isnan
from operator import mul

import numpy as np

from edge.learners.forecaster import Surroundings
from edge.learners.power.signals.base import Expected, Signal, known_over, or_else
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

# The parts of `recent`.
_CLEARNESS = slice(0, 3)
_EARLIER = slice(_CLEARNESS.stop, _CLEARNESS.stop + _LAGS)
_MEANS = slice(_EARLIER.stop, _EARLIER.stop + len(_MEMORY_HOURS))
_OF_USUAL, _LAST_KW, _RISE_KW, _WEATHER_MISS, _UNSTEADY = range(_MEANS.stop, _MEANS.stop + 5)
_STEADY = _UNSTEADY + 1
_BENDS = slice(_STEADY, _STEADY + 9)


class Solar(Signal):
    """Profiles are by UTC and per unit of sun: they learn tilt and shade, and follow seasons."""

    column_count = _CLIMB + 1

    def __init__(self, site: Site, seconds: int, surroundings: Surroundings) -> None:
        super().__init__(site, seconds, surroundings)
        self._is_located = site.general.latitude is not None
        self.days = np.full((self.per_day, _DAYS), np.nan)
        self.profiles = np.full((self.per_day, _BEST + 1), np.nan)
        self.kw_and_ghi = np.zeros((self.per_day, 2))
        self.kw_and_sun = np.zeros(2)
        self.kw_and_clear = np.zeros((2, len(_MEMORY_HOURS)))
        self.peak_kw = np.zeros(1)
        self.recent = np.zeros(_BENDS.stop)
        self.recent[:_LAST_KW] = 1
        self.width = self.inputs(self.expect(Steps(0, seconds, 1)), self.recent[None]).shape[1]
        self._kept = np.exp(-seconds / HOUR / _MEMORY_HOURS)

    def expect(self, steps: Steps) -> Expected:
        first = steps.start // self.seconds
        slot = np.arange(first, first + steps.count) % self.per_day
        suns = self.almanac.sun(Steps(steps.start, steps.seconds, steps.count + 1))
        sun, columns = suns[:-1], np.zeros((steps.count, self.column_count))
        columns[:, _CLIMB] = (suns[1:] - sun) / steps.hours
        guess = sun * (self.kw_and_sun[0] / (self.kw_and_sun[1] + _DIFFUSE))
        known = self.profiles.take(slot, axis=0) * self._light(sun)[:, None]
        columns[:, :_WEATHER] = or_else(known, guess[:, None])
        if not self._is_located:
            columns[columns[:, _BEST] < _DARK_SHARE * self.peak_kw] = 0
        usual, clear = columns[:, _USUAL], columns[:, _CLEAR]
        scale = (columns[:, _BEST] > 0) * (clear + _DARK_SHARE * self.peak_kw[0])
        if (ghi := known_over(self._surroundings.ghi_w_m2, steps)) is not None:
            kw, ghi_then = self.kw_and_ghi[slot].T
            columns[:, _HAS_WEATHER] = usable = (ghi_then > 1) & (ghi >= 0)
            by_weather = np.minimum(ghi * kw / np.maximum(ghi_then, 1), 1.5 * scale)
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
            climb * clear * (1 - recent[:, :1]),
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
        self.peak_kw[0] = max(value, self.peak_kw[0] * (1 - 0.01 / self.per_day))
        if expected.scale[0]:
            self._note(value, expected.columns[0], missed)
        slot = step.start // self.seconds % self.per_day
        self._learn_profiles(slot, value / light)
        self.kw_and_sun += value, sun[0]
        ghi = known_over(self._surroundings.ghi_w_m2, step)
        if ghi is not None and not isnan(ghi[0]):
            self.kw_and_ghi[slot] = 0.93 * self.kw_and_ghi[slot] + (value, ghi[0])

    def _light(self, sun: Floats) -> Floats:
        return (sun > 0) * (sun + _DIFFUSE) if self._is_located else np.ones(len(sun))

    def _note(self, value: float, columns: Floats, missed: int) -> None:
        recent, clear = self.recent, columns[_CLEAR]
        # Ratios of small numbers are noise, so at dawn and dusk they lean on the longer mean.
        prop = _DARK_SHARE * self.peak_kw[0] + 1e-9
        propped = value + prop * recent[_MEANS][1]
        clearness = np.minimum(propped / (columns[_CLEARS] + prop), 2)
        recent[_EARLIER] = clearness[0] if missed else (recent[0], *recent[_EARLIER][:-1])
        recent[_UNSTEADY] += 0.3 * (abs(clearness[0] - recent[_EARLIER][0]) - recent[_UNSTEADY])
        recent[_CLEARNESS] = clearness
        sums = self.kw_and_clear
        sums[:] = sums * self._kept ** (1 + missed) + [[value], [clear]]
        recent[_MEANS] = np.minimum((sums[0] + prop) / (sums[1] + prop), 2)
        recent[_BENDS] = _bends(*recent[[0, _EARLIER.start, _MEANS.start, _UNSTEADY]].tolist())
        recent[_OF_USUAL] = min((value + prop) / (columns[_USUAL] + prop), 3)
        miss = (value - columns[_USUAL] - columns[_WEATHER]) / max(clear + prop, value)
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
        weights = [min(day / best, 0.9) ** 6 * 0.8**age for age, day in enumerate(known)]
        bright = sum(map(mul, weights, known)) / (sum(weights) + 1e-12)
        profiles[_CLEARS] = sum(top) / len(top), bright, max(known[:7])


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
