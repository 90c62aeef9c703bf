"""How much power the steered batteries give or take together, and each one's part of it."""

from math import copysign, inf
from typing import NamedTuple

from edge.controllers.limiting.limiter import Limiter
from edge.controllers.limiting.peak import holding_reason
from edge.controllers.plan import PowerRange
from edge.controllers.state.batteries import SOC_TOLERANCE, Batteries
from edge.site.devices import Battery
from edge.site.model import Site

# Powers that differ by less are the same.
SAME_KW = 0.02
# The import may pass its allowance by this much before a battery is called on.
_ALLOWANCE_TOLERANCE_KW = 0.01
# A battery may not be told more than it could keep up for this long.
HOURS_AHEAD = 1 / 60


class PowerTarget(NamedTuple):
    """What the plan has for a battery now. With no reason, one is given from what happens."""

    power_kw: float
    power_range: PowerRange
    reason: str


class NetLoad(NamedTuple):
    """What the grid would supply with the steered batteries idle: without the cars, and with."""

    house_kw: float
    total_kw: float

    @property
    def cars_kw(self) -> float:
        return self.total_kw - self.house_kw

    def plus(self, power_kw: float) -> "NetLoad":
        return NetLoad(self.house_kw + power_kw, self.total_kw + power_kw)

    def served(self, power_kw: float) -> float:
        """The part of a battery's power that brings the meter nearer to zero. To answer the rest
        would be to charge one battery from another."""
        return min(max(power_kw, min(-self.total_kw, 0)), max(-self.total_kw, 0))


class _Rounds(NamedTuple):
    """A power in the batteries' common direction, for each round in which it is handed out."""

    required: float
    planned: float
    permitted: float
    forced: float


class Dispatch:
    def __init__(self, site: Site, batteries: Batteries, limiter: Limiter) -> None:
        self._soc, self._limiter = batteries.soc, limiter
        limit_kw = site.general.export_limit_kw
        self._export_limit_kw = inf if limit_kw is None else limit_kw
        self._allowance_reason = (
            holding_reason(site) if site.tariff.demand else "keeping the import under its ceiling"
        )

    def total(
        self, targets: dict[Battery, PowerTarget], load: NetLoad, allowance_kw: float
    ) -> tuple[float, str | None]:
        """As near to holding the meter at zero as their ranges allow, and under every limit.
        With it comes the reason, if a limit has set it."""
        ranges, (house_kw, load_kw) = [target.power_range for target in targets.values()], load
        low_kw, high_kw = sum(r.low_kw for r in ranges), sum(r.high_kw for r in ranges)
        if not any(power_range.feeds_cars for power_range in ranges):
            low_kw = max(low_kw, min(-house_kw, 0, high_kw))
        power_kw, reason = min(max(-load_kw, low_kw), high_kw), None
        # Sun that the grid will not take is better stored than lost.
        if load_kw + power_kw < -self._export_limit_kw - SAME_KW:
            power_kw, reason = -load_kw - self._export_limit_kw, "keeping to the export limit"
        if load_kw + power_kw > allowance_kw + _ALLOWANCE_TOLERANCE_KW:
            power_kw, reason = allowance_kw - load_kw, self._allowance_reason
        if load_kw + power_kw > (limit := self._limiter.import_limit).capacity:
            power_kw, reason = limit.capacity - load_kw, f"keeping to {limit.name}"
        return power_kw, reason

    def split(
        self, total_kw: float, targets: dict[Battery, PowerTarget], load: NetLoad, is_forced: bool
    ) -> dict[Battery, float]:
        """Each first does what its range requires. Then each helps to hold the meter at zero, with
        its planned share and with the rest of its range. Only a limit takes one outside it.
        All go one way, so none charges from another."""
        sign, sizes = copysign(1, total_kw), dict.fromkeys(targets, 0.0)
        to_zero_kw = min(-sign * load.total_kw, abs(total_kw))
        goals_kw = _Rounds(abs(total_kw), to_zero_kw, to_zero_kw, abs(total_kw) * is_forced)
        offers_kw = [_offers_kw(target, sign) for target in targets.values()]
        for goal_kw, *round_kw in zip(goals_kw, *offers_kw, strict=True):
            for (battery, size), offer_kw in zip(sizes.items(), round_kw, strict=True):
                own_kw, shared_kw = self._bounds(battery, sign, load)
                if sign < 0:
                    others_kw = {other.id: kw for other, kw in sizes.items()}
                    own_kw = min(own_kw, self._limiter.rooms.spare_discharge(battery.id, others_kw))
                left_kw = min(shared_kw, goal_kw) - sum(sizes.values())
                sizes[battery] += max(min(min(offer_kw, own_kw) - size, left_kw), 0)
        # Adding zero turns -0.0 into 0.0.
        return {battery: sign * size + 0 for battery, size in sizes.items()}

    def reason(self, battery: Battery, power_kw: float, load_kw: float, grid_kw: float) -> str:
        soc, is_buying, is_selling = self._soc[battery.id], grid_kw > SAME_KW, grid_kw < -SAME_KW
        if power_kw > SAME_KW:
            return "charging from the grid for later" if is_buying else "storing surplus sun"
        if power_kw < -SAME_KW:
            return "selling while the price is high" if is_selling else "covering the load"
        if load_kw < -SAME_KW and soc >= battery.max_soc - SOC_TOLERANCE:
            return "it is full"
        if is_selling:
            return "the sun is worth more sold than stored now"
        if soc <= battery.floor_soc + SOC_TOLERANCE:
            has_reserve = soc > battery.min_soc + SOC_TOLERANCE
            return "it is down to its reserve" if has_reserve else "it is empty"
        if is_buying:
            return "keeping its energy for later"
        return "another battery has the job" if abs(load_kw) > SAME_KW else "the meter is at zero"

    def _bounds(self, battery: Battery, sign: float, load: NetLoad) -> tuple[float, float]:
        """The most that it can do in a direction, and the most that it may help all to do."""
        soc, (house_kw, load_kw) = self._soc[battery.id], load
        least_kw, most_kw = battery.power_range(soc, HOURS_AHEAD)
        if sign > 0:
            return most_kw, inf if battery.may_charge_from_grid else -load_kw
        served_kw = load_kw if battery.may_charge_cars else min(load_kw, house_kw)
        if soc <= battery.reserve_soc:
            return -least_kw, min(served_kw, load_kw - self._limiter.import_limit.capacity)
        return -least_kw, served_kw + (self._export_limit_kw if battery.may_export else 0)


def _offers_kw(target: PowerTarget, sign: float) -> _Rounds:
    power_range = target.power_range
    least_kw, most_kw = sorted((sign * power_range.low_kw, sign * power_range.high_kw))
    return _Rounds(least_kw, min(sign * target.power_kw, most_kw), most_kw, inf)
