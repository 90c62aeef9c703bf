"""Forecasters of solar output, building load and charging load.

Each adds to the signal's usual value a regression, one for each lead time, on how the latest
samples, other profiles and the weather depart from the usual.
"""

from functools import lru_cache, partial
from math import isfinite
from typing import Any, Literal

import numpy as np

from edge.learners.forecaster import Forecaster, Outlook, Surroundings
from edge.learners.leads import Band, LeadRegression, leads_for
from edge.learners.signals.almanac import Ints
from edge.learners.signals.base import Arrays, Expected, Signal
from edge.learners.signals.load import Charging, Load
from edge.learners.signals.solar import Solar
from edge.site.model import Site
from edge.timeline import HOUR, Floats, Steps

PowerKind = Literal["pv", "load", "ev"]
SIGNALS: dict[str, type[Signal]] = {"pv": Solar, "load": Load, "ev": Charging}
_LESSON_SECONDS = 2 * HOUR
_FIRST_ERROR_SHARE = 0.3
_MOST_OF_PEAK = 1.25
_GLITCH_PEAKS = 3
_NEVER_A_GLITCH_KW = 25.0


def power_forecaster(
    kind: PowerKind, site: Site, seconds: int, surroundings: Surroundings
) -> Forecaster:
    return PowerForecaster(kind, SIGNALS[kind](site, seconds, surroundings))


class Journal(Arrays):
    """The last day and more: the signal's `recent` after each interval, to learn by lead, and
    the lessons that wait to be learned together, which is several times quicker than singly."""

    def __init__(self, signal: Signal) -> None:
        most = max(_LESSON_SECONDS // signal.seconds, 1)
        self.recents = np.zeros((signal.per_day + most, len(signal.recent)))
        self.indices = np.full(len(self.recents), -1e9)
        # A row is an interval's index, its value, and what was expected of it.
        self.lessons = np.zeros((most, 5 + signal.column_count))
        self.waiting = np.zeros(1)
        self.latest = np.full(1, -1e9)
        self.peak_kw = np.zeros(1)

    def note(self, index: int, value: float, expected: Expected, recent: Floats) -> None:
        if expected.scale[0]:
            row = self.lessons[int(self.waiting[0])]
            row[:5] = index, value, expected.usual[0], expected.scale[0], expected.group[0]
            row[5:] = expected.columns[0]
            self.waiting[0] += 1
        self.recents[index % len(self.indices)] = recent
        self.indices[index % len(self.indices)] = self.latest[0] = index
        self.peak_kw[0] = max(self.peak_kw[0], value)

    def take_due(self, index: int) -> Floats | None:
        """The lessons, if the interval `index` is too late to be learned with them."""
        if not self.waiting[0] or index < self.lessons[0, 0] + len(self.lessons):
            return None
        count, self.waiting[0] = int(self.waiting[0]), 0
        return self.lessons[:count]


class PowerForecaster:
    def __init__(self, kind: PowerKind, signal: Signal) -> None:
        self.seconds = signal.seconds
        self._kind, self._signal = kind, signal
        self._leads = leads_for(self.seconds)
        self._journal = Journal(signal)
        self._regression = LeadRegression(self.seconds, signal.width)
        self._band = Band(self.seconds)
        self._by_lead = lru_cache(maxsize=4)(partial(_by_lead, self._leads))

    def learn(self, start: int, value: float) -> None:
        signal, journal, index = self._signal, self._journal, start // self.seconds
        missed = index - int(journal.latest[0]) - 1
        if missed < 0 or not isfinite(value):
            return
        if (lessons := journal.take_due(index)) is not None:
            self._study(lessons)
        # One absurd reading would spoil the sums for months. A real rise passes in a step or two.
        if peak_kw := journal.peak_kw[0]:
            value = min(value, max(_GLITCH_PEAKS * peak_kw, _NEVER_A_GLITCH_KW))
        value, step = max(value, 0.0), Steps(index * self.seconds, self.seconds, 1)
        expected = signal.expect(step)
        signal.learn(step, value, expected, missed)
        journal.note(index, value, expected, signal.recent)

    def _study(self, lessons: Floats) -> None:
        journal, leads = self._journal, len(self._leads)
        index, value, usual, scale, group = lessons[:, :5].T
        then = index.astype(int)[:, None] - self._leads
        rows = then % len(journal.indices)
        usable = (journal.indices[rows] == then).astype(float)
        each = lessons.repeat(leads, axis=0)
        expected = Expected(each[:, 2], each[:, 3], each[:, 4].astype(int), each[:, 5:])
        inputs = self._signal.inputs(expected, journal.recents[rows.ravel()])
        departures = self._regression.learn(inputs.reshape(*rows.shape, -1), value - usual, usable)
        errors = value[:, None] - np.maximum(usual[:, None] + departures, 0)
        self._band.learn(group.astype(int), errors / scale[:, None], usable)

    def predict(self, steps: Steps) -> Outlook:
        signal = self._signal
        expected = signal.expect(steps)
        first = steps.start // self.seconds - int(self._journal.latest[0])
        blend, nearest, widening = self._by_lead(first, steps.count)
        inputs = signal.inputs(expected, signal.recent[None])
        mean = expected.usual + np.vecdot(inputs, blend @ self._regression.weights)
        scale, most_kw = expected.scale, _MOST_OF_PEAK * self._journal.peak_kw[0]
        mean = np.minimum(np.maximum(mean, 0), (scale > 0) * most_kw)

        def guess() -> Floats:
            size: Floats = np.maximum(mean, expected.usual) / np.maximum(scale, 1e-9)
            return _FIRST_ERROR_SHARE * size

        band = mean + self._band.offsets(expected.group, nearest, guess) * (scale * widening)
        return Outlook(mean, np.maximum(band[0], 0), band[1])

    def state(self) -> dict[str, Any]:
        return {"kind": self._kind} | {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: dict[str, Any]) -> None:
        if state["kind"] != self._kind:
            raise ValueError(f"the state is of {state['kind']}, not of {self._kind}")
        before = self.state()
        try:
            self._adopt(state)
        except (KeyError, TypeError, ValueError) as error:
            self._adopt(before)
            raise ValueError(f"the state does not fit: {error}") from None

    def _adopt(self, state: dict[str, Any]) -> None:
        for name, part in self._parts().items():
            part.restore(state[name])

    def _parts(self) -> dict[str, Arrays]:
        return {
            "signal": self._signal,
            "journal": self._journal,
            "regression": self._regression,
            "band": self._band,
        }


def _by_lead(learned: Ints, first: int, count: int) -> tuple[Floats, Ints, Floats]:
    """For each step: the learned leads' shares in its model, the nearest, and its band's width."""
    leads = np.maximum(np.arange(first, first + count), 1)
    within = np.minimum(leads, learned[-1])
    shares = np.array([np.interp(within, learned, one) for one in np.eye(len(learned))]).T
    # Beyond a day, the forecast returns by degrees to the usual.
    trust = 2 * within / (leads + within)
    return shares * trust[:, None], shares.argmax(axis=1), 1.3 - 0.3 * trust
