"""What was counted in each slot of the last month or so."""

from collections.abc import Iterable, Mapping
from math import ceil, isnan
from typing import Any, Literal, get_args

import numpy as np

from edge.common.series import Series
from edge.timeline import DAY, Floats, Steps

# By their names in the state file: the kWh of the batteries and this month's cars; of the cars that
# came last month; and of all else. Then the cost of the batteries' wear.
Total = Literal["slots", "carried", "base", "wear"]
_KEPT = 33 * DAY


class SlotTotals:
    def __init__(self, seconds: int) -> None:
        self._seconds = seconds
        self._series = self._empty()
        self._before_clock_step = self._series

    @property
    def end(self) -> float:
        return max(series.end for series in self._series.values())

    def over(self, total: Total, steps: Steps) -> Floats:
        """NaN where nothing was counted."""
        return self._series[total].over(steps)

    def add(
        self, total: Total, amount: float, utc: float, seconds: float
    ) -> list[tuple[int, float]]:
        """Spread over the seconds up to now. Returns the start of each slot, and its part."""
        parts = []
        series, since = self._series[total], utc - min(max(seconds, 1), DAY)
        for start in range(int(since // self._seconds) * self._seconds, ceil(utc), self._seconds):
            share = (min(start + self._seconds, utc) - max(start, since)) / (utc - since)
            (before,) = series.over(Steps(start, self._seconds, 1)).tolist()
            series.put(start, self._seconds, (0 if isnan(before) else before) + share * amount)
            parts.append((start, share * amount))
        return parts

    def follow_clock_step(self, utc: float) -> None:
        """The new time may be the wrong one, so what it pushes out is kept for the next step."""
        sources = self._before_clock_step, self._series
        self._before_clock_step, self._series = self._series, self._empty()
        for source in sources:
            for total, series in source.items():
                self._put(total, _known(series, utc - _KEPT, utc))

    def state(self, since: float) -> dict[str, list[list[float]]]:
        return {
            total: _known(series, max(since, series.end - _KEPT), series.end).round(4).tolist()
            for total, series in self._series.items()
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        for total in self._series:
            self._put(total, state.get(total, ()))

    def _empty(self) -> dict[Total, Series]:
        return {total: Series(self._seconds, _KEPT) for total in get_args(Total)}

    def _put(self, total: Total, rows: Iterable[Iterable[float]]) -> None:
        for start, value in rows:
            self._series[total].put(float(start), self._seconds, value)


def _known(series: Series, start: float, end: float) -> Floats:
    """A row for each slot that has a value: its start, and that value."""
    steps = Steps.covering(start, end, series.slot_seconds)
    known = ~np.isnan(values := series.over(steps))
    return np.column_stack([steps.starts[known], values[known]])
