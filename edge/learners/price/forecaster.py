"""Forecasts a market price from its own past."""

from math import asinh, isnan
from typing import Any

import numpy as np

from edge.common.series import Series
from edge.learners.forecaster import Forecast, Surroundings
from edge.learners.price.fit import SLOW_PROFILE, PriceFit, fit_prices, level_rates
from edge.site.calendar import Timetable
from edge.site.model import Site
from edge.timeline import DAY, HOUR, Steps

HISTORY_DAYS = 35
_REFIT_SECONDS = 8 * HOUR


class PriceForecaster:
    """Each price moves the levels at once. The profiles and weights are fitted three times a day,
    on the prices before a fixed moment, so a restart or a late back-fill changes no forecast."""

    model_name = "ridge"

    def __init__(self, site: Site, seconds: int, surroundings: Surroundings | None = None) -> None:
        self.seconds = seconds
        self.history = Series(seconds, (HISTORY_DAYS + 10) * DAY)
        self._rates = level_rates(seconds)
        self._fit: PriceFit | None = None
        self._fitted_until = self._levels_until = 0
        self._levels = np.zeros(len(self._rates))
        self._rest_days = Timetable(site.zone, HOUR, lambda local: site.is_rest_day(local.date()))

    def learn(self, start: int, value: float) -> None:
        """Unlike other forecasters, it takes intervals in any order, and corrections."""
        self.learn_interval(start, self.seconds, value)

    def learn_interval(self, start: float, seconds: float, value: float) -> bool:
        """False if it was known already."""
        is_news = self.history.put(start, seconds, value)
        if is_news and start < self._fitted_until:
            self._fit = None
        elif is_news and self._fit and start < self._levels_until:
            self._levels, self._levels_until = self._fit.levels.copy(), self._fitted_until
        return is_news

    def predict(self, steps: Steps) -> Forecast:
        """A price that is known is its own forecast."""
        known = self.history.over(steps)
        if (fit := self._catch_up()) is None:
            return Forecast(*np.zeros((3, steps.count)))
        per_day = DAY // self.seconds
        slots = np.arange(steps.count) + (steps.start - self._fitted_until) // self.seconds
        leads = slots - ((self._levels_until - self._fitted_until) // self.seconds - 1)
        if slots[0] < 0 or slots[-1] >= 2 * per_day:
            slots = np.where(slots < per_day, slots % per_day, slots % per_day + per_day)
        slow, fast, alike, size, up, down = fit.by_slot[:, slots]
        by_lead = fit.by_lead.take(leads, axis=1, mode="clip")
        from_levels = self._levels @ by_lead[: len(self._levels)]
        of_fast, of_alike, growth, below, above = by_lead[len(self._levels) :]
        if leads[-1] > per_day:
            from_levels *= np.exp(-np.maximum(leads / per_day - 1, 0))
        score = slow + from_levels + of_fast * fast + of_alike * alike
        variance = growth * growth
        mean = (np.exp(score + up * variance) - np.exp(down * variance - score)) / 2
        low, high = (np.sinh(score + size * growth * edge) for edge in (below, above))
        forecast = fit.centre + fit.scale * np.array([mean, low, high])
        return Forecast(*np.where(np.isnan(known), forecast, known))

    def state(self) -> dict[str, Any]:
        steps = Steps.covering(
            self.history.end - HISTORY_DAYS * DAY - DAY, self.history.end, self.seconds
        )
        return {"start": steps.start, "seconds": self.seconds, "prices": self.history.over(steps)}

    def restore(self, state: dict[str, Any]) -> None:
        if state["seconds"] != self.seconds:
            raise ValueError("the prices are of another interval")
        for slot in np.flatnonzero(~np.isnan(state["prices"])).tolist():
            self.learn(state["start"] + slot * self.seconds, state["prices"][slot])

    def _catch_up(self) -> PriceFit | None:
        end = int(self.history.end)
        if not end:
            return None
        due = end // _REFIT_SECONDS * _REFIT_SECONDS
        if self._fit is None or due > self._fitted_until:
            self._refit(due, end)
        fit = self._fit
        assert fit
        first = (self._levels_until - self._fitted_until) // self.seconds
        fresh = Steps(self._levels_until, self.seconds, (end - self._levels_until) // self.seconds)
        for slot, price in enumerate(self.history.over(fresh).tolist(), first):
            if not isnan(price):
                surprise = asinh((price - fit.centre) / fit.scale) - fit.by_slot[SLOW_PROFILE, slot]
                self._levels += self._rates * (surprise - self._levels)
            else:
                self._levels[1:] *= 1 - self._rates[1:]
        self._levels_until = end
        return fit

    def _refit(self, until: int, end: int) -> None:
        per_day = DAY // self.seconds
        prices = self.history.over(
            Steps(until - HISTORY_DAYS * DAY, self.seconds, HISTORY_DAYS * per_day)
        )
        if np.isnan(prices).all():
            return self._refit(end, end)  # The very first prices.
        prices = prices[np.isnan(prices).argmin() // per_day * per_day :]
        starts = Steps(
            until - len(prices) * self.seconds, self.seconds, len(prices) + 2 * per_day
        ).starts
        hours = Steps.covering(starts[0], starts[-1] + 1, HOUR)
        rest = self._rest_days.over(hours)[((starts - hours.start) // HOUR).astype(int)]
        self._fit = fit_prices(prices, rest, self.seconds)
        self._levels = self._fit.levels.copy()
        self._fitted_until = self._levels_until = until
        return None
