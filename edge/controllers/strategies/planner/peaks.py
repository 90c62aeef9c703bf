"""The peak that a month will reach anyway, learned from what recent days could not avoid."""

from bisect import bisect_right
from collections import Counter
from datetime import date
from itertools import pairwise
from statistics import fmean

import numpy as np

from edge.common.series import bridged
from edge.controllers.optimisation.programme import Solver
from edge.controllers.optimisation.site_model import SiteModel, peak_name
from edge.controllers.plan import Past, Snapshot, past_days
from edge.site.model import Site
from edge.tariffs.blocks import price_above
from edge.tariffs.demand import DemandWindow, dearest_per_kw, demand_windows, least_billed_kw
from edge.tariffs.rates import Rates
from edge.timeline import HOUR, Steps

_CHANCES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_SLICE_CHANCES = np.linspace(0, 1, len(_CHANCES) + 1).tolist()
# Later days may all be lighter than the last ones. Cars gain by charging early under a likely
# peak, but a battery would only raise it to fill sooner.
_LEAST_CHANCE = 0.05
# A few days say little of a month: they count beside this many that needed nothing.
_DOUBT_DAYS = 3

# A day whose load is unknown for this share of it, or more, teaches nothing.
_MOST_UNKNOWN = 0.2
# So that a charge with no price for a kW still has its least peak found.
_LEAST_PER_KW = 1e-3
# More than a kWh can add to a quarter-hour's peak, so a past car is never left short to lower it.
_KW_PER_KWH = 5

NeededPeaks = tuple[float, ...]


