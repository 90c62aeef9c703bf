"""What Xue's battery controllers share: the demand thresholds, and how far they must be lifted."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from edge.controllers.optimisation.costs import import_prices
from edge.controllers.plan import Past, Plan, PowerRange, Schedule, Snapshot
from edge.controllers.state.events import event_effects
from edge.controllers.strategies.rules import on_arrival
from edge.site.calendar import Timetable
from edge.site.devices import Battery
from edge.site.model import Site
from edge.tariffs.demand import demand_windows
from edge.tariffs.rates import Rates
from edge.timeline import DAY, Floats, Mask

# With no demand charge, the hours above this quantile of the price are the peak.
_DEAR_QUANTILE = 0.85
# The least lift is searched for on a grid of so many parts, which is refined so many times.
_GRID_PARTS, _REFINEMENTS = 16, 3


class Day(NamedTuple):
    """The steps ahead as one battery sees them. Powers are its share of the site's."""

    hours: Floats
    hour_of_day: Floats
    per_kwh: Floats
    is_event: Mask
    # Load and cars, less solar: as expected, and at the top of its band.
    net_kw: Floats
    high_kw: Floats
    solar_kw: Floats
    threshold_kw: Floats


class Decision(NamedTuple):
    power_kw: float
    reason: str
    # The import that the battery is to defend until the next plan.
    target_kw: float
    # Then a cloud lowers the power, rather than have it bought.
    is_from_surplus: bool = False


Controller = Callable[[Battery, float, Day], Decision]


