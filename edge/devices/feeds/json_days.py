"""Reads a feed's times where the day is in one field and the time of day in another."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta, tzinfo

from edge.devices.json_path import as_text
from edge.errors import LinkError
from edge.timeline import DAY, HOUR, MINUTE, midnight, stamp

_CLOCK = r"(\d{1,3})(?::([0-5]\d)(?::00)?)?"
_CLOCK_OR_RANGE = re.compile(rf"{_CLOCK}(?:\s*[-–]\s*{_CLOCK})?")

# A row's day, and the cell that holds its time of day.
Pair = tuple[date | None, object]


def read_split_times(pairs: Sequence[Pair], zone: tzinfo, are_ends: bool) -> list[datetime | None]:
    """
    >>> from datetime import UTC
    >>> pairs = [(date(2026, 5, 4), cell) for cell in (1, "13-14", "23:45 - 24:00")]
    >>> [f"{moment:%d %R}" for moment in read_split_times(pairs, UTC, are_ends=True)]
    ['04 01:00', '04 14:00', '05 00:00']
    """
    clocks = [(day, _seconds(cell, are_ends)) for day, cell in pairs]
    by_day: dict[date, set[int]] = defaultdict(set)
    for day, seconds in clocks:
        if day and seconds is not None:
            by_day[day].add(seconds)
    counted = {day for day, all_of in by_day.items() if _is_counted(day, all_of, zone, are_ends)}

    def moment(day: date, seconds: int) -> datetime:
        if day in counted:
            return stamp(midnight(day, zone) + seconds)
        if seconds > DAY:
            raise LinkError(f"{day} has no hour {seconds / HOUR:g}; `time` must be a time of day")
        if seconds == DAY and not are_ends:
            raise LinkError('the hours run to 24, so they mark ends; set `stamps = "end"`')
        return datetime.combine(day, time(), zone) + timedelta(seconds=seconds)

    return [moment(day, at) if day and at is not None else None for day, at in clocks]


def _seconds(cell: object, is_end: bool) -> int | None:
    """Past midnight, by the clock."""
    if not (found := _CLOCK_OR_RANGE.fullmatch(as_text(cell).strip())):
        return None
    hours, minutes = found.group(3, 4) if is_end and found[3] else found.group(1, 2)
    seconds = int(hours) * HOUR + int(minutes or 0) * MINUTE
    # A range such as "23:00-00:00" ends with its day.
    return DAY if is_end and found[3] and not seconds else seconds


def _is_counted(day: date, clocks: set[int], zone: tzinfo, are_ends: bool) -> bool:
    """When the clocks change, some markets number the day's 23 or 25 hours straight through."""
    length = round(midnight(day + timedelta(1), zone) - midnight(day, zone))
    step = length // len(clocks) or 1
    first = step if are_ends else 0
    return length != DAY and clocks == set(range(first, first + length, step))
