"""The planner's programme for everything behind the meter. All that could be infeasible is soft."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edge.controllers.limiting.peak import RECENT_SECONDS
from edge.controllers.limits import Draw, Limit, draw_at_power
from edge.controllers.optimisation.costs import Costs
from edge.controllers.optimisation.programme import Indices
from edge.controllers.optimisation.site_model import (
    BatteryVariables,
    CarVariables,
    SiteModel,
    peak_name,
)
from edge.controllers.plan import Car, Snapshot
from edge.controllers.strategies.planner.arrivals import ExpectedCars
from edge.controllers.strategies.planner.batteries.policy import FOR_CARS
from edge.controllers.strategies.planner.batteries.valuation import Valuation
from edge.controllers.strategies.planner.batteries.worth import SURPRISE_HOURS, reserve_worth
from edge.controllers.strategies.planner.peaks import MonthlyPeaks
from edge.controllers.strategies.planner.waiting import (
    DEMAND_HOURS,
    haste_in_prices,
    risk_in_prices,
    start_cost_per_kw,
)
from edge.site.devices import Battery
from edge.site.model import Site
from edge.tariffs.demand import DemandWindow, dearest_per_kw, demand_windows
from edge.tariffs.rates import Rates
from edge.timeline import HOUR, MINUTE, Floats, Steps

# Shares of a typical price: the preference for an hour sooner, the least by which a purchase
# costs more than a sale earns, and the least that a battery must gain by discharging.
_IMPATIENCE, _LEAST_MARKUP, _LEAST_GAIN = 1e-3, 1e-4, 1e-3
# Cars that are only expected count for this much of those that are there.
_EXPECTED_PRIORITY = 0.5
# The reserve is valued in slices that end at these multiples of a usual error's energy.
_RESERVE_EDGES = np.array([0, 0.6, 1.5, 5])
_END_SLICES = 8
_MANY_CARS = 60
# A car that may charge for this share of a step is planned for all of it.
_MOSTLY = 0.75


class PlannedPeak(NamedTuple):
    """The import that a demand window is to stay under."""

    kw: float
    window: DemandWindow


class _PeakVariable(NamedTuple):
    window: DemandWindow
    total: Indices
    free_kw: float


class _Consumer(NamedTuple):
    """A car, or a battery as it charges."""

    id: str
    per_kw: Draw
    max_kw: float
    power: Indices


class PlannerModel(SiteModel):
    """A subclass may extend `add_grid` and `add_car`, which are called once, in that order."""

    def __init__(
        self,
        site: Site,
        rates: Rates,
        snapshot: Snapshot,
        costs: Costs,
        peaks: MonthlyPeaks,
        expected: Iterable[ExpectedCars],
        valuation: Valuation | None = None,
        extra_per_kwh: float = 0.0,
    ) -> None:
        steps, self._per_kw = snapshot.steps, costs.demand * dearest_per_kw(rates)
        super().__init__(
            steps.hours_left(snapshot.now),
            snapshot.base_kw,
            costs.bought,
            self._per_kw,
            extra_per_kwh,
            first_step=steps.start // steps.seconds,
        )
        self._site, self.snapshot, self._costs = site, snapshot, costs
        self.has_long_intervals = site.tariff.has_long_intervals
        self._delay = _IMPATIENCE * self.typical_per_kwh * self.waited_hours
        self._risk_kw = snapshot.risk_kw
        # The import that can be planned on, given the forecasts' error.
        self.safe_limit_kw: Floats = costs.limit_kw - self._risk_kw
        self._start_cost = start_cost_per_kw(costs.bought, snapshot) if snapshot.cars else 0

        if len(snapshot.cars) > _MANY_CARS:
            self.block_steps = HOUR // steps.seconds
        self.add_grid()
        self.cars = {car.id: self.add_car(car) for car in snapshot.cars}
        self.sun = self._sun()
        self.expected_cars = [self._expected_cars(group) for group in expected]
        self.batteries = {b.id: self._battery(b, soc) for b, soc in snapshot.batteries}
        self._permissions()
        self._circuits()
        windows = demand_windows(rates, steps) if costs.demand and site.tariff.demand else ()
        parts = (part for window in windows for part in peaks.priced_parts(window, steps))
        self._peaks = [self._peak(part, peaks) for part in parts]
        # What keeps each window under the capacity step that is chosen for it.
        self.step_peaks: list[PlannedPeak] = []
        if valuation:
            self._leftover(valuation)
        if valuation and self._peaks:
            self._reserve(valuation)

    def planned_peaks(self, solution: Floats) -> list[PlannedPeak]:
        return [
            PlannedPeak(max(float(solution[peak.total][0]), peak.free_kw), peak.window)
            for peak in self._peaks
        ] + self.step_peaks

    def add_grid(self) -> None:
        site, snapshot, costs = self._site, self.snapshot, self._costs
        limit_kw = np.maximum(self.safe_limit_kw, np.minimum(self.house_kw, costs.limit_kw))
        self.grid_import(limit_kw)
        if (beyond_kw := np.maximum(self.base_kw - limit_kw, 0)).any():
            self.overload(beyond_kw)
        # Were a sale worth more than a purchase, the programme would do both at once.
        self._earned = np.minimum(costs.sold, costs.bought - _LEAST_MARKUP * self.typical_per_kwh)
        export_kw = np.inf if site.general.export_limit_kw is None else site.general.export_limit_kw
        spare_kw = sum(b.max_discharge_kw for b, _ in snapshot.batteries if b.may_export)
        sold_kw = np.minimum(self.surplus_kw + spare_kw, export_kw)
        self.sold = self.export(self._earned, sold_kw)
        if site.curtailable:
            self.curtailment(np.minimum(costs.bought, 0), self.surplus_kw)
        elif export_kw < np.inf:
            spilled_kw = np.maximum(self.surplus_kw - export_kw, 0)
            self.curtailment(np.minimum(self._earned, 0), spilled_kw)

    def add_car(self, car: Car) -> CarVariables:
        snapshot = self.snapshot
        end = car.departure + car.spare_seconds
        stay = Steps.covering(snapshot.now, end, snapshot.steps.seconds)
        hours = stay.hours_between(snapshot.now, end)
        if car.mode == "now":
            per_kwh = self.penalty / 2 * np.arange(stay.count) / stay.count
        else:
            # The less time a car has to spare, the sooner it goes, which keeps the choices open.
            spare_hours = max(car.last_start - snapshot.now, 0) / HOUR
            per_kwh = self._delay[: stay.count] * (1 + 2 / (1 + spare_hours))
            per_kwh[0] -= car.is_charging * self._start_cost / snapshot.steps.hours
        if car.spread:
            risk = risk_in_prices(car, snapshot, self._site.learners.certainty)
            if self._site.cars_share_a_peak:
                risk += haste_in_prices(car, snapshot)
            per_kwh += risk[: stay.count] * (self.typical_per_kwh + self._per_kw / DEMAND_HOURS)
        if car.spare_seconds:
            # No price tempts a car into its time to spare, but that is better used than a new peak.
            per_kwh += (
                2
                * self.dearest_per_kwh
                * stay.hours_between(car.departure, end)
                / np.maximum(hours, 1e-9)
            )
        most_kw = np.full(stay.count, car.max_kw)
        if car.paused_until > snapshot.now:
            # The limiter will keep it waiting, so its room is better given to another.
            is_free = stay.hours_between(car.paused_until, end) >= _MOSTLY * hours
            most_kw *= is_free
        return self.car(car.id, most_kw, car.remaining_kwh, per_kwh, hours=hours)

    def _sun(self) -> dict[str, Indices]:
        """Cars in mode `solar` count on the surplus that is likely, at no cost."""
        snapshot, sun = self.snapshot, {}
        if cars := [car for car in snapshot.cars if car.mode == "solar"]:
            likely_kw = (-self.base_kw - self._risk_kw / 2).clip(0)
            shared = self.constraints("surplus", self.count, high=likely_kw)
            for car in cars:
                steps, power = self.cars[car.id].steps, self.cars[car.id].power
                most_kw = likely_kw[steps] * (likely_kw[steps] >= car.min_kw)
                reward = self.hours[steps] * -2 * self.dearest_per_kwh
                sun[car.id] = self.variables((car.id, "sun"), len(power), reward, high=most_kw)
                part = self.constraints((car.id, "sun"), len(power), low=0)
                self.add(part, power)
                self.add(part, sun[car.id], -1)
                self.add(shared[steps], sun[car.id])
        return sun

    def _expected_cars(self, group: ExpectedCars) -> CarVariables:
        steps = self.snapshot.steps
        first = steps.index(group.arrival)
        count = min(
            max(round((group.departure - group.arrival) / steps.seconds), 1), steps.count - first
        )
        most_kw = np.full(count, group.max_kw)
        delay = _EXPECTED_PRIORITY * self._delay[first : first + count]
        return self.car(
            group.name, most_kw, group.kwh, delay, first=first, priority=_EXPECTED_PRIORITY
        )

    def _battery(self, battery: Battery, soc: float) -> BatteryVariables:
        wear = self._costs.wear_per_kwh(battery)
        # At a negative price the programme would burn power by charging and discharging at once.
        losses = 1 / (battery.charge_efficiency * battery.discharge_efficiency) - 1
        discharge_per_kwh = (
            wear + _LEAST_GAIN * self.typical_per_kwh - np.minimum(self._earned, 0) * losses
        )
        # To level a load that swings, it must keep some of its power in hand.
        discharge_kw = max(
            battery.max_discharge_kw - self.snapshot.swing_kw / 2, battery.max_discharge_kw / 2
        )
        variables = self.battery(
            battery,
            soc,
            discharge_per_kwh,
            most_charge_kw=np.inf if battery.may_charge_from_grid else self.surplus_kw,
            most_discharge_kw=np.minimum(
                discharge_kw, np.inf if battery.may_charge_cars else self.house_kw
            ),
        )
        if self.cars and battery.may_charge_cars:
            # The house comes first: where it is all the same, the battery stays out of the cars.
            for_house = self.limit((battery.id, "house"), self.house_kw, [(1, variables.discharge)])
            cost = self.hours * FOR_CARS * self.typical_per_kwh
            self.add(for_house, self.variables((battery.id, "cars"), self.count, cost), -1)
        if battery.reserve_soc > battery.min_soc:
            reserve_kwh = battery.reserve_soc * battery.capacity_kwh
            kept = self.constraints((battery.id, "reserve"), self.count, low=reserve_kwh)
            self.add(kept, variables.level)
            per_kwh = self.hours * self.dearest_per_kwh
            self.add(kept, self.variables((battery.id, "lacking"), self.count, per_kwh))
        return variables

    def _leftover(self, valuation: Valuation) -> None:
        """What is stored at the horizon is worth its curve."""
        per_kwh = valuation.at_end.reshape(_END_SLICES, -1).mean(axis=1)
        slices = self.variables("left", _END_SLICES, -per_kwh, 0, valuation.size_kwh / _END_SLICES)
        left = self.constraints("left", 1, low=self._floor_kwh())
        self.add(left, slices, -1)
        for battery in self.batteries.values():
            self.add(left, battery.level[-1:])

    def _reserve(self, valuation: Valuation) -> None:
        """Under a demand charge, stored energy also insures against a load above its forecast."""
        per_kwh = np.zeros(self.count)
        for window, *_ in self._peaks:
            per_kwh[window.intervals] += window.per_kw * self._costs.demand / SURPRISE_HOURS
        error_kw = valuation.error_kw
        kept = self.constraints("reserve", self.count, low=self._floor_kwh())
        for battery in self.batteries.values():
            self.add(kept, battery.level)
        edges_kwh = _RESERVE_EDGES * error_kw * SURPRISE_HOURS
        chances = reserve_worth((edges_kwh[1:] + edges_kwh[:-1]) / 2, 0, error_kw)
        for number, (width_kwh, chance) in enumerate(zip(np.diff(edges_kwh), chances, strict=True)):
            worth = chance * per_kwh * self.hours
            self.add(
                kept, self.variables(("reserve", number), self.count, -worth, 0, width_kwh), -1
            )

    def _floor_kwh(self) -> float:
        return sum(min(b.min_soc, soc) * b.capacity_kwh for b, soc in self.snapshot.batteries)

    def _permissions(self) -> None:
        """Batteries that may not serve cars, or export, may not do so between them either."""
        batteries = [
            (battery, self.batteries[battery.id]) for battery, _ in self.snapshot.batteries
        ]
        if len(batteries) < 2:
            return
        for_house = [(not b.may_charge_cars, v.discharge) for b, v in batteries]
        from_sun = [(not b.may_charge_from_grid, v.charge) for b, v in batteries]
        for_export = [(-float(b.may_export), v.discharge) for b, v in batteries]
        self.limit("for the house", self.house_kw, for_house)
        self.limit("from the sun", self.surplus_kw, from_sun)
        self.limit("exported", self.surplus_kw, [(1, self.sold), *for_export])

    def _circuits(self) -> None:
        """Σ amps on a phase ≤ what other loads leave, wherever that could bind."""
        snapshot = self.snapshot
        consumers = [
            _Consumer(c.id, c.per_kw, c.max_kw, self.cars[c.id].power) for c in snapshot.cars
        ]
        consumers += [
            _Consumer(b.id, draw_at_power(b, 1), b.max_charge_kw, self.batteries[b.id].charge)
            for b, _ in snapshot.batteries
        ]
        for limit, room in snapshot.rooms.items():
            on_it = [(limit.of(c.per_kw), c) for c in consumers if c.id in limit.members]
            if sum(max(use, 0) * c.max_kw for use, c in on_it) > room:
                self._leave_minimums(limit, room)
                if not limit.is_power:
                    self.limit(limit, max(room, 0), ((use, c.power) for use, c in on_it))
            self._discharge(limit)

    def _discharge(self, limit: Limit) -> None:
        """A circuit carries no more outwards than inwards."""
        batteries = [
            (limit.of(draw_at_power(battery, 1)), battery)
            for battery, _ in self.snapshot.batteries
            if battery.id in limit.members and not limit.is_main
        ]
        if sum(use * battery.max_discharge_kw for use, battery in batteries) > limit.capacity:
            users = ((use, self.batteries[battery.id].discharge) for use, battery in batteries)
            self.limit((limit, "out"), limit.capacity, users)

    def _leave_minimums(self, limit: Limit, room: float) -> None:
        """The limiter never pauses a car in mode `now` for another, so nor may the plan."""
        cars = [car for car in self.snapshot.cars if car.id in limit.members]
        if taken := sum(car.min_kw * limit.of(car.per_kw) for car in cars if car.mode == "now"):
            others = ((limit.of(c.per_kw) * (c.mode != "now"), self.cars[c.id].power) for c in cars)
            self.limit((limit, "now"), max(room - taken, 0), others)

    def _peak(self, window: DemandWindow, peaks: MonthlyPeaks) -> _PeakVariable:
        widths_kw, chances = peaks.slices(window, self.snapshot)
        per_kw: Floats = np.multiply(chances, window.per_kw * self._costs.demand)
        # Each step is held under the peak, as what the interval has had so far is not known.
        steps, together = window.intervals, window.intervals.shape[1]
        if together > 1:
            steps = np.unique(steps)[:, None]
        excused_kw = np.zeros(len(steps))
        if window.terms.minutes * MINUTE > RECENT_SECONDS and steps[0, 0] == 0:
            # The load of the last minutes is only a part of so long an interval.
            excused_kw[0] = max(self.house_kw[0] - self.house_kw[:together].mean(), 0)
        total = self.peak(peak_name(window), steps, per_kw, widths_kw, excused_kw)
        return _PeakVariable(window, total, free_kw=widths_kw[0])
