"""The calendar and the sun, for each interval."""

from datetime import timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from astral import Observer
from astral.sun import elevation
from numpy.typing import NDArray

from edge.site.calendar import wall_clock
from edge.site.model import Site
from edge.timeline import DAY, HOUR, MINUTE, Floats, Steps, stamp

SATURDAY, SUNDAY = 5, 6
Ints = NDArray[np.int64]


class Calendar(NamedTuple):
    """By the site's wall clock. A holiday counts as a Sunday."""

    slot: Ints
    weekday: Ints


class Almanac:
    """Works a day out at a time, since forecasts ask for nearly the same intervals each step."""

    def __init__(self, site: Site, seconds: int) -> None:
        self._site, self._seconds = site, seconds
        self._day = lru_cache(maxsize=4)(self._day_of)
        self._calendar = lru_cache(maxsize=8)(self._calendar_of)
        self._sun = lru_cache(maxsize=8)(self._sun_of)

    def calendar(self, steps: Steps) -> Calendar:
        days, within = self._days(steps)
        table = self._calendar(days)
        return Calendar(table[0, within], table[1, within])

    def sun(self, steps: Steps) -> Floats:
        """The sine of the sun's height; zero if it is down throughout."""
        days, within = self._days(steps)
        return self._sun(days)[within]

    def _days(self, steps: Steps) -> tuple[Steps, slice]:
        days = Steps.covering(steps.start, steps.end, DAY)
        first = (steps.start - days.start) // self._seconds
        return days, slice(first, first + steps.count)

    def _calendar_of(self, days: Steps) -> Ints:
        return np.hstack([self._day(start) for start in range(days.start, days.end, DAY)])

    def _day_of(self, start: int) -> Ints:
        zone, holidays = self._site.zone, self._site.holidays
        times = wall_clock(zone, start // DAY, self._seconds)
        off = {day for day in {time.date() for time in times} if day in holidays}
        slots = [(time.hour * HOUR + time.minute * MINUTE) // self._seconds for time in times]
        return np.array([slots, [SUNDAY if t.date() in off else t.weekday() for t in times]])

    def _sun_of(self, days: Steps) -> Floats:
        if days.count > 1:
            starts = range(days.start, days.end, DAY)
            return np.concatenate([self._sun(Steps(start, DAY, 1)) for start in starts])
        observer = self._observer(days.start)
        edges = range(days.start, days.end + 1, self._seconds)
        heights = np.sin(np.radians([elevation(observer, stamp(edge)) for edge in edges])).clip(0)
        means: Floats = (heights[1:] + heights[:-1]) / 2
        return means

    def _observer(self, moment: int) -> Observer:
        """A site with no position is put on the equator, in the middle of its time zone."""
        general = self._site.general
        if general.latitude is not None and general.longitude is not None:
            return Observer(general.latitude, general.longitude)
        local = stamp(moment, self._site.zone)
        offset = (local.utcoffset() or timedelta()) - (local.dst() or timedelta())
        return Observer(0, (offset.total_seconds() / DAY * 360 + 180) % 360 - 180)
