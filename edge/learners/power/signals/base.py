"""What the signals share: their interface, and a memory that can be saved."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from edge.common.series import Series
from edge.learners.forecaster import Surroundings
from edge.learners.power.signals.almanac import Almanac, Ints
from edge.site.model import Site
from edge.timeline import DAY, Floats, Steps

SavedNumbers = Mapping[str, tuple[str, ...]]


class Arrays:
    """Everything learned is in public arrays of a fixed shape, which bounds the memory."""

    # Plain numbers are saved as short arrays too: each array's name, and the attributes in it.
    saved_numbers: ClassVar[SavedNumbers] = {}

    def state(self) -> dict[str, Any]:
        return {name: array.copy() for name, array in self._arrays().items()}

    def restore(self, state: dict[str, Any]) -> None:
        present = self._arrays()
        arrays = {name: np.array(state[name], dtype=np.float64) for name in present}
        for name, array in arrays.items():
            if array.shape != present[name].shape or np.isinf(array).any():
                raise ValueError(f"the saved {name} does not fit")
        for name, attributes in self.saved_numbers.items():
            vars(self).update(zip(attributes, arrays.pop(name).tolist(), strict=True))
        vars(self).update(arrays)

    def _arrays(self) -> dict[str, Floats]:
        own = vars(self)
        arrays = {k: v for k, v in own.items() if isinstance(v, np.ndarray) and k[0] != "_"}
        return arrays | {
            name: np.array([own[attribute] for attribute in attributes], dtype=np.float64)
            for name, attributes in self.saved_numbers.items()
        }


class Expected(NamedTuple):
    """What is known of some intervals a day ahead, a row for each."""

    usual: Floats
    # What errors are in proportion to; zero where the value is certain to be zero.
    scale: Floats
    # Intervals of one group, an hour of a kind of day, have errors of a like size.
    group: Ints
    columns: Floats


GROUPS = 48
# The column of every signal's inputs that alone gives persistence.
LATEST_DEPARTURE = 0
# Every signal's inputs end with this many from the weather.
WEATHER_INPUTS = 2


class Signal(Arrays, ABC):
    """`recent` sums up the latest samples."""

    recent: Floats
    # Of `inputs`, and of `Expected.columns`.
    width: int
    column_count: int
    least = 0.0

    def __init__(self, site: Site, seconds: int, surroundings: Surroundings) -> None:
        self.seconds, self.per_day = seconds, DAY // seconds
        self.almanac = Almanac(site, seconds)
        self._surroundings = surroundings
        self._hours = np.arange(self.per_day) * 24 // self.per_day

    @abstractmethod
    def expect(self, steps: Steps) -> Expected: ...

    @abstractmethod
    def inputs(self, expected: Expected, recent: Floats) -> Floats:
        """Hints at the departure from the usual. `recent` may be one row for all."""

    @abstractmethod
    def learn(self, step: Steps, value: float, expected: Expected, missed: int) -> None:
        """`expected` is for this step, and `missed` counts the gap before it."""


def known_over(series: Series, steps: Steps) -> Floats | None:
    """None if the series ends before the steps. They may be shorter than its slots."""
    if series.end <= steps.start:
        return None
    return series.over(steps)


def or_else(values: Floats, fallback: Floats | float) -> Floats:
    return np.where(np.isnan(values), fallback, values)
