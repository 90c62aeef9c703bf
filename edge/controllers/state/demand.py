"""Meters the demand intervals as the utility does, and keeps each billing month's peaks."""

from collections.abc import Iterator
from datetime import date
from math import inf

from msgspec import Struct

from edge.site.model import Site
from edge.tariffs.demand import interval_start
from edge.tariffs.peaks import PeaksSoFar
from edge.tariffs.rates import Rates
from edge.timeline import HOUR, MINUTE, Now, Steps

# Making up for much in the last seconds would only swing a battery about. So an interval makes up
# its lag over at least this long, and passes its target by at most this share.
_LEAST_CATCH_UP_SECONDS, _MOST_CATCH_UP_SHARE = 60, 0.25


class DemandInterval(Struct):
    """The one that is running, and what has been seen of it."""

    seconds: int
    start: int = 0
    seen_seconds: float = 0.0
    kw_seconds: float = 0.0

    def allowance_kw(self, target_kw: float, utc: float, burst_kw: float) -> float:
        left = self.start + self.seconds - utc
        if not 0 < left <= self.seconds:
            return target_kw
        ahead = target_kw * self.seen_seconds - self.kw_seconds
        most_extra_kw = max(_MOST_CATCH_UP_SHARE * target_kw, burst_kw)
        return max(target_kw + min(ahead / max(left, _LEAST_CATCH_UP_SECONDS), most_extra_kw), 0)


class HeldReadings:
    """Each reading of the grid meter holds until the next, or until it is stale."""

    def __init__(self, site: Site) -> None:
        self._longest = min(site.grid_meter.stale_seconds if site.grid_meter else inf, HOUR)
        self._since: Now | None = None
        self._power_kw = 0.0

    def ended_by(self, power_kw: float, now: Now) -> Iterator[tuple[float, float, float]]:
        """The start, the seconds and the power of the reading that a new one ends."""
        since, held_kw = self._since, self._power_kw
        self._since, self._power_kw = now, power_kw
        if since:
            yield since.utc, min(now.mono - since.mono, self._longest), held_kw


class DemandMeter:
    def __init__(self, site: Site) -> None:
        # By the charge's index and the month's number.
        # Plans read these on another thread, so they are replaced and never changed.
        self.peaks_kw: dict[tuple[int, int], float] = {}
        self.day_peaks_kw: dict[tuple[int, int], dict[date, float]] = {}
        charges = site.tariff.demand
        # Shortest first.
        self.intervals = [DemandInterval(m * MINUTE) for m in sorted({c.minutes for c in charges})]
        self._rates, self._readings = Rates(site), HeldReadings(site)
        ratchets = [charge.ratchet.months for charge in charges if charge.ratchet]
        # A year's peaks also say what the coming months will be like.
        self._kept_months = 1 + (max(12, *ratchets) if ratchets else 1)

    def measure(self, power_kw: float, now: Now) -> None:
        for start, seconds, last_kw in self._readings.ended_by(power_kw, now):
            for interval in self.intervals:
                self._count(interval, start, start + seconds, max(last_kw, 0))
        for interval in self.intervals:
            self._move(interval, now.utc)

    def so_far(self, now: Now) -> PeaksSoFar:
        return PeaksSoFar(self._rates, now.utc, self.peaks_kw, self.day_peaks_kw)

    def has_begun(self, now: Now) -> bool:
        """Whether any of a present interval has been metered."""
        return any(
            i.seen_seconds > 0 and 0 <= now.utc - i.start < i.seconds for i in self.intervals
        )

    def seconds_left(self, now: Now) -> float:
        """Until the next interval ends."""
        shortest = self.intervals[0]
        return shortest.seconds - (now.utc - shortest.start) % shortest.seconds

    def allowance_kw(self, target_kw: float, now: Now, burst_kw: float = 0.0) -> float:
        """The import that, kept up, ends each present interval on its target. It may pass the
        target by a quarter, or by `burst_kw`."""
        if target_kw == inf:
            return inf
        return min(
            (i.allowance_kw(target_kw, now.utc, burst_kw) for i in self.intervals),
            default=target_kw,
        )

    def _count(self, interval: DemandInterval, start: float, end: float, power_kw: float) -> None:
        while start < end:
            self._move(interval, start)
            until = min(end, interval.start + interval.seconds)
            interval.kw_seconds += power_kw * (until - start)
            interval.seen_seconds += until - start
            start = until

    def _move(self, interval: DemandInterval, utc: float) -> None:
        if 0 <= utc - interval.start < interval.seconds:
            return
        # What was not seen counts as nothing: a peak set too high would be paid for all month.
        if mean_kw := interval.kw_seconds / interval.seconds:
            opening = Steps(interval.start, 15 * MINUTE, 1)
            for charge, rule in enumerate(self._rates.tariff.demand):
                is_its_own = rule.minutes * MINUTE == interval.seconds
                if is_its_own and self._rates.demand_hours[charge].over(opening).item():
                    self._record(charge, interval.start, mean_kw)
        interval.start = interval_start(self._rates, interval.seconds, utc)
        interval.kw_seconds = interval.seen_seconds = 0.0

    def _record(self, charge: int, start: int, demand_kw: float) -> None:
        calendar, count = self._rates.calendar, self._rates.tariff.demand[charge].peaks
        key = _, month = charge, calendar.month_at(start).number
        if count > 1:
            day, by_day = calendar.date_at(start), self.day_peaks_kw.get(key, {})
            by_day = by_day | {day: max(demand_kw, by_day.get(day, 0))}
            recent = {
                (c, m): days for (c, m), days in self.day_peaks_kw.items() if abs(m - month) <= 1
            }
            self.day_peaks_kw = recent | {key: by_day}
            demand_kw = sum(sorted(by_day.values())[-count:]) / count
        if demand_kw > self.peaks_kw.get(key, 0):
            # Counted and not dated, so that a clock that runs years ahead cannot erase them all.
            kept = {month, *sorted({month, *(m for _, m in self.peaks_kw)})[-self._kept_months :]}
            peaks_kw = {(c, m): kw for (c, m), kw in self.peaks_kw.items() if m in kept}
            self.peaks_kw = peaks_kw | {key: demand_kw}
