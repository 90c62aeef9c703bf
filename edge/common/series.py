"""Values over time on a regular grid, with gaps left as NaN."""

from math import ceil

import numpy as np

from edge.timeline import DAY, Floats, Steps


class Series:
    """Keeps at least the `span` seconds before its newest value."""

    def __init__(self, slot_seconds: int, span: float) -> None:
        self.slot_seconds = slot_seconds
        self.end = 0.0
        self._spare = DAY // slot_seconds
        self._values = np.full(ceil(span / slot_seconds) + self._spare, np.nan)
        self._first_slot = 0

    def put(self, start: float, seconds: float, value: float) -> bool:
        """Set an interval's value. False if that changes nothing."""
        first = int(start // self.slot_seconds)
        last = max(first + 1, round((start + seconds) / self.slot_seconds))
        if (overhang := last - self._first_slot - len(self._values)) > 0:
            self._slide(overhang + self._spare)
        slots = self._values[max(first - self._first_slot, 0) : max(last - self._first_slot, 0)]
        if not len(slots) or slots[0] == value == slots[-1]:
            return False
        slots[:] = value
        self.end = max(self.end, last * self.slot_seconds)
        return True

    def over(self, steps: Steps) -> Floats:
        """The mean of what is known of each step."""
        slots = Steps.covering(steps.start, steps.end, self.slot_seconds)
        return resampled(self._slots(slots.start // slots.seconds, slots.count), slots, steps)

    def copy(self) -> "Series":
        twin = Series.__new__(Series)
        twin.__dict__ = self.__dict__ | {"_values": self._values.copy()}
        return twin

    def _slide(self, slots: int) -> None:
        self._values = self._slots(self._first_slot + slots, len(self._values))
        self._first_slot += slots

    def _slots(self, first: int, count: int) -> Floats:
        offset = first - self._first_slot
        held = self._values[max(offset, 0) : max(offset + count, 0)]
        slots = np.full(count, np.nan)
        slots[max(-offset, 0) :][: len(held)] = held
        return slots


def resampled(values: Floats, source: Steps, target: Steps) -> Floats:
    """The last axis on other steps within `source`: averaged if longer, repeated if shorter."""
    if target.seconds < source.seconds:
        return values[..., ((target.starts - source.start) // source.seconds).astype(int)]
    per_step, first = target.seconds // source.seconds, source.index(target.start)
    values = values[..., first : first + target.count * per_step]
    if per_step == 1:
        return values
    rows = values.reshape(*values.shape[:-1], -1, per_step)
    means: Floats = rows.sum(axis=-1) / per_step
    return known_mean(rows) if np.isnan(means).any() else means


def known_mean(rows: Floats) -> Floats:
    """The mean of each row's known values; NaN for a row with none."""
    known = ~np.isnan(rows)
    counts = known.sum(axis=-1)
    totals = np.where(known, rows, 0).sum(axis=-1)
    return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)


def bridged(values: Floats) -> Floats:
    """Gaps filled by straight lines, and the ends held.

    >>> bridged(np.array([np.nan, 1, np.nan, 3, np.nan]))
    array([1., 1., 2., 3., 3.])
    """
    known = np.flatnonzero(~np.isnan(values))
    if len(known) in (0, len(values)):
        return values
    return np.interp(np.arange(len(values)), known, values[known])


def held(values: Floats) -> Floats:
    """Gaps filled by the last known value, which uses nothing that comes later.

    >>> held(np.array([np.nan, 1, np.nan, 3]))
    array([nan,  1.,  1.,  3.])
    """
    latest = np.where(np.isnan(values), 0, np.arange(len(values)))
    return values[np.maximum.accumulate(latest)]
