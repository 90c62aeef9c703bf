"""Linear programmes written a vector at a time, and solved by HiGHS."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge.timeline import Floats

Indices = NDArray[np.intp]
# For one solve within a plan.
SOLVER_SECONDS = 8
_STATUSES = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic], object)


class Unsolved(Exception):
    pass


@dataclass
class _Axis:
    """The variables, or the constraints, in named blocks that each start at a step."""

    count: int = 0
    blocks: dict[Hashable, tuple[int, int, int]] = field(default_factory=dict)
    numbers: list[tuple[ArrayLike, ...]] = field(default_factory=list)

    def add(self, name: Hashable, count: int, step: int, *numbers: ArrayLike) -> Indices:
        assert name not in self.blocks, name
        self.blocks[name] = self.count, count, step
        self.numbers.append(numbers)
        self.count += count
        return np.arange(self.count - count, self.count)

    def table(self) -> Floats:
        table = np.empty((len(self.numbers[0]), self.count))
        for (first, count, _), numbers in zip(self.blocks.values(), self.numbers, strict=True):
            for row, values in enumerate(numbers):
                table[row, first : first + count] = values
        return table

    def statuses(self, old: "_Axis", was_basic: bytes, shift: int, if_new: bool) -> list[Any]:
        """The old basis, each part moved to the same name and the same moment."""
        is_basic = bytearray([if_new]) * self.count
        for name, (first, count, step) in self.blocks.items():
            if name in old.blocks:
                old_first, old_count, old_step = old.blocks[name]
                skip = min(max(step + shift - old_step, 0), max(old_count - 1, 0))
                kept = was_basic[old_first + skip : old_first + min(old_count, skip + count)]
                is_basic[first : first + len(kept)] = kept
        statuses: list[Any] = _STATUSES.take(np.frombuffer(is_basic, np.uint8)).tolist()
        return statuses


class Programme:
    """Minimises. Variables and constraints are arrays of their numbers.

    >>> programme = Programme()
    >>> x = programme.variables("x", 2, cost=[1, 3], high=4)
    >>> programme.add(programme.constraints("enough", 1, low=5), x)
    >>> Solver().solve(programme)[x]
    array([4., 1.])
    """

    def __init__(self, first_step: int = 0) -> None:
        self.first_step = first_step
        self.columns, self.rows = _Axis(), _Axis()
        self._terms: list[tuple[Indices, Indices, Floats]] = []

    def variables(
        self,
        name: Hashable,
        count: int,
        cost: ArrayLike = 0,
        low: ArrayLike = 0,
        high: ArrayLike = np.inf,
        step: int = 0,
    ) -> Indices:
        return self.columns.add(name, count, step, cost, low, high)

    def constraints(
        self, name: Hashable, count: int, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Indices:
        """Sums, empty until terms are added, that must stay between `low` and `high`."""
        return self.rows.add(name, count, 0, low, high)

    def equations(self, name: Hashable, count: int, value: ArrayLike = 0) -> Indices:
        return self.constraints(name, count, value, value)

    def add(self, constraints: Indices, variables: Indices, weight: ArrayLike = 1.0) -> None:
        """Add weight × variable to each constraint. Either may be a single one, used for all."""
        if constraints.shape != variables.shape:
            zeros = (constraints + variables) * 0
            constraints, variables = constraints + zeros, variables + zeros
        weights = np.empty(variables.shape)
        weights[...] = weight
        self._terms.append((constraints.ravel(), variables.ravel(), weights.ravel()))

    def matrix(self) -> tuple[NDArray[np.int32], NDArray[np.int32], Floats]:
        """By column, as HiGHS wants it, with terms of the same row and column summed."""
        rows, columns, weights = map(np.concatenate, zip(*self._terms, strict=True))
        cells = columns * self.rows.count + rows
        order = cells.argsort(kind="stable")
        cells, weights = cells[order], weights[order]
        if (is_repeat := cells[1:] == cells[:-1]).any():
            firsts = np.flatnonzero(np.append(True, ~is_repeat))
            order, weights = order[firsts], np.add.reduceat(weights, firsts)
        starts = np.zeros(self.columns.count + 1, np.int32)
        starts[1:] = np.bincount(columns[order], minlength=self.columns.count).cumsum()
        return starts, rows[order].astype(np.int32), weights


class Solver:
    """Kept from step to step, it starts each programme from the last one's basis."""

    def __init__(self, seconds: float = np.inf, presolve: bool = False) -> None:
        self._seconds = seconds
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", False)
        # With a near-optimal start, scaling and exact pricing weights cost more than they save.
        self._highs.setOptionValue("simplex_scale_strategy", 0)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._highs.setOptionValue("presolve", "on" if presolve else "off")
        self._last: tuple[Programme, Any] | None = None

    @property
    def cost(self) -> float:
        return float(self._highs.getObjectiveValue())

    def solve(self, programme: Programme) -> Floats:
        last, self._last = self._last, None
        try:
            self._run(programme, last)
        except Unsolved:
            if last is None:
                raise
            self._run(programme, None)
        self._last = programme, self._highs.getBasicVariables()[1]
        return np.fromiter(self._highs.getSolution().col_value, float, programme.columns.count)

    def _run(self, programme: Programme, last: tuple[Programme, Any] | None) -> None:
        highs, columns, rows = self._highs, programme.columns, programme.rows
        starts, indices, weights = programme.matrix()
        sizes, by_column, minimise = (columns.count, rows.count, len(weights)), 1, 1
        highs.passModel(
            *(*sizes, by_column, minimise, 0.0, *columns.table(), *rows.table()),
            *(starts, indices, weights, np.zeros(columns.count, np.int32)),
        )
        if last:
            old, basic = last
            # Variables are numbered from 0 up, and constraints from -1 down.
            marks = np.zeros(old.columns.count + old.rows.count, bool)
            marks[basic] = True
            was_basic = marks.tobytes()
            shift = programme.first_step - old.first_step
            start = highspy.HighsBasis()
            start.col_status = columns.statuses(old.columns, was_basic, shift, if_new=False)
            start.row_status = rows.statuses(old.rows, was_basic[::-1], shift, if_new=True)
            start.alien = True  # HiGHS is to mend it where it is not quite a basis.
            highs.setBasis(start)
        # The limit is on all the time that this instance has run.
        highs.setOptionValue("time_limit", float(highs.getRunTime() + self._seconds))
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise Unsolved(highs.modelStatusToString(status).lower())
