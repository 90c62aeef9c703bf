"""The kinds of value that the site file's tables share."""

import re
from datetime import date, time
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

# Names become topic levels, database tags and spreadsheet cells, so they are kept plain.
Name = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9][A-Za-z0-9_.-]{0,63}\Z")]
Positive = Annotated[float, Meta(gt=0, le=1e6)]
NonNegative = Annotated[float, Meta(ge=0, le=1e6)]
Efficiency = Annotated[float, Meta(ge=0.1, le=1)]
Phase = Annotated[int, Meta(ge=1, le=3)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Days = Literal["daily", "weekdays", "weekends"] | Annotated[tuple[Weekday, ...], Meta(min_length=1)]

_WEEKDAYS = get_args(Weekday)


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


def includes(days: Days, day: date) -> bool:
    if isinstance(days, tuple):
        return _WEEKDAYS[day.weekday()] in days
    return days == "daily" or (days == "weekdays") == (day.weekday() < 5)


def minute_of_day(text: str) -> int:
    """
    >>> minute_of_day("7:30")
    450
    """
    match = re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*", text)
    if not match or (minute := int(match[1]) * 60 + int(match[2])) > 1440:
        raise ValueError(f'"{text}" is not a time of day such as "07:30"')
    return minute


def time_of_day(text: str) -> time:
    return time(*divmod(minute_of_day(text) % 1440, 60))
