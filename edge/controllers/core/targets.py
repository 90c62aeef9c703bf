"""The current that each charger should give before the limiter has its say: by the driver's
request or the plan, and then adjusted for the sun, the peak and the ways of each car."""

from collections import defaultdict
from functools import partial
from math import ceil, inf

from edge.controllers.core.expected import held_back
from edge.controllers.limiting.headroom import Headroom
from edge.controllers.limiting.limiter import LAST_URGENCY, CurrentTarget
from edge.controllers.limiting.peak import PeakGuard
from edge.controllers.limiting.phases import PhaseSwitch
from edge.controllers.limiting.solar import STEADY_SECONDS, SolarCharging, Surplus
from edge.controllers.limiting.steering import BatterySteering
from edge.controllers.limiting.waking import Waker
from edge.controllers.limits import ROUNDING, ceil_to_tenths
from edge.controllers.plan import NOTHING_KW, Plan, PlannedPower, Snapshot
from edge.controllers.state.device import DRAWING_AMPS
from edge.controllers.state.loadpoint import Loadpoint
from edge.controllers.state.site import SiteState
from edge.site.devices import DEVICE_STALE_SECONDS
from edge.timeline import HOUR, MINUTE, Now, Steps

_PLAN_WAIT_SECONDS = 45
_NO_CAR = CurrentTarget(0, "no car is plugged in", is_firm=True)
# Under 1, so that a quote or a forecast gives way to a departure.
_MOST_QUOTE_URGENCY, _MOST_FORECAST_URGENCY = 0.95, 0.9
# After every car that is planned to charge, and before those that take nothing.
_SPARE_ROOM_URGENCY = -0.5
# A car is left this much above what it takes, in which it can show that it wants more.
_LENDING_MARGIN_AMPS = 2


