"""An ELM's latest samples, and the running scale of its inputs."""

from collections.abc import Hashable, Mapping
from math import nan
from typing import Any, NamedTuple

import numpy as np

from edge.timeline import Floats

_SCALE_MEMORY = 20_000
# The columns of a row: a target, the λ that came with it, and the inputs.
_TARGET, _FORGETTING, _INPUTS = 0, 1, slice(2, None)


class WeightedBatch(NamedTuple):
    inputs: Floats
    targets: Floats
    # The square root of each sample's weight.
    roots: Floats
    # The weight of all that came before these samples.
    forgetting: float


class SampleWindow:
    def __init__(self, size: int) -> None:
        self.size = size
        self.seen = 0
        self.names: list[Hashable] = []
        self._known: set[Hashable] = set()
        self._rows = np.empty((size, _INPUTS.start))
        self._measured = 0
        # For each input: a count, a mean and a sum of squared deviations.
        self._moments = np.zeros((3, 0))

    def vector(self, x: Mapping[Any, Any]) -> Floats:
        """NaN for an input that is absent or not finite."""
        vector = np.array([x.get(name, nan) for name in self.names], dtype=np.float64)
        vector[np.isinf(vector)] = nan
        return vector

    def admit(self, x: Mapping[Any, Any]) -> bool:
        """Make room for inputs not seen before. False if there are none."""
        if self._known.issuperset(x):
            return False
        new = sorted(x.keys() - self._known, key=repr)
        self.names += new
        self._known.update(new)
        self._rows = np.pad(self._rows, ((0, 0), (0, len(new))), constant_values=nan)
        self._moments = np.pad(self._moments, ((0, 0), (0, len(new))))
        return True

    def add(self, inputs: Floats, target: float, forgetting: float) -> None:
        row = self._rows[self.seen % self.size]
        row[_TARGET], row[_FORGETTING], row[_INPUTS] = target, forgetting, inputs
        self.seen += 1

    def latest(self, count: int) -> WeightedBatch:
        rows = self._rows[np.arange(max(self.seen - count, 0), self.seen) % self.size]
        faded = np.append(np.cumprod(rows[::-1, _FORGETTING])[::-1], 1)
        return WeightedBatch(
            rows[:, _INPUTS], rows[:, _TARGET], np.sqrt(faded[1:]), float(faded[0])
        )

    def scale(self) -> tuple[Floats, Floats]:
        """Each input's mean and deviation. They outlast the window, and so a stuck sensor."""
        self._measure()
        counts, means, squares = self._moments
        deviations = np.sqrt(squares / np.maximum(counts, 1))
        return means.copy(), np.maximum(deviations, 1e-9 * abs(means) + 1e-12)

    def _measure(self) -> None:
        inputs = self.latest(self.seen - self._measured).inputs
        self._measured = self.seen
        counts, means, squares = self._moments
        known = ~np.isnan(inputs)
        forgetting = (1 - 1 / _SCALE_MEMORY) ** known.sum(axis=0)
        counts[:] = forgetting * counts + known.sum(axis=0)
        before = np.where(known, inputs - means, 0)
        shift = before.sum(axis=0) / np.maximum(counts, 1)
        squares[:] = forgetting * squares + np.maximum((before * (before - shift)).sum(axis=0), 0)
        means += shift