class MonthlyPeaks:
    def __init__(self, site: Site, rates: Rates) -> None:
        self._site = site
        self._rates = rates
        self._past: Past | None = None
        self._needed_kw: dict[date, dict[int, float]] = {}
        self._levels_kw: dict[tuple[int, int], list[float]] = {}

    def priced_parts(self, window: DemandWindow, steps: Steps) -> list[DemandWindow]:
        """Those with a peak of their own that is paid by the kW."""
        if window.terms.steps and not any(block.price for block in window.blocks):
            return []
        return window.by_day(self._rates, steps) if window.terms.peaks > 1 else [window]

    def slices(self, window: DemandWindow, snapshot: Snapshot) -> tuple[list[float], list[float]]:
        """The widths of the peak's slices, and the share of `per_kw` that using each will cost.

        Up to what is paid for already that is nil. Above it, a kW costs its charge only if no later
        day of the month would have needed it too.
        """
        self._learn(snapshot.past)
        key = window.charge, window.month
        if key not in self._levels_kw:
            self._levels_kw[key] = self._levels(window, snapshot)
        so_far = max(snapshot.peaks.paid_kw(*key), snapshot.peaks.day_kw(*key, window.day))
        edges = [0.0, *(max(level, so_far) for level in self._levels_kw[key]), np.inf]
        chances = _SLICE_CHANCES
        if snapshot.batteries:
            edges, chances = [0.0, so_far, *edges[1:]], [0.0, _LEAST_CHANCE, *chances[1:]]
        if so_far == np.inf:
            return [np.inf], [0.0]
        if window.per_kw and not window.terms.has_plain_peak:
            edges, chances = self._repriced(window, snapshot, edges, chances)
        return [high - low for low, high in pairwise(edges)], chances

    def so_far_kw(self, snapshot: Snapshot) -> float:
        """The lowest import that is paid for among the charges that apply now."""
        step = Steps(snapshot.steps.start, snapshot.steps.seconds, 1)
        if not self._site.strategy.demand_weight:
            return np.inf
        peaks, calendar = snapshot.peaks, self._rates.calendar
        month, today = calendar.month_at(step.start).number, calendar.date_at(step.start)
        return min(
            (
                max(peaks.paid_kw(charge, month), peaks.day_kw(charge, month, today))
                for charge, hours in enumerate(self._rates.demand_hours)
                if hours.over(step).item()
            ),
            default=np.inf,
        )

    def days_left(self, window: DemandWindow, snapshot: Snapshot) -> int:
        calendar = self._rates.calendar
        return calendar.days_after(snapshot.now, calendar.month(window.month))

    def later_needs(self, window: DemandWindow, snapshot: Snapshot) -> dict[NeededPeaks, float]:
        """The highest needs that the month's later days may have, highest first, and the chance of
        each. They are those of each run of as many recent days."""
        needs, count = self._needs(window, snapshot), window.terms.peaks
        runs = np.add.outer(np.arange(len(needs)), np.arange(self.days_left(window, snapshot)))
        highest_kw = -np.sort(-np.take(needs, runs, mode="wrap"))[:, :count]
        counts = Counter([*map(tuple, highest_kw.tolist()), *[()] * _DOUBT_DAYS])
        return {needs_kw: times / counts.total() for needs_kw, times in counts.items()}

    def _needs(self, window: DemandWindow, snapshot: Snapshot) -> list[float]:
        self._learn(snapshot.past)
        return [day.get(window.charge, 0.0) for day in self._needed_kw.values()]

    def _levels(self, window: DemandWindow, snapshot: Snapshot) -> list[float]:
        """Quantiles of the greatest need among the month's later days. In a mean of n days, it is
        that among each nth part of them."""
        needs = self._needs(window, snapshot)
        days = self.days_left(window, snapshot) / window.terms.peaks
        if not needs or days < 1:
            return [0.0] * len(_CHANCES)
        levels: list[float] = np.quantile(needs, _CHANCES ** (1 / days)).tolist()
        return levels

    def _repriced(
        self, window: DemandWindow, snapshot: Snapshot, edges: list[float], chances: list[float]
    ) -> tuple[list[float], list[float]]:
        """With the slices cut where a tier begins, or the ratchet would raise a later month. A
        price that falls is taken not to, as a linear programme would use the cheaper kW first."""
        free_kw, ratchet = edges[1], window.terms.ratchet
        raises_kw = self._ratcheting_kw(window, snapshot, free_kw)
        cuts = {*edges[1:-1], *raises_kw, *(block.low for block in window.blocks)}
        lows = sorted(kw for kw in cuts if kw >= free_kw)
        shares = [0.0]
        for low in lows:
            months = 1 + (ratchet.share * bisect_right(raises_kw, low) if ratchet else 0)
            price = months * price_above(window.blocks, low) / window.terms.peaks
            chance = chances[bisect_right(edges, low) - 1]
            shares.append(max(chance * price / window.per_kw, shares[-1]))
        return [0.0, *lows, np.inf], shares

    def _ratcheting_kw(
        self, window: DemandWindow, snapshot: Snapshot, usual_kw: float
    ) -> list[float]:
        """For each later month, the peak above which this one would raise its bill. It is taken
        to be like the same month a year ago, or else like the mean of those known."""
        ratchet, peaks_kw = window.terms.ratchet, snapshot.peaks.months_kw
        if ratchet is None or window.month % 12 + 1 not in ratchet.set_in:
            return []
        known = {month: kw for (charge, month), kw in peaks_kw.items() if charge == window.charge}
        usual_kw = fmean([*(kw for month, kw in known.items() if month < window.month), usual_kw])
        raises_kw = []
        for month in range(window.month + 1, window.month + 1 + ratchet.months):
            if month % 12 + 1 in window.terms.months:
                least_kw = least_billed_kw(self._site.tariff, window.charge, month, peaks_kw)
                raises_kw.append(max(known.get(month - 12, usual_kw), least_kw) / ratchet.share)
        return sorted(raises_kw)

    def _learn(self, past: Past) -> None:
        if past is self._past:
            return
        known = self._needed_kw
        self._past, self._levels_kw, self._needed_kw = past, {}, {}
        first_arrival = min((stay.arrival for stay in past.stays), default=np.inf)
        for day, start, end in past_days(self._site, past):
            steps = Steps.covering(start, end, past.steps.seconds)
            base_kw = past.base_kw[past.steps.index(start) :][: steps.count]
            if np.isnan(base_kw).mean() < _MOST_UNKNOWN and (base_kw.any() or end > first_arrival):
                self._needed_kw[day] = known.get(day) or self._least_peaks(past, steps)

    def _least_peaks(self, past: Past, steps: Steps) -> dict[int, float]:
        """The day's peaks, had it been known in advance and begun with full batteries."""
        base_kw = bridged(past.base_kw[past.steps.index(steps.start) :][: steps.count])
        step_hours, free = np.full(steps.count, steps.hours), np.zeros(steps.count)
        model = SiteModel(step_hours, base_kw, free, extra_per_kwh=dearest_per_kw(self._rates))
        for number, stay in enumerate(past.stays):
            if stay.departure > max(steps.start, stay.arrival) and stay.arrival < steps.end:
                hours = steps.hours_between(stay.arrival, stay.departure)
                share = hours.sum() * HOUR / (stay.departure - stay.arrival)
                most_kw = stay.max_kw * hours / steps.hours
                model.stay(number, most_kw, stay.kwh * share, _KW_PER_KWH)
        for battery in self._site.batteries:
            model.battery(battery, battery.max_soc)
        model.grid_import()
        model.export(0)
        peaks = {
            w.charge: model.peak(peak_name(w), w.intervals, w.per_kw + _LEAST_PER_KW)
            for w in demand_windows(self._rates, steps)
        }
        solution = Solver().solve(model)
        return {charge: float(solution[peak][0]) for charge, peak in peaks.items()}
