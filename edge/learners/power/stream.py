"""A stream of power samples, averaged into the intervals that its forecaster learns from."""

from collections import deque
from collections.abc import Callable
from itertools import count
from math import isnan
from typing import Any

import numpy as np

from edge.common.series import Series
from edge.learners.forecaster import Forecast
from edge.learners.power.forecaster import PowerForecaster
from edge.timeline import DAY, Floats, Steps

HISTORY = 37 * DAY


class PowerStream:
    def __init__(self, create: Callable[[], PowerForecaster], seconds: int) -> None:
        self.seconds = seconds
        self._create = create
        self.forget()

    def forget(self) -> None:
        self.history = Series(self.seconds, HISTORY)
        self._forecaster: PowerForecaster | None = None
        # Learning waits until a forecast is asked for, which many backtests never do.
        self._unlearned: deque[tuple[int, float]] = deque(maxlen=800 * DAY // self.seconds)
        self._learned_until = 0
        self._start, self._total, self._count = 0, 0.0, 0
        self._cached: tuple[Steps, Forecast] | None = None

    def sample(self, utc: float, power_kw: float, stands_for: float = 0) -> None:
        """A sample that stands for a whole interval is all that will be heard of it."""
        start = int(utc // self.seconds) * self.seconds
        if start < self._learned_until - DAY:
            self.forget()  # All it knows was dated by a clock that has proved far ahead.
        self._close_before(start)
        if start >= self._learned_until:
            self._start, self._total, self._count = start, self._total + power_kw, self._count + 1
            self.history.put(start, self.seconds, self._total / self._count)
            if stands_for >= self.seconds:
                self._close_before(start + self.seconds)

    def warm(self, steps: Steps, values: Floats) -> int:
        """Take whole intervals from a record, and return how many were known."""
        known = ~np.isnan(values)
        for start, value in zip(steps.starts[known].tolist(), values[known].tolist(), strict=True):
            self.sample(start, value, self.seconds)
        return int(known.sum())

    @property
    def model_name(self) -> str:
        return self._caught_up().model_name

    def predict(self, steps: Steps) -> Forecast:
        self._close_before(steps.start)
        if self._unlearned or not self._cached or self._cached[0] != steps:
            self._cached = steps, self._caught_up().predict(steps)
        return self._cached[1]

    def state(self) -> dict[str, Any]:
        recent = Steps.covering(self.history.end - HISTORY, self.history.end, self.seconds)
        return {
            "seconds": self.seconds,
            "learned_until": self._learned_until,
            "recent": {"start": recent.start, "values": self.history.over(recent)},
            "forecaster": self._caught_up().state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        if state["seconds"] != self.seconds:
            raise ValueError("it was learned on another interval")
        forecaster, recent, until = self._create(), state["recent"], state["learned_until"]
        values, history = recent["values"].tolist(), Series(self.seconds, HISTORY)
        since = until - forecaster.relearns_seconds(state["forecaster"])
        for start, value in zip(count(recent["start"], self.seconds), values):
            if not isnan(value):
                history.put(start, self.seconds, value)
                if since <= start < until:
                    forecaster.learn(start, value)
        forecaster.restore(state["forecaster"])
        self._forecaster, self._learned_until, self.history = forecaster, until, history

    def _close_before(self, start: int) -> None:
        if self._count and start != self._start:
            if start > self._start:
                self._unlearned.append((self._start, self._total / self._count))
                self._learned_until = self._start + self.seconds
            self._total, self._count = 0.0, 0

    def _caught_up(self) -> PowerForecaster:
        self._forecaster = self._forecaster or self._create()
        while self._unlearned:
            self._cached = None
            self._forecaster.learn(*self._unlearned.popleft())
        return self._forecaster
