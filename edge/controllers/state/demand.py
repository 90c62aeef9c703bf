"""Meters the quarter-hours as the utility does, and keeps each month's peaks."""

from math import inf

from edge.site.model import Site
from edge.tariffs.bill import DEMAND_SECONDS
from edge.tariffs.rates import Rates
from edge.timeline import Now, Steps


class DemandMeter:
    def __init__(self, site: Site) -> None:
        self.peaks_kw: dict[tuple[int, int], float] = {}
        self._rates = Rates(site)
        self._stale_seconds = site.grid_meter.stale_seconds if site.grid_meter else inf
        self._start = 0
        self._kw_seconds = self._seconds = 0.0
        self._last: tuple[Now, float] | None = None

    def measure(self, power_kw: float, now: Now) -> None:
        if self._last:
            then, last_kw = self._last
            seconds = min(now.mono - then.mono, self._stale_seconds, 4 * DEMAND_SECONDS)
            self._count(then.utc, then.utc + seconds, max(last_kw, 0))
        self._move_to(now.utc)
        self._last = now, power_kw

    def has_begun(self, now: Now) -> bool:
        """Whether any of the present quarter-hour has been metered."""
        return self._seconds > 0 and 0 <= now.utc - self._start < DEMAND_SECONDS

    def allowance_kw(self, target_kw: float, now: Now) -> float:
        """The import that, kept up, ends this quarter-hour on its target."""
        left = self._start + DEMAND_SECONDS - now.utc
        if target_kw == inf or not 0 < left <= DEMAND_SECONDS:
            return target_kw
        ahead = target_kw * self._seconds - self._kw_seconds
        # Making up for much in the last seconds would only swing the battery about.
        return max(target_kw + min(ahead / max(left, 60), 0.25 * target_kw), 0)

    def _count(self, start: float, end: float, power_kw: float) -> None:
        while start < end:
            self._move_to(start)
            until = min(end, self._start + DEMAND_SECONDS)
            self._kw_seconds += power_kw * (until - start)
            self._seconds += until - start
            start = until

    def _move_to(self, utc: float) -> None:
        start = int(utc // DEMAND_SECONDS) * DEMAND_SECONDS
        if start == self._start:
            return
        # What was not seen counts as nothing: a peak set too high would be paid for all month.
        if mean_kw := self._kw_seconds / DEMAND_SECONDS:
            quarter = Steps(self._start, DEMAND_SECONDS, 1)
            month = round(self._rates.months.over(quarter).item())
            for charge, hours in enumerate(self._rates.demand_hours):
                if mean_kw > self.peaks_kw.get((charge, month), 0) and hours.over(quarter).item():
                    kept = {key: kw for key, kw in self.peaks_kw.items() if key[1] >= month - 1}
                    self.peaks_kw = kept | {(charge, month): mean_kw}
        self._start, self._kw_seconds, self._seconds = start, 0.0, 0.0
