"""A linear regression and an error band for each lead time, learned online."""

from collections.abc import Callable

import numpy as np

from edge.learners.signals.almanac import Ints
from edge.learners.signals.base import GROUPS, Arrays
from edge.timeline import DAY, HOUR, MINUTE, Floats

_LEAD_HOURS = (0.5, 0.75, 1, 1.5, 2, 3, 5, 8, 14, 24)
_MEMORY_DAYS = 90
# The weights begin as a persistence that fades, which counts for as much as this many samples.
_PRIOR_SAMPLES = 20
_PRIOR_HOURS = 3
_RIDGE = 1e-4
_SHARES = np.array([0.1, 0.9])
_ENOUGH_ERRORS = 4
_QUANTILE_RATE = 0.02


def leads_for(seconds: int) -> Ints:
    """In intervals. Leads between these take their neighbours' models."""
    return np.unique([1, 2, *(max(round(hours * HOUR / seconds), 1) for hours in _LEAD_HOURS)])


class LeadRegression(Arrays):
    """Ridge regression on fading sums, which cannot wind up as a recursive inverse can."""

    def __init__(self, seconds: int, width: int) -> None:
        self._leads = leads_for(seconds)
        self._kept = 1 - seconds / DAY / _MEMORY_DAYS
        self._prior = np.zeros((len(self._leads), width))
        self._prior[:, 0] = np.exp(-self._leads * seconds / HOUR / _PRIOR_HOURS)
        self.weights = self._prior.copy()
        self.counts = np.zeros_like(self._prior)
        # The products of the inputs and, last, the error of the prior.
        self.products = np.zeros((len(self._leads), width + 1, width + 1))

    def learn(self, inputs: Floats, targets: Floats, usable: Floats) -> Floats:
        """`inputs` are by sample and lead. Returns what each lead would have predicted."""
        predicted: Floats = np.vecdot(inputs, self.weights)
        errors = targets[:, None] - inputs[..., 0] * self._prior[:, 0]
        rows = np.concatenate([inputs, errors[..., None]], axis=-1) * usable[..., None]
        self.products += rows.transpose(1, 2, 0) @ rows.transpose(1, 0, 2)
        self.counts += (rows[..., :-1] != 0).sum(axis=0)
        self.products *= self._kept ** len(targets)
        self.counts *= self._kept ** len(targets)
        self._solve()
        return predicted

    def _solve(self) -> None:
        gram = self.products[:, :-1, :-1].copy()
        diagonal = np.einsum("lii->li", gram)
        # In proportion to each input's size, so that the site's size and units do not matter.
        diagonal *= 1 + _RIDGE + _PRIOR_SAMPLES / np.maximum(self.counts, 1)
        diagonal += 1e-6 * diagonal.max(axis=1, keepdims=True) + 1e-12
        self.weights = self._prior + np.linalg.solve(gram, self.products[:, :-1, -1:])[..., 0]


class Band(Arrays):
    """The usual size of errors by lead and hour, times quantiles that track their own hit rate."""

    def __init__(self, seconds: int) -> None:
        leads = len(leads_for(seconds))
        self._kept = 1 - seconds / HOUR / 15
        self._rate = _QUANTILE_RATE * min(seconds / (15 * MINUTE), 1)
        self.sizes = np.zeros((GROUPS, leads))
        self.counts = np.zeros((GROUPS, leads))
        self.quantiles = np.tile([-1.5, 1.5], (leads, 1))

    def offsets(self, groups: Ints, nearest: Ints, guess: Callable[[], Floats]) -> Floats:
        """Below and above. `guess` is the size of error to assume until some have been seen."""
        cells = groups * len(self.quantiles) + nearest
        sizes, counts = self.sizes.take(cells), self.counts.take(cells)
        if counts.min() < _ENOUGH_ERRORS:
            doubt = np.maximum(1 - counts / _ENOUGH_ERRORS, 0)
            sizes, counts = sizes + doubt * guess(), counts + doubt
        offsets: Floats = self.quantiles.T.take(nearest, axis=1) * (sizes / counts)
        return offsets

    def learn(self, groups: Ints, errors: Floats, usable: Floats) -> None:
        """`errors` are by sample and lead."""
        sizes, counts = self.sizes[groups], self.counts[groups]
        size = sizes / np.maximum(counts, 1e-9)
        # An exact hit, as on an idle charger, says nothing about where the edges should be.
        telling = usable * (size > 0) * (errors != 0)
        below = errors[..., None] < size[..., None] * self.quantiles
        self.quantiles += self._rate * (telling[..., None] * (_SHARES - below)).sum(axis=0)
        self.quantiles.clip((-8, 0), (0, 8), out=self.quantiles)
        np.add.at(self.sizes, groups, usable * (abs(errors) - (1 - self._kept) * sizes))
        np.add.at(self.counts, groups, usable * (1 - (1 - self._kept) * counts))
