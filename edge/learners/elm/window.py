"""An ELM's latest samples, and the running scale of its inputs."""

from collections.abc import Hashable, Mapping
from math import nan
from typing import Any

import numpy as np

from edge.timeline import Floats

_SCALE_MEMORY = 20_000


class SampleWindow:
    def __init__(self, size: int) -> None:
        self.size = size
        self.seen = 0
        self.names: list[Hashable] = []
        self._known: set[Hashable] = set()
        # A row is a target, the λ that came with it, and the inputs.
        self._rows = np.empty((size, 2))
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

    def add(self, inputs: Floats, target: float, kept: float) -> None:
        row = self._rows[self.seen % self.size]
        row[0], row[1], row[2:] = target, kept, inputs
        self.seen += 1

    def latest(self, count: int) -> tuple[Floats, Floats, Floats, float]:
        """Inputs, targets, the root of each sample's weight, and the weight of what came before."""
        rows = self._rows[np.arange(max(self.seen - count, 0), self.seen) % self.size]
        faded = np.append(np.cumprod(rows[::-1, 1])[::-1], 1)
        return rows[:, 2:], rows[:, 0], np.sqrt(faded[1:]), float(faded[0])

    def scale(self) -> tuple[Floats, Floats]:
        """Each input's mean and deviation. They outlast the window, and so a stuck sensor."""
        self._measure()
        counts, means, squares = self._moments
        deviations = np.sqrt(squares / np.maximum(counts, 1))
        return means.copy(), np.maximum(deviations, 1e-9 * abs(means) + 1e-12)

    def _measure(self) -> None:
        inputs = self.latest(self.seen - self._measured)[0]
        self._measured = self.seen
        counts, means, squares = self._moments
        known = ~np.isnan(inputs)
        kept = (1 - 1 / _SCALE_MEMORY) ** known.sum(axis=0)
        counts[:] = kept * counts + known.sum(axis=0)
        before = np.where(known, inputs - means, 0)
        shift = before.sum(axis=0) / np.maximum(counts, 1)
        squares[:] = kept * squares + np.maximum((before * (before - shift)).sum(axis=0), 0)
        means += shift
