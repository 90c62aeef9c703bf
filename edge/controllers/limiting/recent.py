"""The last minutes of a signal whose samples come at any spacing."""

from collections import deque
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

_SPAN_SECONDS = 900
_FINEST_SECONDS = 2


class _Part(NamedTuple):
    start: float
    end: float
    mean: float


class RecentSamples:
    """Each sample stands for the time since the one before it."""

    def __init__(self) -> None:
        self._parts: deque[_Part] = deque()
        self._latest = 0.0
        self.first_heard = inf

    def add(self, mono: float, value: float) -> None:
        parts, self._latest = self._parts, value
        self.first_heard = min(self.first_heard, mono)
        start, end, mean = parts[-1] if parts else (mono, mono, value)
        if parts and end - start < _FINEST_SECONDS and mono - end < _FINEST_SECONDS:
            share = (mono - end) / (mono - start) if mono > end else float(end == start)
            parts[-1] = _Part(start, max(mono, end), mean + share * (value - mean))
        elif mono > end or not parts:
            parts.append(_Part(end, mono, value))
        else:
            parts[-1] = _Part(start, end, value)
        while parts[0].end < mono - _SPAN_SECONDS:
            parts.popleft()

    def mean(self, seconds: float) -> float:
        parts = list(self._within(seconds))
        total = sum(length for length, _ in parts)
        return sum(length * mean for length, mean in parts) / total if total else self._latest

    def extremes(self, seconds: float) -> tuple[float, float]:
        values = [self._latest, *(mean for _, mean in self._within(seconds))]
        return min(values), max(values)

    def _within(self, seconds: float) -> Iterator[tuple[float, float]]:
        since = self._parts[-1].end - seconds if self._parts else 0
        for start, end, mean in reversed(self._parts):
            if end <= since:
                return
            yield end - max(start, since), mean
