"""A ridge regression for each lead time, learned online."""

from typing import Any

import numpy as np

from edge.learners.power.leads import Blend, leads_for
from edge.learners.power.signals.almanac import Ints
from edge.learners.power.signals.base import Arrays, Expected
from edge.timeline import DAY, Floats

_MEMORY_DAYS = 90
# That a weight is zero counts for as much as this many samples.
_PRIOR_SAMPLES = 20
_LEAST_PENALTY = 1e-4
# Times the root mean square so far.
_MOST_SIZES = 8


class LeadRidge(Arrays):
    """Solved from fading sums, which cannot wind up as a recursive inverse can.

    A subclass may add `derived` features, which follow the inputs.
    """

    def __init__(self, seconds: int, width: int, derived: int = 0) -> None:
        self._leads, self._width = leads_for(seconds), width
        self._forgetting: Floats = np.full(len(self._leads), 1 - seconds / DAY / _MEMORY_DAYS)
        self._prior_samples = np.full((len(self._leads), width + derived), float(_PRIOR_SAMPLES))
        self.weights: Floats = np.zeros((len(self._leads), width + derived))
        # Of the samples in which each feature was not zero.
        self.counts = np.zeros_like(self.weights)
        # The summed products of the features and, last, the target.
        self.products = np.zeros((len(self._leads), width + derived + 1, width + derived + 1))
        self._most = np.full(self.products.shape[:2], np.inf)

    def features(self, inputs: Floats, expected: Expected) -> Floats:
        return inputs

    def forgetting(self, misses: Floats) -> Floats:
        """λ for each lead, given what each has just missed by."""
        return self._forgetting

    def learn(self, inputs: Floats, expected: Expected, errors: Floats, usable: Floats) -> Floats:
        rows = self._believable(
            np.column_stack([self.features(inputs, expected), errors]), np.s_[:]
        )
        predicted: Floats = np.vecdot(rows[:, :-1], self.weights)
        rows *= usable[:, None]
        forgetting = self.forgetting(usable * (errors - predicted) / expected.scale)[:, None]
        self.products += np.einsum("li,lj->lij", rows, rows)
        self.products *= forgetting[..., None]
        self.counts = forgetting * (self.counts + (rows[:, :-1] != 0))
        self._solve()
        return predicted

    def predict(self, inputs: Floats, expected: Expected, blend: Blend) -> Floats:
        features = self._believable(self.features(inputs, expected), blend.nearest)
        predicted: Floats = np.vecdot(features, blend.shares @ self.weights)
        return predicted

    def state(self) -> dict[str, Any]:
        """The sums are symmetric, and half of them spares the SD card."""
        rows, columns = np.triu_indices(self.products.shape[1])
        return super().state() | {"products": self.products[:, rows, columns]}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state | {"products": _whole(state["products"])})
        self._solve()

    def take_inputs_from(self, state: dict[str, Any]) -> None:
        """Go on from what another regression of this kind has learned of the same inputs."""
        counts, products = np.asarray(state["counts"]), _whole(state["products"])
        if len(counts) != len(self.counts) or counts.shape[1] < self._width:
            raise ValueError("the saved regression does not fit")
        shared = np.array([*range(self._width), -1])
        self.products[:, shared[:, None], shared] = products[:, shared[:, None], shared]
        self.counts[:, : self._width] = counts[:, : self._width]
        self._solve()

    def _believable(self, features: Floats, leads: Ints | slice) -> Floats:
        """A value far beyond all before would throw a forecast, or set a young model's weights."""
        most = self._most[leads, : features.shape[1]]
        return np.minimum(np.maximum(features, -most), most)

    def _solve(self) -> None:
        counts = np.column_stack([self.counts, self.counts[:, 0]])
        sizes = np.sqrt(np.einsum("lii->li", self.products) / np.maximum(counts, 1))
        self._most = np.where(sizes > 0, _MOST_SIZES * sizes, np.inf)
        gram = self.products[:, :-1, :-1].copy()
        diagonal = np.einsum("lii->li", gram)
        # In proportion to each feature's size, so that the site's size and units do not matter.
        diagonal *= 1 + _LEAST_PENALTY + self._prior_samples / np.maximum(self.counts, 1)
        diagonal += 1e-6 * diagonal.max(axis=1, keepdims=True) + 1e-12
        self.weights = np.asarray(np.linalg.solve(gram, self.products[:, :-1, -1:])[..., 0], float)


def _whole(saved: Floats) -> Floats:
    """The first release saved both halves."""
    if np.ndim(saved) != 2:
        return np.asarray(saved)
    size = int((2 * saved.shape[1]) ** 0.5)
    rows, columns = np.triu_indices(size)
    products = np.zeros((len(saved), size, size))
    products[:, rows, columns] = products[:, columns, rows] = saved
    return products