class ChargerTargets:
    def __init__(self, state: SiteState, headroom: Headroom, steering: BatterySteering) -> None:
        self._state, self._headroom, self._steering = state, headroom, steering
        self.phase_switches = {
            name: PhaseSwitch(loadpoint)
            for name, loadpoint in state.loadpoints.items()
            if loadpoint.charger.switch_phases
        }
        self.wakers: dict[str, Waker] = defaultdict(Waker)
        # Of each loadpoint: the revision that the plan is for, and since when it has lacked a plan.
        self.planned_revisions: dict[str, int] = {}
        self.waiting_since: dict[str, float] = {}
        self._solar = SolarCharging(self.phase_switches)
        self._peak = PeakGuard(state.site, state.demand, state.devices)
        self._plan = Plan(Steps(0, state.site.step_seconds, 0))
        self._planned_step: float | None = None
        self._held_back: set[str] = set()
        self._serves_departure = False
        self._unadjusted: dict[str, CurrentTarget] = {}

    def adopt(self, plan: Plan, snapshot: Snapshot, revisions: dict[str, int]) -> None:
        self._plan, self.planned_revisions = plan, revisions
        self._planned_step = snapshot.now // snapshot.steps.seconds
        self._held_back = held_back(plan, snapshot)
        self._serves_departure = any(
            car.mode != "now" and car.id in plan.cars and plan.cars[car.id].power_kw[0]
            for car in snapshot.cars
        )

    def is_asleep(self, name: str) -> bool:
        """Whether the car at a charger could not be woken."""
        return name in self.wakers and self.wakers[name].has_given_up

    def at(self, now: Now) -> dict[str, CurrentTarget]:
        """A charger that has had no time to be heard gets none."""
        state, loadpoints = self._state, self._state.loadpoints
        is_starting = now.mono - state.started.mono <= DEVICE_STALE_SECONDS
        unadjusted = self._unadjusted = {
            name: self._target(loadpoint, now)
            for name, loadpoint in loadpoints.items()
            if not (is_starting and loadpoint.device.heard == -inf)
        }
        targets = self._solar.adjust(unadjusted, loadpoints, partial(self._surplus, now), now.mono)
        if state.site.tariff.demand and (base_load := self._headroom.base_load(now.mono)):
            discharge = self._steering.discharge()
            targets = self._peak.adjust(targets, self._plan, base_load, discharge, now)
        targets = targets | {
            name: _lending(
                self.wakers[name].adjust(targets[name], detector, now.mono), loadpoints[name]
            )
            for name, detector in state.uptakes.detectors.items()
            if name in targets and targets[name] is not _NO_CAR
        }
        for name in self.phase_switches.keys() & targets.keys():
            charger = loadpoints[name].charger
            needs_all = unadjusted[name].amps > charger.min_amps * charger.never_pause
            targets[name] = self.phase_switches[name].adjust(targets[name], needs_all, now.mono)
        return targets

    def _target(self, loadpoint: Loadpoint, now: Now) -> CurrentTarget:
        name, urgency = loadpoint.charger.id, _urgency(loadpoint, now.utc)
        target = _requested(loadpoint, urgency, now.utc) or self._unplannable(
            loadpoint, urgency, now
        )
        fits = self.planned_revisions.get(name) == loadpoint.revision
        if target or (fits and self._planned_step == now.utc // self._plan.steps.seconds):
            self.waiting_since.pop(name, None)
        elif now.mono - self.waiting_since.setdefault(name, now.mono) < _PLAN_WAIT_SECONDS:
            return self._while_planning(loadpoint)
        planned = self._plan.power_at(self._plan.cars.get(name), now.utc) if fits else None
        is_now = loadpoint.stay is not None and loadpoint.stay.request.mode == "now"
        if target is None:
            target = _planned(loadpoint, planned, urgency, now.utc)
            if planned and name in self._held_back:
                target = _with_spare_room(target, loadpoint)
        elif planned and target.amps and is_now and self._serves_departure:
            target = _yielding(target, loadpoint, planned.kw)
        if name in self._state.prompted:
            self._state.prompted.discard(name)
            return target if target.is_firm else target._replace(is_firm=True)
        return target

    def _unplannable(self, loadpoint: Loadpoint, urgency: float, now: Now) -> CurrentTarget | None:
        """While the date or the car's speed is unknown."""
        most = loadpoint.charger.max_amps
        if not self._state.knows_date(now):
            return CurrentTarget(most, "the clock is not set, so charging now")
        if loadpoint.stay and loadpoint.stay.is_on_trial:
            reason = "trying the car, to learn how fast it charges"
            return CurrentTarget(most, reason, urgency, is_firm=True, is_exempt=True)
        return None

    def _while_planning(self, loadpoint: Loadpoint) -> CurrentTarget:
        """Carry on as before, rather than switch twice within moments."""
        charger, before = loadpoint.charger, self._unadjusted.get(loadpoint.charger.id)
        if before and not (charger.id in self._state.prompted and before.amps == 0):
            return before._replace(is_firm=False)
        drawn = loadpoint.device.drawn
        amps = min(max(round(drawn, 1), charger.min_amps), charger.max_amps)
        return CurrentTarget(amps if drawn > DRAWING_AMPS else 0, "waiting for the plan")

    def _surplus(self, now: Now) -> Surplus | None:
        if (base_load := self._headroom.base_load(now.mono)) is None:
            return None
        _, highest_kw = base_load.recent.extremes(STEADY_SECONDS)
        surplus = Surplus(-base_load.now, -highest_kw, self._state.learning.is_curtailed(now))
        return surplus.less(self._steering.priority_kw())


def _urgency(loadpoint: Loadpoint, utc: float) -> float:
    if (forecast := loadpoint.forecast) and not forecast.is_promised:
        needed = forecast.kwh / loadpoint.max_kw * HOUR
        return min(needed / max(forecast.deadline - utc, 1), _MOST_FORECAST_URGENCY)
    departure = (stay := loadpoint.stay) and stay.request.departure
    return loadpoint.seconds_needed() / (departure - utc) if departure and departure > utc else 0.0


def _requested(loadpoint: Loadpoint, urgency: float, utc: float) -> CurrentTarget | None:
    """The target where the request alone settles it; None where the plan has a say."""
    if (stay := loadpoint.stay) is None or stay.unplugged is not None:
        return _NO_CAR
    request, charger, is_done = stay.request, loadpoint.charger, loadpoint.uptake.is_done
    most, is_met = charger.max_amps, loadpoint.remaining_kwh() == 0
    if request.mode == "off":
        return CurrentTarget(0, "switched off", is_firm=True)
    if loadpoint.is_under_least_charge and not is_met and not is_done:
        reason = "charging at once to its least charge"
        return CurrentTarget(most, reason, urgency=1, is_firm=True, is_exempt=True)
    if loadpoint.forecast and not loadpoint.forecast.is_promised and not is_done:
        return None
    if is_met:
        if 0 < (request.departure or 0) - utc <= charger.preheat_minutes * MINUTE:
            reason = "letting the car warm itself before it leaves"
            return CurrentTarget(most, reason, is_firm=True, is_exempt=True)
        return CurrentTarget(0, "the request is met", is_firm=True)
    if is_done:
        return CurrentTarget(most, "the car takes no more", LAST_URGENCY)
    if request.mode == "now":
        return CurrentTarget(most, "charging now, as asked", urgency=1, is_firm=True)
    if request.departure is None and request.mode == "solar":
        return CurrentTarget(charger.min_amps * charger.never_pause, "waiting for the sun")
    if request.departure is None and not request.product:
        return CurrentTarget(most, "no departure is known, so charging now", is_exempt=True)
    if request.departure is not None and request.departure <= utc:
        return CurrentTarget(most, "the departure time has passed, so charging now", urgency=1)
    if not loadpoint.planned_kwh():
        return CurrentTarget(most, "topping up")
    if urgency >= 1 - ROUNDING:
        return CurrentTarget(most, "charging flat out for the departure", urgency, is_firm=True)
    return None


def _planned(
    loadpoint: Loadpoint, planned: PlannedPower | None, urgency: float, utc: float
) -> CurrentTarget:
    charger = loadpoint.charger
    power_kw, reason = planned or (loadpoint.max_kw, "there is no plan, so charging now")
    amps = _amps_for(loadpoint, power_kw) if power_kw > ROUNDING else 0
    if charger.never_pause and not amps:
        amps, reason = charger.min_amps, "keeping the car awake"
    if (stay := loadpoint.stay) and (quote := stay.quote) and quote.finish.timestamp() > utc:
        for_quote = loadpoint.seconds_needed() / (quote.finish.timestamp() - utc)
        urgency = max(urgency, min(for_quote, _MOST_QUOTE_URGENCY))
        if amps and for_quote >= _MOST_QUOTE_URGENCY:
            return CurrentTarget(amps, "charging for the quoted finish", urgency, is_firm=True)
    return CurrentTarget(amps, reason, urgency)


def _amps_for(loadpoint: Loadpoint, power_kw: float) -> float:
    charger = loadpoint.charger
    if power_kw >= loadpoint.max_kw - NOTHING_KW:
        return charger.max_amps  # A car takes a little under its offer, and may want more.
    amps = ceil_to_tenths(power_kw / loadpoint.kw_per_amp)
    return min(max(amps, charger.min_amps), charger.max_amps)


def _with_spare_room(target: CurrentTarget, loadpoint: Loadpoint) -> CurrentTarget:
    """Its planned current first, and then whatever no other car is planned to use."""
    most, usable_amps = loadpoint.charger.max_amps, max(target.amps, loadpoint.charger.min_amps)
    if target.amps:
        return target._replace(amps=most, usable_amps=usable_amps)
    reason = "using spare room, as it may be short"
    return CurrentTarget(most, reason, _SPARE_ROOM_URGENCY, usable_amps=usable_amps)


def _lending(target: CurrentTarget, loadpoint: Loadpoint) -> CurrentTarget:
    """What a car is known not to take may go to others."""
    if (ceiling := loadpoint.uptake.ceiling_amps) is None:
        return target
    usable_amps = max(ceil(ceiling + _LENDING_MARGIN_AMPS), loadpoint.charger.min_amps)
    return target._replace(usable_amps=min(usable_amps, target.usable_amps))


def _yielding(target: CurrentTarget, loadpoint: Loadpoint, planned_kw: float) -> CurrentTarget:
    """Mode `now` gives way, down to its minimum, where the plan needs that for a departure."""
    if planned_kw >= loadpoint.max_kw - NOTHING_KW:
        return target
    usable_amps = max(planned_kw / loadpoint.kw_per_amp, loadpoint.charger.min_amps)
    return target._replace(usable_amps=usable_amps)
