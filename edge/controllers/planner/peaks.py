"""The peak that a month will reach anyway, learned from what recent days could not avoid."""

from calendar import monthrange
from datetime import date
from itertools import pairwise

import numpy as np

from edge.controllers.equations import SiteEquations
from edge.controllers.plan import Past, Situation
from edge.controllers.planner.days import past_days
from edge.controllers.programme import Solver
from edge.series import bridged
from edge.site.model import Site
from edge.tariffs.bill import DemandWindow, demand_windows
from edge.tariffs.rates import Rates
from edge.timeline import HOUR, Steps, stamp

_CHANCES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_SLICE_CHANCES = np.linspace(0, 1, len(_CHANCES) + 1).tolist()
# Later days may all be lighter than the last ones. Cars gain by charging early under a likely
# peak, but a battery would only raise it to fill sooner.
_LEAST_CHANCE = 0.05


class MonthlyPeaks:
    def __init__(self, site: Site, rates: Rates) -> None:
        self._site = site
        self._rates = rates
        self._past: Past | None = None
        self._needed_kw: dict[date, dict[int, float]] = {}
        self._levels_kw: dict[tuple[int, int], list[float]] = {}

    def slices(self, window: DemandWindow, situation: Situation) -> tuple[list[float], list[float]]:
        """The widths of the peak's slices, and the chance that using each raises the bill.

        Up to the peak so far that chance is nil. Above it, a kW costs its charge only if no later
        day of the month would have needed it too.
        """
        if situation.past is not self._past:
            self._learn(situation.past)
        key = window.charge, window.month
        if key not in self._levels_kw:
            self._levels_kw[key] = self._levels(window, situation.now)
        so_far = situation.peaks_kw.get(key, 0.0)
        edges = [0.0, *(max(level, so_far) for level in self._levels_kw[key]), np.inf]
        chances = _SLICE_CHANCES
        if situation.batteries:
            edges, chances = [0.0, so_far, *edges[1:]], [0.0, _LEAST_CHANCE, *chances[1:]]
        return [high - low for low, high in pairwise(edges)], chances

    def so_far_kw(self, situation: Situation) -> float:
        """The lowest of the month's peaks among the charges that apply now."""
        step = Steps(situation.steps.start, situation.steps.seconds, 1)
        if not self._site.strategy.demand_weight:
            return np.inf
        month = round(self._rates.months.over(step).item())
        return min(
            (
                situation.peaks_kw.get((charge, month), 0.0)
                for charge, hours in enumerate(self._rates.demand_hours)
                if hours.over(step).item()
            ),
            default=np.inf,
        )

    def _levels(self, window: DemandWindow, now: float) -> list[float]:
        """Quantiles of the greatest need among the month's later days."""
        today = stamp(now, self._site.zone).date()
        year, month = divmod(window.month, 12)
        days_left = monthrange(year, month + 1)[1] - today.day * (month + 1 == today.month)
        needs = [day.get(window.charge, 0.0) for day in self._needed_kw.values()]
        if not needs or days_left < 1:
            return [0.0] * len(_CHANCES)
        levels: list[float] = np.quantile(needs, _CHANCES ** (1 / days_left)).tolist()
        return levels

    def _learn(self, past: Past) -> None:
        known = self._needed_kw
        self._past, self._levels_kw, self._needed_kw = past, {}, {}
        first_arrival = min((stay.arrival for stay in past.stays), default=np.inf)
        for day, start, end in past_days(self._site, past):
            steps = Steps.covering(start, end, past.steps.seconds)
            base_kw = past.base_kw[past.steps.index(start) :][: steps.count]
            if np.isnan(base_kw).mean() < 0.2 and (base_kw.any() or end > first_arrival):
                self._needed_kw[day] = known.get(day) or self._least_peaks(past, steps)

    def _least_peaks(self, past: Past, steps: Steps) -> dict[int, float]:
        """The day's peaks, had it been known in advance and begun with full batteries."""
        base_kw = bridged(past.base_kw[past.steps.index(steps.start) :][: steps.count])
        model = SiteEquations(np.full(steps.count, steps.hours), base_kw)
        penalty = 10 * (1 + sum(charge.per_kw for charge in self._site.tariff.demand))
        for number, stay in enumerate(past.stays):
            if stay.departure > max(steps.start, stay.arrival) and stay.arrival < steps.end:
                hours = steps.hours_between(stay.arrival, stay.departure)
                share = hours.sum() * HOUR / (stay.departure - stay.arrival)
                first, last = np.flatnonzero(hours)[[0, -1]]
                most_kw = stay.max_kw * hours[first : last + 1] / steps.hours
                model.car(number, first, most_kw, stay.kwh * share, penalty)
        for battery in self._site.batteries:
            model.battery(battery, battery.max_soc)
        bought = model.supply("bought", 0)
        model.outlet("sold", 0)
        windows = list(demand_windows(self._rates, steps))
        peaks = {w.charge: model.peak(w, [bought], w.per_kw + 1e-3) for w in windows}
        solution = Solver().solve(model)
        return {charge: float(solution[peak][0]) for charge, peak in peaks.items()}
