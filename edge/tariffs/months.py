"""Billing months, and a run of steps cut into them."""

from calendar import monthrange
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from functools import lru_cache
from math import ceil

from edge.timeline import Steps, midnight, stamp


@dataclass(frozen=True)
class BillingMonth:
    # 12 × year + month − 1, of the calendar month in which it starts.
    number: int
    name: str
    dates: tuple[date, ...]
    start: int
    end: int


@dataclass(frozen=True)
class Month:
    """What a run covers of one billing month. `span` is where its `steps` lie in the run."""

    whole: BillingMonth
    steps: Steps
    span: slice
    # How much it covers of each of the whole month's dates. A day of 23 or 25 hours counts as one.
    day_shares: tuple[float, ...]

    @property
    def name(self) -> str:
        return self.whole.name

    @property
    def days(self) -> float:
        return sum(self.day_shares)

    @property
    def share(self) -> float:
        return self.days / len(self.day_shares)


class BillingCalendar:
    """
    >>> from datetime import UTC
    >>> month = BillingCalendar(UTC, 31).month_at(midnight(date(2026, 3, 5), UTC))
    >>> month.name, month.dates[-1]
    ('2026-02-28', datetime.date(2026, 3, 30))
    """

    def __init__(self, zone: tzinfo, billing_day: int) -> None:
        self._zone, self._billing_day = zone, billing_day

    def month(self, number: int) -> BillingMonth:
        return _billing_month(self._zone, self._billing_day, number)

    def month_at(self, moment: float) -> BillingMonth:
        day = self.date_at(moment)
        month = self.month(day.year * 12 + day.month - 1)
        return month if moment >= month.start else self.month(month.number - 1)

    def date_at(self, moment: float) -> date:
        return stamp(moment, self._zone).date()

    def days_after(self, moment: float, month: BillingMonth) -> int:
        """How many of a month's days are yet to begin."""
        return min(max((month.dates[-1] - self.date_at(moment)).days, 0), len(month.dates))

    def spans(self, steps: Steps) -> Iterator[tuple[BillingMonth, slice]]:
        """A step belongs to the month in which it starts."""
        done = 0
        while done < steps.count:
            month = self.month_at(steps.start + done * steps.seconds)
            until = min(ceil((month.end - steps.start) / steps.seconds), steps.count)
            yield month, slice(done, until)
            done = until

    def months(self, steps: Steps) -> Iterator[Month]:
        for month, span in self.spans(steps):
            start = steps.start + span.start * steps.seconds
            part = Steps(start, steps.seconds, span.stop - span.start)
            shares = tuple(self._share_of(day, part) for day in month.dates)
            yield Month(month, part, span, shares)

    def _share_of(self, day: date, steps: Steps) -> float:
        start, end = midnight(day, self._zone), midnight(day + timedelta(1), self._zone)
        return max(min(end, steps.end) - max(start, steps.start), 0) / (end - start)


@lru_cache(maxsize=8)
def _billing_month(zone: tzinfo, billing_day: int, number: int) -> BillingMonth:
    first, following = _first_date(billing_day, number), _first_date(billing_day, number + 1)
    name = f"{first:%Y-%m}" if billing_day == 1 else f"{first:%F}"
    dates = tuple(first + timedelta(n) for n in range((following - first).days))
    return BillingMonth(number, name, dates, midnight(first, zone), midnight(following, zone))


def _first_date(billing_day: int, number: int) -> date:
    """In a month too short for the billing day, it is the last."""
    year, month = number // 12, number % 12 + 1
    return date(year, month, min(billing_day, monthrange(year, month)[1]))
