"""The planner's programme for everything behind the meter. All that could be infeasible is soft."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from edge.controllers.limiting.peak import RECENT_SECONDS
from edge.controllers.limits import Limit, draw_at_power
from edge.controllers.optimisation.costs import Costs
from edge.controllers.optimisation.programme import Indices
from edge.controllers.optimisation.site_model import BatteryVariables, CarVariables, SiteModel
from edge.controllers.plan import Car, Snapshot
from edge.controllers.strategies.planner.arrivals import ExpectedCars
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

# The preference for an hour sooner, as a share of a typical price.
_IMPATIENCE = 1e-3
# The reserve is valued in slices that end at these multiples of a usual error's energy.
_RESERVE_EDGES = np.array([0, 0.6, 1.5, 5])
_END_SLICES = 8
_MANY_CARS = 60
# A car that may charge for this share of a step is planned for all of it.
_MOSTLY = 0.75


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
    ) -> None:
        steps, self.base_kw = snapshot.steps, snapshot.base_kw
        self._house_kw = np.maximum(self.base_kw, 0)
        self._surplus_kw = self._house_kw - self.base_kw
        hours = steps.hours_left(snapshot.now)
        super().__init__(hours, self.base_kw, steps.start // steps.seconds)
        self._site, self.snapshot, self._costs = site, snapshot, costs
        self.typical_per_kwh, self.has_long_intervals = (
            costs.typical_per_kwh,
            site.tariff.has_long_intervals,
        )
        self._per_kw = costs.demand * dearest_per_kw(rates)
        self._dearest = float(abs(costs.bought).max()) + self.typical_per_kwh
        # Above any saving, so that the departure comes first and the limits before that.
        self.penalty = 2 * (self._dearest + self._per_kw / steps.hours)
        self._delay = _IMPATIENCE * self.typical_per_kwh * (hours.cumsum() - hours)
        self._risk_kw = snapshot.risk_kw
        # The import that can be planned on, given the forecasts' error.
        self.safe_limit_kw: Floats = costs.limit_kw - self._risk_kw
        self._start_cost = start_cost_per_kw(costs.bought, snapshot) if snapshot.cars else 0

        if len(snapshot.cars) > _MANY_CARS:
            self.block_steps = HOUR // steps.seconds
        self.add_grid()
        self.cars = {car.id: self.add_car(car) for car in snapshot.cars}
        self.sun = self._sun()
        self.expected_cars = [self._expected_cars(allowance) for allowance in expected]
        self.batteries = {b.id: self._battery(b, soc) for b, soc in snapshot.batteries}
        self._permissions()
        self._circuits()
        windows = demand_windows(rates, steps) if costs.demand and site.tariff.demand else ()
        parts = (part for window in windows for part in peaks.priced_parts(window, steps))
        self.peaks = [(part, *self._peak(part, peaks)) for part in parts]
        # The import that keeps each window under the capacity step that is chosen for it.
        self.ceilings: list[tuple[float, DemandWindow]] = []
        if valuation:
            self._leftover(valuation)
        if valuation and self.peaks:
            self._reserve(valuation)

    def planned_peaks(self, solution: Floats) -> list[tuple[float, DemandWindow]]:
        """The import that each window is to stay under."""
        peaks = [(max(float(solution[peak][0]), free_kw), w) for w, peak, free_kw in self.peaks]
        return peaks + self.ceilings

    def add_grid(self) -> None:
        site, snapshot, costs = self._site, self.snapshot, self._costs
        limit_kw = np.maximum(self.safe_limit_kw, np.minimum(self._house_kw, costs.limit_kw))
        self.bought = self.supply("bought", costs.bought, limit_kw)
        self.imports = [self.bought]
        if (beyond_kw := np.maximum(self.base_kw - limit_kw, 0)).any():
            self.imports.append(self.supply("over", 2 * self.penalty, beyond_kw))
        # Were a sale worth more than a purchase, the programme would do both at once.
        self._earned = np.minimum(costs.sold, costs.bought - 1e-4 * self.typical_per_kwh)
        export_kw = np.inf if site.general.export_limit_kw is None else site.general.export_limit_kw
        spare_kw = sum(b.max_discharge_kw for b, _ in snapshot.batteries if b.may_export)
        sold_kw = np.minimum(self._surplus_kw + spare_kw, export_kw)
        self.sold = self.export("sold", self._earned, sold_kw)
        if site.curtailable:
            self.export("curtailed", np.minimum(costs.bought, 0), self._surplus_kw)
        elif export_kw < np.inf:
            spilled_kw = np.maximum(self._surplus_kw - export_kw, 0)
            self.export("curtailed", np.minimum(self._earned, 0), spilled_kw)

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
                2 * self._dearest * stay.hours_between(car.departure, end) / np.maximum(hours, 1e-9)
            )
        most_kw = np.full(stay.count, car.max_kw)
        if car.paused_until > snapshot.now:
            # The limiter will keep it waiting, so its room is better given to another.
            is_free = stay.hours_between(car.paused_until, end) >= _MOSTLY * hours
            most_kw *= is_free
        return self.car(car.id, 0, most_kw, car.remaining_kwh, self.penalty, per_kwh, hours)

    def _sun(self) -> dict[str, Indices]:
        """Cars in mode `solar` count on the surplus that is likely, at no cost."""
        snapshot, sun = self.snapshot, {}
        if cars := [car for car in snapshot.cars if car.mode == "solar"]:
            likely_kw = (-self.base_kw - self._risk_kw / 2).clip(0)
            shared = self.constraints("surplus", self.count, high=likely_kw)
            for car in cars:
                steps, power = self.cars[car.id][:2]
                most_kw = likely_kw[steps] * (likely_kw[steps] >= car.min_kw)
                reward = self.hours[steps] * -2 * self._dearest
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
        return self.car(
            group.name,
            first,
            most_kw,
            group.kwh,
            self.penalty / 2,
            self._delay[first : first + count] / 2,
        )

    def _battery(self, battery: Battery, soc: float) -> BatteryVariables:
        wear = self._costs.wear_per_kwh(battery)
        # At a negative price the programme would burn power by filling and draining at once.
        losses = 1 / (battery.charge_efficiency * battery.discharge_efficiency) - 1
        discharge_per_kwh = (
            wear + 1e-3 * self.typical_per_kwh - np.minimum(self._earned, 0) * losses
        )
        # To level a load that swings, it must keep some of its power in hand.
        discharge_kw = max(
            battery.max_discharge_kw - self.snapshot.swing_kw / 2, battery.max_discharge_kw / 2
        )
        variables = self.battery(
            battery,
            soc,
            discharge_per_kwh,
            most_charge_kw=np.inf if battery.may_charge_from_grid else self._surplus_kw,
            most_discharge_kw=np.minimum(
                discharge_kw, np.inf if battery.may_charge_cars else self._house_kw
            ),
        )
        if self.cars and battery.may_charge_cars:
            # The house comes first: where it is all the same, the battery stays out of the cars.
            for_house = self.constraints((battery.id, "house"), self.count, high=self._house_kw)
            self.add(for_house, variables.discharge)
            cost = self.hours * 0.01 * self.typical_per_kwh
            self.add(for_house, self.variables((battery.id, "cars"), self.count, cost), -1)
        if battery.reserve_soc > battery.min_soc:
            reserve_kwh = battery.reserve_soc * battery.capacity_kwh
            kept = self.constraints((battery.id, "reserve"), self.count, low=reserve_kwh)
            self.add(kept, variables.level)
            per_kwh = self.hours * self._dearest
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
        for window, *_ in self.peaks:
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
        for_house = self.constraints("for the house", self.count, high=self._house_kw)
        from_sun = self.constraints("from the sun", self.count, high=self._surplus_kw)
        exported = self.constraints("exported", self.count, high=self._surplus_kw)
        self.add(exported, self.sold)
        for battery, variables in batteries:
            self.add(for_house, variables.discharge, not battery.may_charge_cars)
            self.add(from_sun, variables.charge, not battery.may_charge_from_grid)
            self.add(exported, variables.discharge, -float(battery.may_export))

    def _circuits(self) -> None:
        """Σ amps on a phase ≤ what other loads leave, wherever that could bind."""
        snapshot = self.snapshot
        users = [(c.id, c.per_kw, c.max_kw, self.cars[c.id].power) for c in snapshot.cars]
        users += [
            (b.id, draw_at_power(b, 1), b.max_charge_kw, self.batteries[b.id].charge)
            for b, _ in snapshot.batteries
        ]
        for limit, room in snapshot.rooms.items():
            on_it = [
                (limit.of(use), kw, power) for n, use, kw, power in users if n in limit.members
            ]
            if sum(max(use, 0) * kw for use, kw, _ in on_it) > room:
                self._leave_minimums(limit, room)
                if not limit.is_power:
                    rows = self.constraints(limit, self.count, high=max(room, 0))
                    for use, _, power in on_it:
                        self.add(rows[: len(power)], power, use)
            self._discharge(limit)

    def _discharge(self, limit: Limit) -> None:
        """A circuit carries no more outwards than inwards."""
        batteries = [
            (limit.of(draw_at_power(battery, 1)), battery)
            for battery, _ in self.snapshot.batteries
            if battery.id in limit.members and not limit.is_main
        ]
        if sum(use * battery.max_discharge_kw for use, battery in batteries) > limit.capacity:
            rows = self.constraints((limit, "out"), self.count, high=limit.capacity)
            for use, battery in batteries:
                self.add(rows, self.batteries[battery.id].discharge, use)

    def _leave_minimums(self, limit: Limit, room: float) -> None:
        """The limiter never pauses a car in mode `now` for another, so nor may the plan."""
        cars = [car for car in self.snapshot.cars if car.id in limit.members]
        if taken := sum(car.min_kw * limit.of(car.per_kw) for car in cars if car.mode == "now"):
            rows = self.constraints((limit, "now"), self.count, high=max(room - taken, 0))
            for car in cars:
                power = self.cars[car.id].power
                self.add(rows[: len(power)], power, limit.of(car.per_kw) * (car.mode != "now"))

    def _peak(self, window: DemandWindow, peaks: MonthlyPeaks) -> tuple[Indices, float]:
        widths_kw, chances = peaks.slices(window, self.snapshot)
        per_kw: Floats = np.multiply(chances, window.per_kw * self._costs.demand)
        # Each step is held under the peak, as what the interval has had so far is not known.
        if (together := window.intervals.shape[1]) > 1:
            window = replace(window, intervals=np.unique(window.intervals)[:, None])
        excused_kw = np.zeros(len(window.intervals))
        if window.terms.minutes * MINUTE > RECENT_SECONDS and window.intervals[0, 0] == 0:
            # The load of the last minutes is only a part of so long an interval.
            excused_kw[0] = max(self._house_kw[0] - self._house_kw[:together].mean(), 0)
        return self.peak(window, self.imports, per_kw, widths_kw, excused_kw), widths_kw[0]
