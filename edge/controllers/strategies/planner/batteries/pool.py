"""A site's batteries taken as one, and what it costs them to store or give up a kWh."""

from typing import NamedTuple

import numpy as np

from edge.controllers.optimisation.costs import Costs
from edge.controllers.plan import NOTHING_KW
from edge.controllers.strategies.planner.batteries.stages import Stages
from edge.site.devices import Battery
from edge.timeline import Floats, Mask


class MarginalCosts(NamedTuple):
    """By stage, tier and path: a change in the stored energy from `edges_kwh[k]` to
    `edges_kwh[k + 1]` costs `per_kwh[k]`, which rises with k."""

    edges_kwh: Floats
    per_kwh: Floats


def earned_per_kwh(price: Floats | float, round_trip: float) -> Floats:
    """By discharging. At a negative price it is less, or burning power in losses would pay."""
    return np.minimum(price, price / round_trip)


def _abilities(
    battery: Battery, stages: Stages, most_charge_kw: float
) -> tuple[Mask | bool, Mask | bool]:
    """Where it can charge from the grid, and where it can serve the house. One that takes only
    modes needs room for its full power, and cannot leave out the cars."""
    if battery.control != "modes":
        return True, True
    room_kw = np.minimum(stages.ceiling.import_kw[:, None] - stages.net_kw, most_charge_kw)
    has_no_cars = stages.net_kw - stages.base_kw < NOTHING_KW
    return room_kw >= battery.max_charge_kw, has_no_cars | battery.may_charge_cars


class Pool:
    """Energy counts from each battery's reserve up."""

    def __init__(self, batteries: list[tuple[Battery, float]], costs: Costs) -> None:
        self.batteries = [battery for battery, _ in batteries]
        self.socs = [soc for _, soc in batteries]
        self.wears = [costs.wear_per_kwh(battery) for battery in self.batteries]
        self.is_flow = self.batteries[0].chemistry == "flow"
        self.sizes_kwh = [(b.max_soc - b.floor_soc) * b.capacity_kwh for b in self.batteries]
        self.stored_kwh = [
            min(max(soc - battery.floor_soc, 0) * battery.capacity_kwh, size_kwh)
            for (battery, soc), size_kwh in zip(batteries, self.sizes_kwh, strict=True)
        ]
        # A reserve that has been drawn on is made good at once.
        self.lacking_kwh = [
            max(b.reserve_soc - soc, 0) * b.capacity_kwh * (b.reserve_soc > b.min_soc)
            for b, soc in batteries
        ]
        self.size_kwh = max(sum(self.sizes_kwh), 1e-6)
        self.level_kwh = sum(self.stored_kwh)
        self.charge_efficiency = self._mean([b.charge_efficiency for b in self.batteries])
        self.discharge_efficiency = self._mean([b.discharge_efficiency for b in self.batteries])
        self.wear_per_kwh = self._mean(self.wears)
        self.export_kw = sum(b.max_discharge_kw for b in self.batteries if b.may_export)

    def marginal_costs(self, stages: Stages, most_charge_kw: float = np.inf) -> MarginalCosts:
        net_kw, tiers = stages.net_kw, stages.tiers
        least_kw, most_kw = self.power_range(stages, most_charge_kw)
        kinks_kw = [np.clip(above_kw - net_kw, least_kw, most_kw) for above_kw, _ in tiers]
        edges_kw = np.stack([least_kw, np.zeros_like(net_kw), *kinks_kw, most_kw], axis=1)
        edges_kw.sort(axis=1)
        middle_kw = (edges_kw[:, 1:] + edges_kw[:, :-1]) / 2
        prices = stages.lowest_price[:, None]
        for above_kw, rise in tiers:
            prices = prices + (middle_kw > (above_kw - net_kw)[:, None]) * rise[:, None]
        into, out_of = self.charge_efficiency, self.discharge_efficiency
        earned = (earned_per_kwh(prices, into * out_of) - self.wear_per_kwh) * out_of
        per_kwh = np.where(middle_kw > 0, prices / into, earned)
        edges_kwh = edges_kw * np.where(edges_kw > 0, into, 1 / out_of)
        return MarginalCosts(edges_kwh * stages.hours[:, None, None], per_kwh)

    def power_range(self, stages: Stages, most_charge_kw: float = np.inf) -> tuple[Floats, Floats]:
        """Within their ratings and what each is allowed to do."""
        net_kw, from_sun_kw, for_cars_kw = stages.net_kw, 0.0, 0.0
        from_grid_kw, for_house_kw = np.zeros_like(net_kw), np.zeros_like(net_kw)
        for battery in self.batteries:
            can_buy, can_serve = _abilities(battery, stages, most_charge_kw)
            from_sun_kw += battery.max_charge_kw
            from_grid_kw += battery.max_charge_kw * battery.may_charge_from_grid * can_buy
            for_house_kw += battery.max_discharge_kw * can_serve
            for_cars_kw += battery.max_discharge_kw * battery.may_charge_cars
        served_kw = np.minimum(net_kw, stages.base_kw.clip(0) + for_cars_kw)
        exported_kw = np.minimum(self.export_kw, stages.export_limit_kw + np.minimum(net_kw, 0))
        discharge_kw = np.minimum(served_kw.clip(0) + exported_kw.clip(0), for_house_kw)
        charge_kw = np.minimum(
            from_grid_kw - np.minimum(net_kw, 0), min(from_sun_kw, most_charge_kw)
        )
        return -discharge_kw, charge_kw

    def _mean(self, values: list[float]) -> float:
        weights = [size_kwh + 1e-9 for size_kwh in self.sizes_kwh]
        return sum(v * weight for v, weight in zip(values, weights, strict=True)) / sum(weights)
