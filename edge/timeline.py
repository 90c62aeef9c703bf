"""Moments and steps. Times are seconds since 1970 UTC; intervals are named by their start."""

from datetime import UTC, date, datetime, time, tzinfo
from math import ceil
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

MINUTE = 60
HOUR = 3600
DAY = 86400


class Now(NamedTuple):
    """The present on two clocks: `utc` for schedules, `mono` for ages, since `utc` can jump."""

    utc: float
    mono: float


class Steps(Struct, frozen=True):
    """A run of equal intervals."""

    start: int
    seconds: int
    count: int

    @classmethod
    def covering(cls, start: float, end: float, seconds: int) -> "Steps":
        """The fewest aligned steps, and at least one, that cover `start` to `end`."""
        first = int(start // seconds) * seconds
        return cls(first, seconds, max(1, ceil((end - first) / seconds)))

    @property
    def end(self) -> int:
        return self.start + self.seconds * self.count

    @property
    def hours(self) -> float:
        return self.seconds / HOUR

    @property
    def starts(self) -> Floats:
        return np.arange(self.start, self.end, self.seconds, dtype=np.float64)

    def index(self, moment: float) -> int:
        return int((moment - self.start) // self.seconds)

    def hours_between(self, start: float, end: float) -> Floats:
        """How much of each step lies between two moments.

        >>> Steps(0, 3600, 3).hours_between(1800, 7200)
        array([0.5, 1. , 0. ])
        """
        starts = self.starts
        overlap = np.minimum(starts + self.seconds, end) - np.maximum(starts, start)
        hours: Floats = np.maximum(overlap, 0) / HOUR
        return hours

    def hours_left(self, now: float) -> Floats:
        return self.hours_between(now, self.end)


def stamp(moment: float, zone: tzinfo = UTC) -> datetime:
    return datetime.fromtimestamp(moment, zone)


def midnight(day: date, zone: tzinfo) -> int:
    return int(datetime.combine(day, time(), zone).timestamp())
