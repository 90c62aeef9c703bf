"""Turns a forecast into whole paths that might happen.

The forecaster gives each step's level and spread. How errors run on through a day is borrowed
from the same hours of earlier days, much as in the Schaake shuffle. Path n of every signal
borrows from the same day, so load, solar and price go wrong together as they really did.
"""

from functools import cache

import numpy as np

from edge.common.series import Series, known_mean
from edge.learners.forecaster import Forecast
from edge.timeline import DAY, HOUR, Floats, Steps

PATHS = 24
# With fewer days than this, the usual value at a time of day is not known.
_LEAST_DAYS = 4
# The mean size of the paths' errors, as a share of the band's width. Normal errors would give
# 0.31, and paths whose totals over a day are too sure of themselves.
_ERROR_SHARE = 0.45
# Until there is history, errors are generated, and fade over this time.
_GENERATED_HOURS = 4
# A spike is a price this many interquartile ranges above the median.
_SPIKE_RANGES = 10
_SPIKE_MEMORY = 2 * DAY


class ErrorPaths:
    """Made from a signal's last whole days, with NaN where it is not known."""

    def __init__(self, past: Steps, values: Floats, is_rest_day: Floats | None = None) -> None:
        self._seconds, self._end = past.seconds, past.end
        self._per_day = DAY // past.seconds
        whole = slice(len(values) % self._per_day, None)
        days = values[whole].reshape(-1, self._per_day)
        rests = np.zeros(days.shape) if is_rest_day is None else is_rest_day[whole]
        errors = _standardised(days, rests.reshape(days.shape))
        self._errors = np.where(np.isnan(errors), _generated(*days.shape), errors).ravel()
        self._persistence = _autocorrelation(self._errors, self._per_day)

    def around(self, forecast: Forecast, steps: Steps) -> Floats:
        """By path and step. The first step is the present, so all paths agree on it."""
        return forecast.mean + self._ahead(steps) * (_ERROR_SHARE * (forecast.high - forecast.low))

    def _ahead(self, steps: Steps) -> Floats:
        """Errors of mean 0 and mean size 1, less what the present already tells of them."""
        slots = (steps.starts - self._end).astype(int) // self._seconds
        days_back = np.arange(PATHS)[:, None] + slots[-1] // self._per_day + 1
        errors = self._errors.take(slots - days_back * self._per_day, mode="wrap")
        errors -= errors.mean(axis=0)
        told = self._persistence.take(slots - slots[0], mode="clip")
        untold: Floats = (errors - told * errors[:, :1]) / np.sqrt(np.maximum(1 - told**2, 1e-3))
        return untold


class PricePaths(ErrorPaths):
    """Works on the inverse hyperbolic sine, as the price model does, which keeps prices' skew."""

    def __init__(self, past: Steps, prices: Series) -> None:
        # On the first day, today's prices are all that can say what is usual.
        known = prices.over(Steps.covering(past.start, past.end + DAY, past.seconds))
        known = known[~np.isnan(known)]
        low, centre, high = np.percentile(known, (25, 50, 75)) if len(known) else np.zeros(3)
        self._centre, self._scale = float(centre), float(high - low or abs(centre) or 1)
        self._knows_the_usual = len(known) > 0
        super().__init__(past, self._scores(prices.over(past)))

    def around(self, forecast: Forecast, steps: Steps) -> Floats:
        """A price that is known is the same on every path."""
        low, high = self._scores(forecast.low), self._scores(forecast.high)
        scores = super().around(Forecast((low + high) / 2, low, high), steps)
        reach = np.arcsinh(_SPIKE_RANGES)
        scores = scores.clip(np.minimum(low, -reach), np.maximum(high, reach))
        return self._centre + self._scale * np.sinh(scores)

    def spike_per_kwh(self, prices: Series, now: float) -> float:
        """What spikes are expected to add to the price. They are too rare for a few paths to
        show, and they come in runs of days, so this is a fading mean of the last ones."""
        if not self._knows_the_usual:
            return 0.0
        steps = Steps.covering(now - 4 * _SPIKE_MEMORY, now, prices.slot_seconds)
        excess = np.fmax(prices.over(steps) - self._centre - _SPIKE_RANGES * self._scale, 0)
        fading = np.exp((steps.starts - now) / _SPIKE_MEMORY)
        return float(excess @ fading / fading.sum())

    def _scores(self, prices: Floats) -> Floats:
        scores: Floats = np.arcsinh((prices - self._centre) / self._scale)
        return scores


def _standardised(days: Floats, is_rest_day: Floats) -> Floats:
    """Departures from the usual at each time of each kind of day, in units of their mean size."""
    errors = np.full(days.shape, np.nan)
    for is_of_kind in (is_rest_day > 0.5, is_rest_day <= 0.5):
        alike = np.where(is_of_kind, days, np.nan)
        departures = alike - known_mean(alike.T)
        size = known_mean(abs(departures).T)
        is_telling = ((~np.isnan(alike)).sum(axis=0) >= _LEAST_DAYS) & (size > 1e-9)
        errors = np.where(is_of_kind, departures / np.where(is_telling, size, np.nan), errors)
    return errors


@cache
def _generated(days: int, per_day: int) -> Floats:
    """The same every time, so that the same input gives the same plan."""
    fading = np.exp(-np.arange(per_day) * DAY / per_day / HOUR / _GENERATED_HOURS)
    draws = np.random.default_rng(0).normal(size=(days + 1) * per_day - 1)
    errors = np.convolve(draws, fading, "valid").reshape(days, per_day)
    return errors / float(abs(errors).mean())


def _autocorrelation(errors: Floats, lags: int) -> Floats:
    power = abs(np.fft.rfft(errors, len(errors) + lags)) ** 2
    covariance = np.fft.irfft(power, len(errors) + lags)[:lags]
    persistence: Floats = np.maximum(covariance / covariance[0], 0)
    return persistence
