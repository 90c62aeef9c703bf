"""A site as a linear programme: one small method for each device and each cost."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from edge.controllers.optimisation.programme import Indices, Programme
from edge.site.devices import Battery
from edge.tariffs.demand import DemandWindow
from edge.timeline import Floats

_FINE_STEPS = 4


class CarVariables(NamedTuple):
    steps: slice
    power: Indices
    shortfall: Indices
    energy: Indices


class BatteryVariables(NamedTuple):
    charge: Indices
    discharge: Indices
    level: Indices

    def power_kw(self, solution: Floats) -> Floats:
        power: Floats = solution[self.charge] - solution[self.discharge]
        return power


class SiteModel(Programme):
    """In each step, bought − sold = base load + cars + batteries. Variables are mean kW."""

    def __init__(self, hours: Floats, base_kw: Floats, first_step: int = 0) -> None:
        super().__init__(first_step)
        self.hours = hours
        self.count = len(hours)
        # Beyond the next few steps, each car keeps one power for this many.
        self.block_steps = 1
        self.balance = self.equations("balance", self.count, base_kw)

    def supply(
        self, name: str, per_kwh: Floats | float, most_kw: Floats | float = np.inf
    ) -> Indices:
        power = self.variables(name, self.count, self.hours * per_kwh, high=most_kw)
        self.add(self.balance, power)
        return power

    def export(
        self, name: str, per_kwh: Floats | float, most_kw: Floats | float = np.inf
    ) -> Indices:
        power = self.variables(name, self.count, -self.hours * per_kwh, high=most_kw)
        self.add(self.balance, power, -1)
        return power

    def car(
        self,
        name: Hashable,
        first: int,
        most_kw: Floats,
        needed_kwh: float,
        shortfall_per_kwh: float,
        per_kwh: Floats | float = 0,
        hours: Floats | None = None,
    ) -> CarVariables:
        """Σ power × hours + shortfall = the energy needed. `hours` are those that it is there."""
        steps = slice(first, first + len(most_kw))
        hours = self.hours[steps] if hours is None else hours
        if self.block_steps == 1:
            cost = hours * per_kwh
            power = self.variables((name, "power"), len(hours), cost, high=most_kw, step=first)
        else:
            power = self._in_blocks((name, "power"), first, hours * per_kwh, most_kw)
        shortfall = self.variables((name, "shortfall"), 1, shortfall_per_kwh, high=needed_kwh)
        energy = self.equations((name, "energy"), 1, needed_kwh)
        self.add(energy, power, hours)
        self.add(energy, shortfall)
        self.add(self.balance[steps], power, -1)
        return CarVariables(steps, power, shortfall, energy)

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
        most_charge_kw = np.minimum(battery.max_charge_kw, most_charge_kw)
        most_discharge_kw = np.minimum(battery.max_discharge_kw, most_discharge_kw)
        # A battery found outside its range is not a contradiction; it just goes no further.
        least, most = min(battery.min_soc, soc) * size, max(battery.max_soc, soc) * size
        charge = self.variables((name, "charge"), count, high=most_charge_kw)
        discharge = self.variables(
            (name, "discharge"), count, self.hours * discharge_per_kwh, 0, most_discharge_kw
        )
        level = self.variables((name, "level"), count, 0, least, most)
        at_first_kwh = np.zeros(count)
        at_first_kwh[0] = soc * size
        stored = self.equations((name, "stored"), count, at_first_kwh)
        self.add(stored, level)
        self.add(stored[1:], level[:-1], -1)
        self.add(stored, charge, -self.hours * battery.charge_efficiency)
        self.add(stored, discharge, self.hours / battery.discharge_efficiency)
        self.add(self.balance, charge, -1)
        self.add(self.balance, discharge)
        return BatteryVariables(charge, discharge, level)

    def peak(
        self,
        window: DemandWindow,
        imports: Sequence[Indices],
        per_kw: Floats | Sequence[float] | float,
        widths_kw: Sequence[float] = (np.inf,),
        excused_kw: Floats | float = 0.0,
    ) -> Indices:
        """Each metered interval's import − what is excused ≤ the peak, a sum of dearer slices."""
        name, intervals = (window.charge, window.month, window.day), window.intervals
        slices = self.variables((name, "peak"), len(widths_kw), per_kw, high=widths_kw)
        total = self.variables((name, "total"), 1)
        summed = self.equations((name, "slices"), 1)
        self.add(summed, slices)
        self.add(summed, total, -1)
        under = self.constraints((name, "under"), len(intervals), low=0 - excused_kw)
        self.add(under, total)
        for power in imports:
            self.add(under[:, None], power[intervals], -1 / intervals.shape[1])
        return total
