"""A forecaster's running error an hour ahead, beside that of "the same time yesterday"."""

from typing import NamedTuple

import numpy as np

from edge.common.series import Series
from edge.learners.fading import FadingMean
from edge.timeline import DAY, HOUR, Floats, Steps

_MEMORY_SECONDS = 7 * DAY
_MOST_PENDING = 101


class _Prediction(NamedTuple):
    target: Steps
    value: float


class Scorecard:
    def __init__(self) -> None:
        self._pending: list[_Prediction] = []
        self._own, self._naive = FadingMean(np.inf), FadingMean(np.inf)

    def update(self, history: Series, steps: Steps, forecast: Floats) -> None:
        """Score the forecasts whose time has come, and note a new one."""
        while self._pending and self._pending[0].target.end <= min(steps.start, history.end):
            target, expected = self._pending.pop(0)
            (actual,) = history.over(target)
            (naive,) = history.over(Steps(target.start - DAY, target.seconds, 1))
            if not np.isnan(actual + naive):
                for error, guess in ((self._own, expected), (self._naive, naive)):
                    error.memory = _MEMORY_SECONDS / target.seconds
                    error.update(float(abs(actual - guess)))
        target = Steps(steps.start + HOUR, steps.seconds, 1)
        if not self._pending or self._pending[-1].target.start < target.start:
            self._pending.append(_Prediction(target, forecast[HOUR // steps.seconds]))
            del self._pending[:-_MOST_PENDING]

    def errors(self) -> tuple[float | None, float | None]:
        if not self._own.n:
            return None, None
        return round(self._own.get(), 5), round(self._naive.get(), 5)

    def state(self) -> list[float]:
        """The weight of all scored forecasts, and the sum of each kind of error."""
        weight = self._own.n
        return [weight, weight * self._own.get(), weight * self._naive.get()]

    def restore(self, state: list[float]) -> None:
        weight, own, naive = state
        if weight:
            self._own.update(own / weight, weight)
            self._naive.update(naive / weight, weight)
