"""The site's calendar: public holidays, and values that follow the wall clock."""

from collections.abc import Callable, Container
from datetime import date, datetime, tzinfo
from functools import cache, lru_cache, partial
from importlib.resources import files

import numpy as np

from edge.timeline import DAY, Floats, Steps, stamp


class Timetable:
    """A function of a wall clock, worked out a day at a time and remembered."""

    def __init__(
        self, zone: tzinfo, slot_seconds: int, value_at: Callable[[datetime], float]
    ) -> None:
        @lru_cache(maxsize=48)
        def utc_day(number: int) -> Floats:
            return np.fromiter(map(value_at, wall_clock(zone, number, slot_seconds)), float)

        # A plan asks for much the same days at every step.
        @lru_cache(maxsize=4)
        def utc_days(numbers: range, seconds: int) -> Floats:
            slots = np.concatenate([utc_day(number) for number in numbers])
            means: Floats = slots.reshape(-1, seconds // slot_seconds).mean(axis=1)
            return means

        self._utc_days = utc_days

    def over(self, steps: Steps) -> Floats:
        days = range(steps.start // DAY, (steps.end - 1) // DAY + 1)
        first = steps.start % DAY // steps.seconds
        return self._utc_days(days, steps.seconds)[first : first + steps.count].copy()


@lru_cache(maxsize=6)
def wall_clock(zone: tzinfo, utc_day: int, slot_seconds: int) -> list[datetime]:
    """The local time at the start of each slot of a day."""
    return [stamp(start, zone) for start in range(utc_day * DAY, (utc_day + 1) * DAY, slot_seconds)]


class _Holidays:
    """The library's calendars fill in each year as it is asked for, which threads cannot share."""

    def __init__(self, region: str) -> None:
        from holidays import country_holidays

        country, _, subdivision = region.upper().partition("-")
        calendar = partial(country_holidays, country, subdivision or None)
        calendar()  # An unknown region is refused now.
        self._of_year = cache(lambda year: frozenset(calendar(years=year)))

    def __contains__(self, day: object) -> bool:
        return isinstance(day, date) and day in self._of_year(day.year)


@cache
def public_holidays(region: str | None, timezone: str) -> Container[date]:
    """`region` is like "US" or "AU-NSW", or "none". By default it is the time zone's country.

    >>> date(2026, 7, 14) in public_holidays(None, "Europe/Paris")
    True
    """
    if region == "none":
        return ()
    try:
        return _Holidays(region or _country_of(timezone))
    except NotImplementedError:
        if region is None:
            return ()
        raise ValueError(f'holidays "{region}" is unknown; use a code such as "US-CA"') from None


def _country_of(timezone: str) -> str:
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8")
    rows = (line.split("\t") for line in table.splitlines())
    return next((row[0] for row in rows if row[2:3] == [timezone]), "none")
