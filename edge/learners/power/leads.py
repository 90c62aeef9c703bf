"""Lead times: which are learned, what a model of them offers, and their error bands."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from edge.learners.power.signals.almanac import Ints
from edge.learners.power.signals.base import GROUPS, Arrays, Expected
from edge.timeline import HOUR, MINUTE, Floats

_LEAD_HOURS = (0.5, 0.75, 1, 1.5, 2, 3, 5, 8, 14, 24)
_PERSISTENCE_HOURS = 3
_SHARES = np.array([0.1, 0.9])
_ENOUGH_ERRORS = 4
_QUANTILE_RATE = 0.02
# The band's edges, in units of the usual size of errors: at first, and at most.
_FIRST_EDGE, _MOST_EDGE = 1.5, 8
# Each group of intervals is one hour of a day, so this is also a number of days.
_BAND_MEMORY_HOURS = 15


def leads_for(seconds: int) -> Ints:
    """In intervals. Leads between these take their neighbours' models."""
    return np.unique([1, 2, *(max(round(hours * HOUR / seconds), 1) for hours in _LEAD_HOURS)])


def persistence(leads: Ints, seconds: int) -> Floats:
    """The share of the latest departure from the usual that a plain guess expects to last."""
    shares: Floats = np.exp(-leads * seconds / HOUR / _PERSISTENCE_HOURS)
    return shares


class Blend(NamedTuple):
    """For each interval of a forecast, how it draws on the learned leads."""

    shares: Floats
    nearest: Ints
    widening: Floats


def blend(learned: Ints, first: int, count: int) -> Blend:
    leads = np.maximum(np.arange(first, first + count), 1)
    within = np.minimum(leads, learned[-1])
    shares = np.array([np.interp(within, learned, one) for one in np.eye(len(learned))]).T
    # Beyond a day, the forecast returns by degrees to the usual.
    trust = 2 * within / (leads + within)
    return Blend(shares * trust[:, None], shares.argmax(axis=1), 1.3 - 0.3 * trust)


class LeadModel(Protocol):
    """A regression for each lead, of what a fading persistence gets wrong."""

    def learn(self, inputs: Floats, expected: Expected, errors: Floats, usable: Floats) -> Floats:
        """One interval, with a row for each lead. Returns what each would have predicted."""

    def predict(self, inputs: Floats, expected: Expected, blend: Blend) -> Floats:
        """With a row for each interval ahead."""

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: dict[str, Any]) -> None: ...


class Band(Arrays):
    """The usual size of errors by lead and hour, times quantiles that track their own hit rate."""

    def __init__(self, seconds: int) -> None:
        leads = len(leads_for(seconds))
        self._forgetting = 1 - seconds / HOUR / _BAND_MEMORY_HOURS
        self._rate = _QUANTILE_RATE * min(seconds / (15 * MINUTE), 1)
        self.sizes = np.zeros((GROUPS, leads))
        self.counts = np.zeros((GROUPS, leads))
        self.quantiles = np.tile([-_FIRST_EDGE, _FIRST_EDGE], (leads, 1))

    def offsets(self, groups: Ints, nearest: Ints, guess: Callable[[], Floats]) -> Floats:
        """Below and above. `guess` is the size of error to assume until some have been seen."""
        cells = groups * len(self.quantiles) + nearest
        sizes, counts = self.sizes.take(cells), self.counts.take(cells)
        if counts.min() < _ENOUGH_ERRORS:
            doubt = np.maximum(1 - counts / _ENOUGH_ERRORS, 0)
            sizes, counts = sizes + doubt * guess(), counts + doubt
        offsets: Floats = self.quantiles.T.take(nearest, axis=1) * (sizes / counts)
        return offsets

    def learn(self, group: int, errors: Floats, usable: Floats) -> None:
        """`errors` are by lead."""
        sizes, counts, fade = self.sizes[group], self.counts[group], 1 - self._forgetting
        size = sizes / np.maximum(counts, 1e-9)
        # An exact hit, as on an idle charger, says nothing about where the edges should be.
        telling = usable * (size * errors != 0)
        below = errors[:, None] < size[:, None] * self.quantiles
        self.quantiles += self._rate * telling[:, None] * (_SHARES - below)
        self.quantiles.clip((-_MOST_EDGE, 0), (0, _MOST_EDGE), out=self.quantiles)
        sizes += usable * (abs(errors) - fade * sizes)
        counts += usable * (1 - fade * counts)
