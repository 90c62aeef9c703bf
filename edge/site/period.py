"""When a rate applies: the months, season, days and hours of the site's wall clock."""

import re
from datetime import date, datetime, timedelta
from functools import cache
from typing import Annotated

from msgspec import Meta

from edge.site.values import Days, Table, includes, minute_of_day

Month = Annotated[int, Meta(ge=1, le=12)]
ALL_YEAR = tuple(range(1, 13))
ALL_DAY = "00:00-24:00"
# Not calendar.month_name, which follows the host's locale.
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)


class Hours(Table, frozen=True, kw_only=True):
    hours: str | Annotated[tuple[str, ...], Meta(min_length=1)] = ALL_DAY

    def __post_init__(self) -> None:
        _ranges(self.hours)

    def covers_time(self, local: datetime) -> bool:
        minute = local.hour * 60 + local.minute
        for first, last in _ranges(self.hours):
            if first <= minute < last if first < last else not last <= minute < first:
                return True
        return False


class Period(Hours, frozen=True, kw_only=True):
    months: Annotated[tuple[Month, ...], Meta(min_length=1)] = ALL_YEAR
    season: str | None = None
    days: Days = "daily"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.season is not None:
            _season(self.season)

    @property
    def dates(self) -> "Period":
        """Its months and season, on every day and at every hour."""
        return Period(months=self.months, season=self.season)

    def covers_day(self, day: date, is_holiday: bool) -> bool:
        """A holiday counts as a Sunday."""
        weekday = day + timedelta(6 - day.weekday()) if is_holiday else day
        return day.month in self.months and includes(self.days, weekday) and self._in_season(day)

    def covers_period(self, other: "Period") -> bool:
        """Whether it plainly covers all of another."""
        return (
            set(self.months) >= set(other.months)
            and self.season in (None, other.season)
            and self.days in ("daily", other.days)
            and self.hours in (ALL_DAY, other.hours)
        )

    def _in_season(self, day: date) -> bool:
        if self.season is None:
            return True
        (first, last), today = _season(self.season), (day.month, day.day)
        return first <= today <= last if first <= last else not last < today < first


@cache
def _ranges(hours: str | tuple[str, ...]) -> tuple[tuple[int, int], ...]:
    ranges = []
    for text in (hours,) if isinstance(hours, str) else hours:
        first, dash, last = text.replace("–", "-").partition("-")
        if not dash:
            raise ValueError(f'hours "{text}" is not a range such as "16:00-21:00"')
        ranges.append((minute_of_day(first), minute_of_day(last)))
    return tuple(ranges)


@cache
def _season(text: str) -> tuple[tuple[int, int], tuple[int, int]]:
    """The month and day of its first and last days.

    >>> _season("15 May to October 31"), _season("1 Nov - 29 Feb")
    (((5, 15), (10, 31)), ((11, 1), (2, 29)))
    """
    try:
        first, last = map(_month_and_day, re.split(r"\bto\b|[-–]", text.lower()))
    except ValueError:
        raise ValueError(
            f'season "{text}" is not a range of dates such as "15 May to 15 October"'
        ) from None
    return first, last


def _month_and_day(text: str) -> tuple[int, int]:
    day, name = sorted(text.split())
    (month,) = (n for n, full in enumerate(_MONTHS, 1) if len(name) > 2 and full.startswith(name))
    return month, date(2024, month, int(day[:3])).day  # a leap year, to allow 29 February