class Thresholds:
    """Runs a controller on each battery, against the peaks that the tariff charges for."""

    def __init__(self, site: Site, rates: Rates) -> None:
        self._site, self._rates = site, rates
        self._clock = Timetable(site.zone, site.slot_seconds, lambda t: t.hour + t.minute / 60)
        self._past: Past | None = None
        self._presets_kw: list[float] = []

    def plan(self, snapshot: Snapshot, cars: dict[str, Schedule], controller: Controller) -> Plan:
        if not snapshot.batteries:
            return Plan(snapshot.steps, cars)
        day, schedules, target_kw = self._day(snapshot, cars), {}, 0.0
        capacity_kwh = sum(battery.capacity_kwh for battery, _ in snapshot.batteries)
        for battery, soc in snapshot.batteries:
            share = battery.capacity_kwh / capacity_kwh
            own = day._replace(
                net_kw=share * day.net_kw,
                high_kw=share * day.high_kw,
                solar_kw=share * day.solar_kw,
                threshold_kw=share * day.threshold_kw,
            )
            decision = controller(battery, soc, own)
            power_kw = min(max(decision.power_kw, -battery.max_discharge_kw), battery.max_charge_kw)
            power_range = PowerRange(0, power_kw) if decision.is_from_surplus else None
            # The second step bridges the wait for the next plan.
            schedules[battery.id] = Schedule(
                np.full(2, power_kw), decision.reason, power_range=power_range
            )
            target_kw += decision.target_kw
        return Plan(snapshot.steps, cars, schedules, peak_target_kw=target_kw)

    def _day(self, snapshot: Snapshot, cars: dict[str, Schedule]) -> Day:
        steps, net_kw = snapshot.steps, snapshot.base_kw
        for schedule in cars.values():
            net_kw[: len(schedule.power_kw)] += schedule.power_kw
        extra_per_kwh, limit_kw = event_effects(snapshot.events, steps)
        per_kwh = import_prices(self._rates, snapshot) + extra_per_kwh
        is_critical = self._rates.critical_peak.over(steps) > 0
        is_event = is_critical | (extra_per_kwh > 0) | (limit_kw < inf)
        limit_kw = np.minimum(limit_kw, self._site.general.import_limit_kw or inf)
        whole = Day(
            hours=steps.hours_left(snapshot.now),
            hour_of_day=self._clock.over(steps),
            per_kwh=per_kwh,
            is_event=is_event,
            net_kw=net_kw,
            high_kw=net_kw + snapshot.risk_kw,
            solar_kw=snapshot.solar.mean,
            threshold_kw=np.minimum(self._thresholds_kw(snapshot, per_kwh), limit_kw),
        )
        return Day._make(values[: DAY // steps.seconds] for values in whole)

    def _thresholds_kw(self, snapshot: Snapshot, per_kwh: Floats) -> Floats:
        """In each step the lowest among the charges that apply: its preset, or its peak so far."""
        steps, rates = snapshot.steps, self._rates
        if not rates.demand_hours:
            # No peak is billed, so what is worth avoiding is any import in the dearest hours.
            is_dear = per_kwh >= np.quantile(per_kwh, _DEAR_QUANTILE)
            return np.where(is_dear, 0, inf)
        if snapshot.past is not self._past:
            self._past = snapshot.past
            self._presets_kw = [self._preset_kw(self._past, hours) for hours in rates.demand_hours]
        thresholds_kw = np.full(steps.count, inf)
        for window in demand_windows(rates, steps):
            paid_kw = snapshot.peaks.paid_kw(window.charge, window.month)
            level_kw, within = (max(self._presets_kw[window.charge], paid_kw), window.intervals)
            thresholds_kw[within] = np.minimum(thresholds_kw[within], level_kw)
        return thresholds_kw

    def _preset_kw(self, past: Past, hours: Timetable) -> float:
        """The mean of what past days could have been held to: low, as a threshold only rises."""
        per_day, batteries = DAY // past.steps.seconds, self._site.batteries
        within_kw = np.where(hours.over(past.steps) > 0, np.nan_to_num(past.base_kw), 0)
        days = [d for d in within_kw[len(within_kw) % per_day :].reshape(-1, per_day) if d.any()]
        capacity_kwh = sum(battery.capacity_kwh for battery in batteries)
        step_hours = np.full(per_day, past.steps.hours)
        held_kw = sum(
            lowest_lift_kw(b, b.max_soc, day_kw * b.capacity_kwh / capacity_kwh, step_hours)
            for b in batteries
            for day_kw in days
        )
        return held_kw / max(len(days), 1)


class BatteryStrategy:
    """A controller knows only load, so the cars charge on arrival and count as load."""

    controller: Controller

    def __init__(self, site: Site) -> None:
        self._thresholds = Thresholds(site, Rates(site))

    def plan(self, snapshot: Snapshot) -> Plan:
        return self._thresholds.plan(snapshot, on_arrival(snapshot), self.controller)


def stored_kwh(battery: Battery, soc: float) -> float:
    """What it could deliver."""
    return max(soc - battery.floor_soc, 0) * battery.capacity_kwh * battery.discharge_efficiency


def lowest_lift_kw(
    battery: Battery,
    soc: float,
    excess_kw: Floats,
    hours: Floats,
    kept_kwh: float = 0,
    refill_kw: float = 0,
) -> float:
    """The least rise in a threshold at which the battery lasts, given the load's excess over it.

    >>> battery = Battery(id="b", capacity_kwh=10, max_charge_kw=9, max_discharge_kw=9,
    ...                   discharge_efficiency=1, min_soc=0)
    >>> round(lowest_lift_kw(battery, 0.6, np.array([2.0, 8, 4]), np.ones(3)), 1)
    3.0
    """
    have_kwh = stored_kwh(battery, soc)
    room_kwh = max(stored_kwh(battery, battery.max_soc) - have_kwh, 0)
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    low, high = 0.0, float(excess_kw.max(initial=0))
    for _ in range(_REFINEMENTS):
        lifts = np.linspace(low, high, _GRID_PARTS + 1)
        drain_kw = (excess_kw - lifts[:, None]).clip(-refill_kw, battery.max_discharge_kw)
        used = np.cumsum(np.where(drain_kw > 0, drain_kw, drain_kw * round_trip) * hours, axis=1)
        # What would overfill it is not there to be used later.
        used -= np.minimum(np.minimum.accumulate(used, axis=1) + room_kwh, 0)
        fails = int((used.max(axis=1) > max(have_kwh - kept_kwh, 0) + 1e-9).sum())
        if not fails:
            return low
        low, high = float(lifts[fails - 1]), float(lifts[min(fails, _GRID_PARTS)])
    return high


def leading(mask: Mask) -> slice:
    """The steps from now until the mask first fails."""
    return slice(int(np.append(mask, False).argmin()))
