"""The game's baseline: the cars' optimal power on recent days of the same kind, on average."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from edge.common.series import bridged
from edge.controllers.optimisation.costs import typical_price
from edge.controllers.optimisation.programme import Solver
from edge.controllers.optimisation.site_model import TIE_BREAK, SiteModel, peak_name
from edge.controllers.plan import Past, PastStay, Snapshot, past_days
from edge.controllers.strategies.fleet.needs import needs_of
from edge.controllers.strategies.fleet.supply import SupplyCurve
from edge.site.model import Site
from edge.tariffs.demand import demand_windows
from edge.tariffs.rates import Rates
from edge.timeline import DAY, HOUR, Floats, Steps, midnight, stamp

_SLOT = 900
_SLOTS = DAY // _SLOT
# A moving mean over an hour.
_HOUR_WEIGHTS = np.array([1, 2, 2, 2, 1]) / 8
# The least and the most that the usual power is multiplied by.
_THETA = 0.8, 1.2
_SOLVER_SECONDS = 4


class _PastDay(NamedTuple):
    stays: tuple[PastStay, ...]
    # By the time of day: the optimal power, and Σ energy still needed / time left.
    profiles_kw: Floats
    peaks_kw: dict[int, float]


class BaselineProfile:
    def __init__(self, site: Site, rates: Rates) -> None:
        self._site, self._rates = site, rates
        self._past: Past | None = None
        self._days: dict[date, _PastDay] = {}
        self._by_kind: dict[bool, Floats] = {}

    def over(self, steps: Steps, snapshot: Snapshot, supply: SupplyCurve) -> Floats:
        """Adjusted by θ, the ratio of what the cars ask now to what they usually ask."""
        if snapshot.past is not self._past:
            self._learn(snapshot)
        power_kw, asked_kw = self._usual(steps)
        if not asked_kw[0]:
            return _optimum_now(steps, snapshot, supply) if snapshot.cars else power_kw
        cars, now = snapshot.cars, snapshot.now
        now_kw = sum(min(c.remaining_kwh * HOUR / (c.departure - now), c.max_kw) for c in cars)
        adjusted_kw: Floats = power_kw * np.clip(now_kw / asked_kw[0], *_THETA)
        return np.minimum(adjusted_kw, supply.room_kw)

    def _usual(self, steps: Steps) -> Floats:
        zone, usual = self._site.zone, np.zeros((2, steps.count))
        day, middles = stamp(steps.start, zone).date(), steps.starts + steps.seconds / 2
        while (start := midnight(day, zone)) < steps.end:
            slots = ((middles[middles >= start] - start) // _SLOT).astype(int) % _SLOTS
            known = self._by_kind.get(self._site.is_rest_day(day))
            usual[:, middles >= start] = 0 if known is None else known[:, slots]
            day += timedelta(1)
        return usual

    def _learn(self, snapshot: Snapshot) -> None:
        past, known = snapshot.past, self._days
        self._past, self._days, self._by_kind = past, {}, {}
        first_arrival = min((stay.arrival for stay in past.stays), default=np.inf)
        for day, start, end in reversed(list(past_days(self._site, past))):
            stays = tuple(s for s in past.stays if start <= s.arrival < min(end, s.departure))
            if day in known and known[day].stays == stays:
                self._days[day] = known[day]
            elif end > first_arrival:
                self._days[day] = self._optimise(start, stays, snapshot)
        for kind in (False, True):
            alike = [d for day, d in self._days.items() if self._site.is_rest_day(day) == kind]
            if alike:
                mean = np.mean([day.profiles_kw for day in alike], axis=0)
                shifted = [np.roll(mean, shift, axis=1) for shift in range(-2, 3)]
                self._by_kind[kind] = np.tensordot(_HOUR_WEIGHTS, shifted, 1)

    def _optimise(self, start: int, stays: tuple[PastStay, ...], snapshot: Snapshot) -> _PastDay:
        """Equation 3.17 for one day's arrivals. Peaks that earlier days needed are paid for."""
        if not stays:
            return _PastDay(stays, np.zeros((2, _SLOTS)), {})
        steps, past = Steps(start, _SLOT, 2 * _SLOTS), snapshot.past
        at = ((steps.starts - past.steps.start) // past.steps.seconds).astype(int)
        base_kw = _filled(past.base_kw[at.clip(0, past.steps.count - 1)])
        per_kwh = self._rates.retail_prices(steps, _filled(snapshot.prices.over(steps)))
        hours, windows = np.full(steps.count, steps.hours), list(demand_windows(self._rates, steps))
        weight, delay = self._site.strategy.demand_weight, _delay(hours, typical_price(per_kwh))
        model = SiteModel(hours, base_kw, per_kwh + delay, sum(weight * w.per_kw for w in windows))
        bought = model.grid_import(
            np.maximum(self._site.general.import_limit_kw or np.inf, base_kw)
        )
        model.export(np.minimum(per_kwh, 0), model.surplus_kw)
        for window in windows:
            paid_kw = max(
                (d.peaks_kw.get(window.charge, 0) for d in self._days.values()), default=0
            )
            model.peak_above(peak_name(window), window.intervals, weight * window.per_kw, paid_kw)
        cars = []
        for number, stay in enumerate(stays):
            there = steps.hours_between(stay.arrival, stay.departure) / steps.hours
            cars.append(model.stay(number, stay.max_kw * there, stay.kwh))
        solution = Solver(_SOLVER_SECONDS).solve(model)
        total_kw, asked_kw = np.zeros((2, steps.count))
        for car in cars:
            power_kw = solution[car.power]
            total_kw[car.steps] += power_kw
            to_come = power_kw[::-1].cumsum() / np.arange(1, len(power_kw) + 1)
            asked_kw[car.steps] += to_come[::-1]
        # What runs into the second day counts at the same time of day.
        profiles_kw = np.reshape([total_kw, asked_kw], (2, -1, _SLOTS)).sum(axis=1)
        peaks_kw = {window.charge: window.peak_kw(solution[bought]) for window in windows}
        return _PastDay(stays, profiles_kw, peaks_kw)


def _optimum_now(steps: Steps, snapshot: Snapshot, supply: SupplyCurve) -> Floats:
    """Where the past has no car at this time of day, the cars that are here are all there is."""
    needs = needs_of(snapshot.cars, steps, snapshot.now)
    per_kwh = supply.per_kwh + _delay(needs.hours, supply.typical_per_kwh)
    model = SiteModel(needs.hours, supply.base_kw, per_kwh, sum(p.per_kw for p in supply.peaks))
    model.grid_import(np.maximum(supply.base_kw + supply.room_kw, 0))
    model.export(0 if supply.export_per_kwh is None else supply.export_per_kwh, model.surplus_kw)
    for number, peak in enumerate(supply.peaks):
        model.peak_above(number, peak.steps[:, None], peak.per_kw, peak.paid_kw)
    cars = model.fleet_power("power", model.fleet(needs.least_kwh), needs.most_kw)
    total_kw: Floats = cars.power_kw(Solver(_SOLVER_SECONDS).solve(model)).sum(axis=0)
    return total_kw


def _delay(hours: Floats, typical_per_kwh: float) -> Floats:
    return TIE_BREAK * typical_per_kwh * np.cumsum(hours)


def _filled(values: Floats) -> Floats:
    return np.zeros(len(values)) if np.isnan(values).all() else bridged(values)
