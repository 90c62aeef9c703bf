"""What each charger should give before the limiter has its say: by the driver's word or the
plan's, and then for the sun, the peak and the ways of each car."""

from functools import partial
from math import inf

from edge.controllers.core.expected import held_back
from edge.controllers.limiting.device import DRAWING_AMPS
from edge.controllers.limiting.peak import PeakGuard
from edge.controllers.limiting.phases import PhaseSwitch
from edge.controllers.limiting.solar import STEADY_SECONDS, SolarCharging, Surplus
from edge.controllers.limiting.wishes import (
    NO_CAR,
    CurrentTarget,
    lending,
    plain_wish,
    planned_wish,
    urgency,
    with_spare_room,
    yielding,
)
from edge.controllers.plan import Plan, Snapshot
from edge.controllers.state.loadpoint import Loadpoint
from edge.controllers.state.site import SiteState
from edge.site.devices import DEVICE_STALE_SECONDS
from edge.timeline import Now, Steps

PLAN_WAIT_SECONDS = 45
_TRIAL = "trying the car, to learn how fast it charges"


class Charging:
    def __init__(self, state: SiteState) -> None:
        self._state, site, devices = state, state.site, state.limiter.devices
        self.switches = {
            name: PhaseSwitch(loadpoint, devices[name])
            for name, loadpoint in state.loadpoints.items()
            if loadpoint.charger.switch_phases
        }
        # Of each loadpoint: the revision that the plan is for, and since when it has lacked a plan.
        self.planned_revisions: dict[str, int] = {}
        self.waiting_since: dict[str, float] = {}
        self._solar = SolarCharging(devices, self.switches)
        self._peak = PeakGuard(site, state.demand, devices)
        self._plan = Plan(Steps(0, site.step_seconds, 0))
        self._answered_step: float | None = None
        self._held_back: set[str] = set()
        self._serves_departure = False
        self._planned: dict[str, CurrentTarget] = {}

    def adopt(self, plan: Plan, snapshot: Snapshot, revisions: dict[str, int]) -> None:
        self._plan, self.planned_revisions = plan, revisions
        self._answered_step = snapshot.now // snapshot.steps.seconds
        self._held_back = held_back(plan, snapshot)
        self._serves_departure = any(
            car.mode != "now" and car.id in plan.cars and plan.cars[car.id].power_kw[0]
            for car in snapshot.cars
        )

    def wishes(self, now: Now) -> dict[str, CurrentTarget]:
        """A charger that has had no time to be heard gets none."""
        state = self._state
        is_starting = now.mono - state.started.mono <= DEVICE_STALE_SECONDS
        planned = self._planned = {
            name: self._wish(loadpoint, now)
            for name, loadpoint in state.loadpoints.items()
            if not (is_starting and state.limiter.devices[name].heard == -inf)
        }
        wishes = self._solar.adjust(
            planned, state.loadpoints, partial(self._surplus, now), now.mono
        )
        if state.site.tariff.demand and (base_load := state.limiter.headroom.base_load(now.mono)):
            discharge_kw = state.batteries.discharge_kw(self._plan, now)
            wishes = self._peak.adjust(wishes, self._plan, base_load, discharge_kw, now)
        wishes = wishes | {
            name: lending(
                state.uptakes.wakers[name].adjust(wishes[name], detector, now.mono),
                state.loadpoints[name],
            )
            for name, detector in state.uptakes.detectors.items()
            if name in wishes and wishes[name] is not NO_CAR
        }
        for name in self.switches.keys() & wishes.keys():
            charger = state.loadpoints[name].charger
            needs_all = planned[name].amps > charger.min_amps * charger.never_pause
            wishes[name] = self.switches[name].adjust(wishes[name], needs_all, now.mono)
        return wishes

    def _wish(self, loadpoint: Loadpoint, now: Now) -> CurrentTarget:
        name, need, prompted = (
            loadpoint.charger.id,
            urgency(loadpoint, now.utc),
            self._state.prompted,
        )
        wish = plain_wish(loadpoint, need, now.utc)
        if wish is None and not self._state.knows_date(now):
            wish = CurrentTarget(
                loadpoint.charger.max_amps, "the clock is not set, so charging now"
            )
        if wish is None and loadpoint.stay and loadpoint.stay.is_on_trial:
            wish = CurrentTarget(
                loadpoint.charger.max_amps, _TRIAL, need, is_firm=True, is_exempt=True
            )
        fits = self.planned_revisions.get(name) == loadpoint.revision
        if wish or (fits and self._answered_step == now.utc // self._plan.steps.seconds):
            self.waiting_since.pop(name, None)
        elif now.mono - self.waiting_since.setdefault(name, now.mono) < PLAN_WAIT_SECONDS:
            return self._while_planning(loadpoint)
        planned = self._plan.wish(self._plan.cars.get(name), now.utc) if fits else None
        is_now = loadpoint.stay is not None and loadpoint.stay.request.mode == "now"
        if wish is None:
            wish = planned_wish(loadpoint, planned, need, now.utc)
            if planned and name in self._held_back:
                wish = with_spare_room(wish, loadpoint)
        elif planned and wish.amps and is_now and self._serves_departure:
            wish = yielding(wish, loadpoint, planned[0])
        if name in prompted:
            prompted.discard(name)
            return wish if wish.is_firm else wish._replace(is_firm=True)
        return wish

    def _while_planning(self, loadpoint: Loadpoint) -> CurrentTarget:
        """Carry on as before, rather than switch twice within moments."""
        charger, before = loadpoint.charger, self._planned.get(loadpoint.charger.id)
        if before and not (charger.id in self._state.prompted and before.amps == 0):
            return before._replace(is_firm=False)
        drawn = self._state.limiter.devices[charger.id].drawn
        amps = min(max(round(drawn, 1), charger.min_amps), charger.max_amps)
        return CurrentTarget(amps if drawn > DRAWING_AMPS else 0, "waiting for the plan")

    def _surplus(self, now: Now) -> Surplus | None:
        state = self._state
        if (base_load := state.limiter.headroom.base_load(now.mono)) is None:
            return None
        highest_kw = base_load.recent.extremes(STEADY_SECONDS)[1]
        surplus = Surplus(-base_load.now, -highest_kw, state.learning.is_curtailed(now))
        return surplus.less(state.batteries.priority_kw(self._plan, now))
