"""Slows the cars between plans, so that a demand interval ends under the planned peak."""

from math import inf
from typing import NamedTuple

from edge.controllers.limiting.estimate import OtherLoad
from edge.controllers.limiting.limiter import CurrentTarget
from edge.controllers.limiting.sharing import Claim, Turn, share
from edge.controllers.limits import KW, Limit
from edge.controllers.plan import Plan
from edge.controllers.state.demand import DemandMeter
from edge.controllers.state.device import ControlledDevice
from edge.site.model import Site
from edge.tariffs.demand import INTERVAL_NAMES
from edge.timeline import MINUTE, Now

# Other loads are judged by how they have gone over this long.
RECENT_SECONDS = 15 * MINUTE
# A load that comes on in the last tenth of a quarter-hour cannot be made up for.
_LATE_SHARE = 0.1
# Until the last minutes, a load that has just come on is expected to go off again.
_LAST_SECONDS = 3 * MINUTE
_UPDATE_SECONDS = 15
_DEAD_BAND_AMPS = 1
# A car that needs this share of its remaining time does not give way.
_URGENT = 0.95
_PEAK = Limit("the month's peak", KW, inf, frozenset(), None)


class Discharge(NamedTuple):
    """What the batteries are planned to give, and the most that they could."""

    planned_kw: float
    most_kw: float


class _CarsRoom(NamedTuple):
    """What a peak target leaves for the cars, and when that was worked out."""

    mono: float = -inf
    peak_kw: float = inf
    aim_kw: float = inf
    most_kw: float = inf


def swing_kw(base_load: OtherLoad | None) -> float:
    """By how much the other loads rise and fall within a quarter-hour."""
    least_kw, most_kw = base_load.recent.extremes(RECENT_SECONDS) if base_load else (0, 0)
    return most_kw - least_kw


def margin_kw(base_load: OtherLoad | None) -> float:
    """How far under the peak to aim. Without it, each small overshoot would be the next aim."""
    return _LATE_SHARE * swing_kw(base_load)


def holding_reason(site: Site) -> str:
    return f"holding the {INTERVAL_NAMES[site.tariff.demand_seconds]} under its peak"


class PeakGuard:
    def __init__(
        self, site: Site, demand: DemandMeter, devices: dict[str, ControlledDevice]
    ) -> None:
        self._chargers = {charger.id: charger for charger in site.chargers}
        self._demand, self._devices, self._reason = demand, devices, holding_reason(site)
        self._is_long = site.tariff.has_long_intervals
        # A car whose least power is over the target can still charge for a part of a long interval.
        least_kw = (charger.min_amps * charger.kw_per_amp for charger in site.chargers)
        self._burst_kw = max(least_kw, default=0.0) * self._is_long
        self._has_steps = site.tariff.has_steps
        self._room = _CarsRoom()

    def adjust(
        self,
        targets: dict[str, CurrentTarget],
        plan: Plan,
        base_load: OtherLoad,
        discharge: Discharge,
        now: Now,
    ) -> dict[str, CurrentTarget]:
        """Where the plan fills the peak, the cars also take up what a quiet spell leaves of it."""
        if not plan.keeps_limits or plan.peak_target_kw == inf:
            return targets
        if not (self._is_long or self._demand.has_begun(now)):
            return targets
        room = self._room
        if now.mono - room.mono >= _UPDATE_SECONDS or plan.peak_target_kw != room.peak_kw:
            room = self._room = self._find_room(plan.peak_target_kw, base_load, discharge, now)
        room_kw, most_kw = room.aim_kw, room.most_kw
        claims = []
        for name, target in targets.items():
            charger, device = self._chargers[name], self._devices[name]
            is_exempt = target.is_exempt or name in plan.due_cars
            if target.amps and target.urgency < _URGENT and not is_exempt:
                amps = charger.max_amps if plan.fills_peak else target.amps
                rank, use = -round(target.urgency, 1), {_PEAK: device.per_level[KW] * device.gain}
                first_amps = min(target.amps, target.usable_amps)
                turn, is_running = Turn(rank=rank), bool(device.level)
                claims.append(
                    Claim(name, amps, charger.min_amps, use, turn, rank, first_amps, is_running)
                )
            elif target.amps:
                room_kw, most_kw = room_kw - device.measured[KW], most_kw - device.measured[KW]
        share(claims, {_PEAK: room_kw}, {_PEAK: most_kw - room_kw})
        return targets | {claim.id: self._granted(targets[claim.id], claim) for claim in claims}

    def _granted(self, target: CurrentTarget, claim: Claim) -> CurrentTarget:
        level = self._devices[claim.id].level or 0
        amps = level if level and abs(claim.granted - level) < _DEAD_BAND_AMPS else claim.granted
        leeway_amps = _DEAD_BAND_AMPS
        if self._has_steps:
            # The least excess would cost a whole step, so the dead band lies below what is granted.
            leeway_amps = 0
            if amps > claim.granted:
                amps = claim.granted and max(claim.granted - _DEAD_BAND_AMPS / 4, claim.min_amps)
        if claim.granted >= target.amps - leeway_amps:
            return target._replace(
                amps=max(amps, target.amps) if claim.amps > target.amps else target.amps
            )
        return target._replace(amps=amps, reason=self._reason, is_firm=False)

    def _find_room(
        self, peak_kw: float, base_load: OtherLoad, discharge: Discharge, now: Now
    ) -> _CarsRoom:
        others_kw = base_load.recent.mean(RECENT_SECONDS) - discharge.planned_kw
        if self._demand.seconds_left(now) <= _LAST_SECONDS:
            # The batteries take up a load that has come on before any car need.
            others_kw = max(others_kw, base_load.now - discharge.most_kw)
            others_kw = min(others_kw, base_load.now - discharge.planned_kw)
        aim_kw, most_kw = (
            self._demand.allowance_kw(kw, now, self._burst_kw) - others_kw
            for kw in (peak_kw - margin_kw(base_load), peak_kw)
        )
        return _CarsRoom(now.mono, peak_kw, aim_kw, most_kw)
