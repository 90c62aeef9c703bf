"""A site as a linear programme: one small method for each device, limit and cost.

The planner, hindsight and the papers' strategies each call those that their problem has.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from edge.controllers.optimisation.costs import Ceiling, typical_price
from edge.controllers.optimisation.programme import Indices, Programme
from edge.site.devices import Battery
from edge.tariffs.demand import DemandWindow
from edge.timeline import Floats

# A kWh may reach a car through a battery, which is taken to lose less than half of it.
_PENALTY_MARGIN = 2
# Of a typical price, for each hour's delay: of equal schedules, the early one leaves room.
TIE_BREAK = 1e-4
# Cars that are planned in blocks still have a power of their own in each of the first steps.
_FINE_STEPS = 4


class CarVariables(NamedTuple):
    steps: slice
    power: Indices
    shortfall: Indices


class FleetVariables(NamedTuple):
    """One for each car and step in which it can charge."""

    shape: tuple[int, ...]
    cars: Indices
    steps: Indices
    power: Indices

    def power_kw(self, solution: Floats) -> Floats:
        power_kw = np.zeros(self.shape)
        power_kw[self.cars, self.steps] = solution[self.power]
        return power_kw


class BatteryVariables(NamedTuple):
    charge: Indices
    discharge: Indices
    level: Indices

    def power_kw(self, solution: Floats) -> Floats:
        power: Floats = solution[self.charge] - solution[self.discharge]
        return power


class SiteModel(Programme):
    """In each step, import − export = base load + cars + batteries. Variables are mean kW.

    A car is left short only where it must be, since `penalty`, the cost of a kWh that it lacks, is
    above that of any way to deliver one: the dearest price, a new peak, and whatever else applies.

    >>> from edge.controllers.optimisation.programme import Solver
    >>> model = SiteModel(hours=np.ones(3), base_kw=np.ones(3), per_kwh=np.array([3.0, 1, 2]))
    >>> bought = model.grid_import(most_kw=5)
    >>> car = model.car("garage", most_kw=np.full(3, 7), needed_kwh=6)
    >>> Solver().solve(model)[car.power]
    array([0., 4., 2.])
    """

    def __init__(
        self,
        hours: Floats,
        base_kw: Floats,
        per_kwh: Floats,
        per_kw: float = 0.0,
        extra_per_kwh: float = 0.0,
        first_step: int = 0,
    ) -> None:
        """`per_kwh` is the price of import, `per_kw` the most that a kW of new peak can cost, and
        `extra_per_kwh` the most that anything else can add to a kWh."""
        super().__init__(first_step)
        self.hours, self.count, self.waited_hours = hours, len(hours), hours.cumsum() - hours
        self.base_kw, self.house_kw = base_kw, np.maximum(base_kw, 0)
        self.surplus_kw = self.house_kw - base_kw
        self.per_kwh, self.typical_per_kwh = per_kwh, typical_price(per_kwh)
        self.dearest_per_kwh = float(abs(per_kwh).max()) + self.typical_per_kwh
        peak_per_kwh = per_kw / float(hours.max())
        self.penalty = _PENALTY_MARGIN * (self.dearest_per_kwh + peak_per_kwh + extra_per_kwh)
        # Beyond the next few steps, each car keeps one power for this many.
        self.block_steps = 1
        self.imports: list[Indices] = []
        self._balance = self.equations("balance", self.count, base_kw)

    # The grid

    def grid_import(self, most_kw: Floats | float = np.inf) -> Indices:
        """Call it before any peak or ceiling, which count the imports that there are by then."""
        self.imports.append(self._flow("import", +1, self.per_kwh, most_kw))
        return self.imports[-1]

    def overload(self, most_kw: Floats) -> None:
        """Import beyond its limit, which is worse than a car that leaves short."""
        self.imports.append(self._flow("overload", +1, 2 * self.penalty, most_kw))

    def export(self, per_kwh: Floats | float, most_kw: Floats | float = np.inf) -> Indices:
        return self._flow("export", -1, per_kwh, most_kw)

    def curtailment(self, per_kwh: Floats | float, most_kw: Floats) -> Indices:
        return self._flow("curtailment", -1, per_kwh, most_kw)

    def _flow(
        self, name: str, sign: int, per_kwh: Floats | float, most_kw: Floats | float
    ) -> Indices:
        power = self.variables(name, self.count, sign * self.hours * per_kwh, high=most_kw)
        self.add(self._balance, power, sign)
        return power

    # Devices

    def car(
        self,
        name: Hashable,
        most_kw: Floats,
        needed_kwh: float,
        per_kwh: Floats | float = 0,
        *,
        first: int = 0,
        hours: Floats | None = None,
        least_kw: Floats | float = 0,
        priority: float = 1,
    ) -> CarVariables:
        """Σ power × hours + shortfall = the energy needed.

        Arrays begin at the step `first`, and `hours` are those that it is there. `per_kwh` is a
        preference on top of the price, and `priority` the multiple of the penalty that it bears.
        """
        steps = slice(first, first + len(most_kw))
        hours = self.hours[steps] if hours is None else hours
        cost = hours * per_kwh
        if self.block_steps == 1:
            power = self.variables((name, "power"), len(hours), cost, least_kw, most_kw, first)
        else:
            power = self._in_blocks((name, "power"), first, cost, most_kw)
        shortfall = self.variables((name, "shortfall"), 1, priority * self.penalty, high=needed_kwh)
        energy = self.equations((name, "energy"), 1, needed_kwh)
        self.add(energy, power, hours)
        self.add(energy, shortfall)
        self.add(self._balance[steps], power, -1)
        return CarVariables(steps, power, shortfall)

    def stay(
        self, name: Hashable, most_kw: Floats, needed_kwh: float, priority: float = 1
    ) -> CarVariables:
        """A car whose `most_kw` is given for every step, and is nil while it is away."""
        is_there = most_kw > 0
        first, end = int(is_there.argmax()), self.count - int(is_there[::-1].argmax())
        return self.car(name, most_kw[first:end], needed_kwh, first=first, priority=priority)

    def fleet(self, needed_kwh: Floats, priority: Floats | float = 1) -> Indices:
        """The equations of `car` for hundreds at once. `fleet_power` adds their power."""
        count = len(needed_kwh)
        energy = self.equations("energy", count, needed_kwh)
        self.add(energy, self.variables("shortfall", count, priority * self.penalty))
        return energy

    def fleet_power(
        self, name: str, fleet: Indices, most_kw: Floats, per_kwh: Floats | float = 0
    ) -> FleetVariables:
        """`most_kw` is by car and step. A second call adds power at another `per_kwh`."""
        cars, steps = np.nonzero(most_kw > 0)
        cost = (self.hours * per_kwh)[steps]
        power = self.variables(name, len(cars), cost, high=most_kw[cars, steps])
        self.add(fleet[cars], power, self.hours[steps])
        self.add(self._balance[steps], power, -1)
        return FleetVariables(most_kw.shape, cars, steps, power)

    def _in_blocks(self, name: Hashable, first: int, cost: Floats, most_kw: Floats) -> Indices:
        ahead = np.arange(first, first + len(cost))
        is_new = (ahead < _FINE_STEPS) | ((ahead + self.first_step) % self.block_steps == 0)
        is_new[[0, -1]] = True
        firsts = np.flatnonzero(is_new)
        cost, most_kw = np.add.reduceat(cost, firsts), np.minimum.reduceat(most_kw, firsts)
        block_of: Indices = is_new.cumsum() - 1
        return self.variables(name, len(firsts), cost, high=most_kw)[block_of]

    def battery(
        self,
        battery: Battery,
        soc: float,
        discharge_per_kwh: Floats | float = 0,
        most_charge_kw: Floats | float = np.inf,
        most_discharge_kw: Floats | float = np.inf,
    ) -> BatteryVariables:
        """level = the level before + η × charge × hours − discharge × hours / η."""
        name, size, count = battery.id, battery.capacity_kwh, self.count
        charge_kw = np.minimum(battery.max_charge_kw, most_charge_kw)
        discharge_kw = np.minimum(battery.max_discharge_kw, most_discharge_kw)
        # A battery found outside its range is not a contradiction; it just goes no further.
        least_kwh, most_kwh = min(battery.min_soc, soc) * size, max(battery.max_soc, soc) * size
        wear = self.hours * discharge_per_kwh
        charge = self.variables((name, "charge"), count, high=charge_kw)
        discharge = self.variables((name, "discharge"), count, wear, high=discharge_kw)
        level = self.variables((name, "level"), count, low=least_kwh, high=most_kwh)
        at_first_kwh = np.zeros(count)
        at_first_kwh[0] = soc * size
        stored = self.equations((name, "stored"), count, at_first_kwh)
        self.add(stored, level)
        self.add(stored[1:], level[:-1], -1)
        self.add(stored, charge, -self.hours * battery.charge_efficiency)
        self.add(stored, discharge, self.hours / battery.discharge_efficiency)
        self.add(self._balance, charge, -1)
        self.add(self._balance, discharge)
        return BatteryVariables(charge, discharge, level)

    # Limits

    def limit(
        self, name: Hashable, room: Floats | float, users: Iterable[tuple[float, Indices]] = ()
    ) -> Indices:
        """In each step, Σ use × power ≤ the room. Each power begins at the first step."""
        under = self.constraints(name, self.count, high=room)
        for use, power in users:
            self.add(under[: len(power)], power, use)
        return under

    def import_limit(self, name: Hashable, most_kw: Floats) -> Indices:
        return self.limit(name, most_kw, ((1, power) for power in self.imports))

    def ceiling(self, ceiling: Ceiling) -> Indices:
        """In each step, import − excess ≤ the ceiling. Returns the excess, which is paid for."""
        excess = self.variables("excess", self.count, self.hours * ceiling.penalty_per_kwh)
        self.add(self.import_limit("ceiling", ceiling.import_kw), excess, -1)
        return excess

    # Demand charges

    def peak(
        self,
        name: Hashable,
        intervals: Indices,
        per_kw: Floats | Sequence[float] | float,
        widths_kw: Sequence[float] = (np.inf,),
        excused_kw: Floats | float = 0.0,
    ) -> Indices:
        """Each interval's import − what is excused ≤ the peak, a sum of ever dearer slices.

        A row of `intervals` has the steps that are metered together.
        """
        slices = self.variables((name, "peak"), len(widths_kw), per_kw, high=widths_kw)
        total = self.variables((name, "total"), 1)
        summed = self.equations((name, "slices"), 1)
        self.add(summed, slices)
        self.add(summed, total, -1)
        under = self.constraints((name, "under"), len(intervals), low=0 - excused_kw)
        self.add(under, total)
        for power in self.imports:
            self.add(under[:, None], power[intervals], -1 / intervals.shape[1])
        return total

    def peak_above(
        self, name: Hashable, intervals: Indices, per_kw: float, paid_kw: float
    ) -> Indices:
        """A peak that is free up to what is paid for already."""
        return self.peak(name, intervals, (0, per_kw), (paid_kw, np.inf))


def peak_name(window: DemandWindow) -> Hashable:
    """The same from plan to plan, so that the solver can start from the last."""
    return window.charge, window.month, window.day
