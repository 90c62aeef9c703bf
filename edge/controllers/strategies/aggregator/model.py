"""Clairand's equations 14 to 17, laid over the planner's programme for the site.

A kWh that misses a departure costs most, then one that misses a quote, then one over the ceiling.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from edge.controllers.optimisation.costs import Ceiling, Costs
from edge.controllers.optimisation.programme import Indices
from edge.controllers.optimisation.site_model import CarVariables
from edge.controllers.plan import Car, Snapshot
from edge.controllers.strategies.planner.arrivals import ExpectedCars
from edge.controllers.strategies.planner.batteries.valuation import Valuation
from edge.controllers.strategies.planner.model import PlannerModel
from edge.controllers.strategies.planner.peaks import MonthlyPeaks
from edge.site.model import Site
from edge.tariffs.rates import Rates
from edge.timeline import Floats, Steps

# Shares of the penalty for missing a departure: a kWh later than quoted, one that a car which is
# yet to be quoted goes without, and one that is left to a quote's last step on a crowded site.
_LATE, _TURNED_AWAY, _LAST_MINUTE = 0.7, 0.6, 0.25
# A quote that is missed already does not break another.
_OVERDUE = 0.45
# A newcomer's kWh after its hoped finish costs as if it were at least this share of the horizon
# late. Dividing by `_LATENESS_SCALE` keeps the latest kWh cheaper than turning the car away.
_ANY_LATENESS, _LATENESS_SCALE = 0.2, 6


class QuotedModel(PlannerModel):
    def __init__(
        self,
        site: Site,
        rates: Rates,
        snapshot: Snapshot,
        costs: Costs,
        peaks: MonthlyPeaks,
        expected: Iterable[ExpectedCars] = (),
        ceiling: Ceiling | None = None,
        hoped: Mapping[str, float] | None = None,
        valuation: Valuation | None = None,
    ) -> None:
        """`hoped` has the finish times of cars that get only what the others leave."""
        self._ceiling, self._hoped = ceiling, hoped or {}
        self.late: dict[str, Indices] = {}
        self.over: Indices = np.arange(0)
        over_per_kwh = 0.0
        if ceiling:
            over_per_kwh = ceiling.penalty_per_kwh[ceiling.import_kw < np.inf].max(initial=0)
        super().__init__(site, rates, snapshot, costs, peaks, expected, valuation, over_per_kwh)

    def add_grid(self) -> None:
        """Equation 17, made soft: import − over ≤ the ceiling."""
        super().add_grid()
        if self._ceiling:
            # What other loads do alone is not the cars' to pay for.
            import_kw = np.maximum(self._ceiling.import_kw, self.base_kw)
            self.over = self.ceiling(self._ceiling._replace(import_kw=import_kw))

    def add_car(self, car: Car) -> CarVariables:
        if car.order is None:
            variables = super().add_car(car)
            # A quoted car that leaves short pays for its quote too, and no car may count for less.
            same = self.equations((car.id, "short"), 1)
            self.add(same, variables.shortfall)
            self.add(same, self.variables((car.id, "short"), 1, self.penalty), -1)
            return variables
        now, steps = self.snapshot.now, self.snapshot.steps
        stay = Steps.covering(now, car.departure, steps.seconds)
        # A finish may fall in any step, so these cars are never planned by the hour.
        block_steps, self.block_steps = self.block_steps, 1
        if car.order.finish is None:
            variables = self._newcomer(car, stay)
        else:
            variables = super().add_car(car)
            finish, share = car.order.finish, _LATE
            if car.order.is_overdue:
                # A step has one power, so only a sliver of the last kWh would count as in time.
                finish, share = max(finish, steps.start + steps.seconds), _OVERDUE
            self.late[car.id] = self._promise(car, variables, stay, finish, share)
            if self._is_crowded and not car.order.is_overdue:
                # Rounding to least currents loses a little, and a spare step wins it back.
                self._promise(car, variables, stay, finish - steps.seconds, _LAST_MINUTE)
        self.block_steps = block_steps
        return variables

    @cached_property
    def _is_crowded(self) -> bool:
        """Whether a hard limit could keep a car from its full power."""
        cars, rooms = self.snapshot.cars, self.snapshot.rooms
        return sum(car.max_kw for car in cars) > self._room_kw.min() or any(
            sum(car.max_kw * car.use_of(limit) for car in cars) > room
            for limit, room in rooms.items()
        )

    @cached_property
    def _room_kw(self) -> Floats:
        room_kw: Floats = self.safe_limit_kw - self.base_kw
        return room_kw

    def _promise(
        self, car: Car, variables: CarVariables, stay: Steps, finish: float, share: float
    ) -> Indices:
        """Equation 16: Σ power × the hours before the finish + late ≥ the energy quoted."""
        assert car.order
        promised_kwh = car.remaining_kwh - car.order.unpromised_kwh
        in_time = self.constraints((car.id, "in time", share), 1, low=promised_kwh)
        late = self.variables((car.id, "late", share), 1, share * self.penalty)
        self.add(in_time, variables.power, stay.hours_between(self.snapshot.now, finish))
        self.add(in_time, late)
        return late

    def _newcomer(self, car: Car, stay: Steps) -> CarVariables:
        """As near to the hoped finish as the others allow. The first to hope goes first."""
        now, horizon = self.snapshot.now, self.snapshot.steps
        hours = stay.hours_between(now, car.departure)
        after = (stay.starts + stay.seconds - self._hoped[car.id]).clip(0)
        rank = sum(hope > self._hoped[car.id] for hope in self._hoped.values()) / len(self._hoped)
        lateness = (
            (after > 0) * (_ANY_LATENESS + after / (horizon.end - horizon.start)) * (1 + rank)
        )
        # Where the limit leaves less than its least current, a car gets nothing.
        most_kw = np.where(self._room_kw[: stay.count] >= car.min_kw, car.max_kw, 0.0)
        per_kwh = _TURNED_AWAY * self.penalty / _LATENESS_SCALE * lateness
        return self.car(
            car.id, most_kw, car.remaining_kwh, per_kwh, hours=hours, priority=_TURNED_AWAY
        )
