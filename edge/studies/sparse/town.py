"""A generated day like the paper's: homes on one feeder, a time-of-use price, and commuters."""

from dataclasses import dataclass

import numpy as np

from edge.controllers.strategies.fleet.needs import Needs, TripBounds
from edge.controllers.strategies.fleet.supply import SupplyCurve
from edge.timeline import Floats, Mask

MAX_KW = 7.0
MIN_SOC, MAX_SOC = 0.15, 0.9
EFFICIENCY = 0.92
_HOMES_PER_CAR = 7.5


@dataclass(frozen=True)
class Town:
    supply: SupplyCurve
    battery_kwh: Floats
    first_soc: Floats
    final_soc: Floats
    is_plugged: Mask
    # What the wheels take in each step.
    driven_kwh: Floats
    # For each trip, the steps before it.
    before_trips: tuple[Mask, ...]

    def needs(self) -> Needs:
        """Equation 1, from the state equation: a trip costs its energy / η⁻, a kWh stores η⁺."""

        def bought_kwh(soc: Floats | float, driven: Mask | bool) -> Floats:
            used_kwh = (self.driven_kwh * driven).sum(axis=1) / EFFICIENCY
            kwh: Floats = ((soc - self.first_soc) * self.battery_kwh + used_kwh) / EFFICIENCY
            return kwh

        until_next: tuple[Mask | bool, ...] = (*self.before_trips[1:], True)
        trips = tuple(
            TripBounds(before, bought_kwh(MIN_SOC, through), bought_kwh(MAX_SOC, before))
            for before, through in zip(self.before_trips, until_next, strict=True)
        )
        energy = bought_kwh(self.final_soc, True), bought_kwh(MAX_SOC, True)
        return Needs(self.supply.hours, np.where(self.is_plugged, MAX_KW, 0), *energy, trips)

    def soc(self, power_kw: Floats) -> Floats:
        """At the end of each step."""
        stored_kwh = EFFICIENCY * power_kw * self.supply.hours - self.driven_kwh / EFFICIENCY
        gained: Floats = stored_kwh.cumsum(axis=1) / self.battery_kwh[:, None]
        return self.first_soc[:, None] + gained

    def is_feasible(self, power_kw: Floats) -> bool:
        soc, slack = self.soc(power_kw), 1e-7
        return bool(
            (power_kw >= -slack).all()
            and (power_kw <= MAX_KW * self.is_plugged + slack).all()
            and MIN_SOC - slack <= soc.min() <= soc.max() <= MAX_SOC + slack
            and (soc[:, -1] >= self.final_soc - slack).all()
        )

    def cost(self, total_kw: Floats) -> float:
        """What the cars add to the cost of supplying the homes."""
        supply = self.supply
        return float(supply.marginal_per_kwh(total_kw / 2) * total_kw @ supply.hours)


def generate(cars: int, seed: int, steps: int = 24) -> Town:
    """Each car drives to work and back. A third can also plug in there."""
    random = np.random.default_rng(seed)
    hour = (np.arange(steps) + 0.5) * 24 / steps
    out, back = random.integers(7, 10, (cars, 1)), random.integers(16, 20, (cars, 1))
    is_driving = ((out < hour) & (hour < out + 1)) | ((back < hour) & (hour < back + 1))
    is_home, has_work_plug = (hour < out) | (hour > back), random.random((cars, 1)) < 1 / 3
    first_soc = random.uniform(0.2, 0.5, cars)
    return Town(
        supply=_supply(cars, hour),
        battery_kwh=random.choice([30.0, 40.0, 60.0], cars),
        first_soc=first_soc,
        final_soc=first_soc + random.uniform(0, 0.15, cars),
        is_plugged=~is_driving & (is_home | has_work_plug),
        driven_kwh=is_driving * random.uniform(3, 8, (cars, 1)) * 24 / steps,
        before_trips=(hour < out, hour < back),
    )


def _supply(cars: int, hour: Floats) -> SupplyCurve:
    homes = _HOMES_PER_CAR * cars
    home_kw = np.interp(
        hour, [0, 3, 5, 8, 11, 15, 17, 20, 22, 24], [0.7, 0.5, 0.5, 1, 0.85, 0.85, 1, 1.3, 1.1, 0.7]
    )
    per_kwh = np.select([hour < 7, (hour > 17) & (hour < 23)], [0.06, 0.2], 0.11)
    # The aggregator has contracted so much for its cars, which on most days is less than they want.
    room_kw = np.full(len(hour), 2.6 * cars)
    hours = np.full(len(hour), 24 / len(hour))
    return SupplyCurve(
        hours, per_kwh, homes * home_kw, room_kw, float(per_kwh.mean()), 0.05 / homes
    )
