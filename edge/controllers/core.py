"""The controller of a site. The gateway feeds it from MQTT, and a backtest from files."""

from dataclasses import replace
from functools import partial
from math import inf, isnan
from typing import NamedTuple

from edge import topics
from edge.controllers.limiting.peak import PeakGuard, margin_kw
from edge.controllers.limiting.phases import PhaseSwitch
from edge.controllers.limiting.solar import STEADY_SECONDS, SolarCharging, Surplus
from edge.controllers.limiting.wishes import (
    NO_CAR,
    Wish,
    lending,
    plain_wish,
    planned_wish,
    urgency,
    with_spare_room,
    yielding,
)
from edge.controllers.plan import Command, Plan, Situation, Track
from edge.controllers.prospects import held_back, prospects
from edge.controllers.situations import Situations
from edge.controllers.state.bay import Bay
from edge.controllers.state.site import SiteState
from edge.site.devices import DEVICE_STALE_SECONDS
from edge.site.model import Site
from edge.timeline import Now, Steps

PRICE_WAIT_SECONDS = 20
BACK_FILL_WAIT_SECONDS = 10
PLAN_WAIT_SECONDS = 45


class Question(NamedTuple):
    """A situation to plan for, and the revision of each bay that it shows."""

    situation: Situation
    revisions: dict[str, int]


class Core(SiteState):
    """Call `observe` with each message, `ask` and `adopt` around the strategy when `wants_plan`,
    and `command` whenever the setpoints may have changed."""

    def __init__(self, site: Site, now: Now, not_before: float = -inf) -> None:
        super().__init__(site, now, not_before)
        self._step = site.step_seconds
        self.plan = Plan(Steps(0, self._step, 0))
        self._situations = Situations(self)
        self._asked_step: float | None = None
        self._answered_step: float | None = None
        self._planned_revisions: dict[str, int] = {}
        self._waiting_since: dict[str, float] = {}
        self._wishes: dict[str, Wish] = {}
        self._situation: Situation | None = None
        self._prospects: dict[str, Track] | None = None
        self._held_back: set[str] = set()
        self._serves_departure = False
        devices = self.limiter.devices
        self._switches = {
            c.id: PhaseSwitch(self.bays[c.id], devices[c.id])
            for c in site.chargers
            if c.switch_phases
        }
        self._solar = SolarCharging(devices, self._switches)
        self._peak = PeakGuard(site, self.demand, devices)

    def wants_plan(self, now: Now) -> bool:
        return (self.has_news or self._asked_step != now.utc // self._step) and self.knows_date(now)

    def is_worth_waiting(self, now: Now) -> bool:
        """A plan made a moment before the step's price comes might switch a car for nothing."""
        if self.has_command:
            return False
        if self.market.is_overdue(now.utc):
            # A feed that starts together with the charger is about to back-fill.
            since = min(self._waiting_since.values(), default=-inf)
            return now.mono - since < BACK_FILL_WAIT_SECONDS
        return now.utc % self._step < PRICE_WAIT_SECONDS and self.market.is_price_imminent(now.utc)

    def ask(self, now: Now) -> Question:
        self.has_news = self.has_command = False
        self._asked_step = now.utc // self._step
        self.ledger.turn((bay.stay for bay in self.bays.values() if bay.stay), now.utc, self._step)
        revisions = {name: bay.revision for name, bay in self.bays.items()}
        return Question(self._situations.at(now), revisions)

    def adopt(self, question: Question, plan: Plan | None) -> None:
        """With no plan, the last one goes on for the cars that it still fits."""
        if plan is None:
            fitting = {
                name: track
                for name, track in self.plan.cars.items()
                if self._planned_revisions[name] == question.revisions[name]
            }
            plan = replace(self.plan, cars=fitting)
        else:
            self.ledger.terms = plan.terms
            self._situation, self._held_back = (
                question.situation,
                held_back(plan, question.situation),
            )
            self._serves_departure = any(
                car.mode != "now" and car.id in plan.cars and plan.cars[car.id].power_kw[0]
                for car in question.situation.cars
            )
        self._prospects = None
        for name, quote in plan.quotes.items():
            bay = self.bays[name]
            if bay.stay and bay.revision == question.revisions[name]:
                self.ledger.count(bay.stay)
                bay.stay.quote = quote
        self.plan, self._planned_revisions = plan, question.revisions
        self._answered_step = question.situation.now // self._step

    @property
    def prospects(self) -> dict[str, Track]:
        """The cars' tracks as the limits will let them run."""
        if self._prospects is None:
            self._prospects = prospects(self.plan, self._situation) if self._situation else {}
        return self._prospects

    def command(self, now: Now) -> dict[str, Command]:
        limiter = self.limiter
        limiter.set_operator_limit(self.events.import_limit_kw(now.utc))
        self.end_stays(now)
        starting = now.mono - self.started.mono <= DEVICE_STALE_SECONDS
        self._wishes = {
            name: self._wish(bay, now)
            for name, bay in self.bays.items()
            if not (starting and limiter.devices[name].heard == -inf)
        }
        wishes = self._adjusted(self._wishes, now)
        commands = limiter.limit_cars(wishes, self.batteries.firm_kw(self.plan, now), now.mono)
        for name in self._switches.keys() & commands.keys():
            commands[name] = commands[name]._replace(phases=self._switches[name].phases)
        target_kw = self.plan.peak_target_kw
        if self.plan.keeps_limits and self.bays and self.site.tariff.demand:
            target_kw -= margin_kw(limiter.headroom.base_load(now.mono))
        allowance_kw = self.demand.allowance_kw(target_kw, now)
        # Our own limit on an inverter already leaves room for the batteries.
        is_hidden = not self.curtailment.limits_kw and self.learning.is_curtailed(now)
        commands |= self.batteries.command(
            self.plan, self._others_kw(now), is_hidden, allowance_kw, now
        )
        if self.site.curtailable:
            commands |= self._curtail(now)
        return commands

    def _adjusted(self, planned: dict[str, Wish], now: Now) -> dict[str, Wish]:
        """For the sun, the peak, and the ways of each car."""
        base_load = self.limiter.headroom.base_load(now.mono)
        wishes = self._solar.adjust(planned, self.bays, partial(self._surplus, now), now.mono)
        if base_load and self.site.tariff.demand:
            discharge_kw = self.batteries.discharge_kw(self.plan, now)
            wishes = self._peak.adjust(wishes, self.plan, base_load, discharge_kw, now)
        wishes = wishes | {
            name: lending(
                self.cars.wakers[name].adjust(wishes[name], watch, now.mono), self.bays[name]
            )
            for name, watch in self.cars.watches.items()
            if name in wishes and wishes[name] is not NO_CAR
        }
        for name in self._switches.keys() & wishes.keys():
            bay, switch = self.bays[name], self._switches[name]
            is_kept_awake = bay.charger.never_pause and planned[name].amps <= bay.charger.min_amps
            needs_all = bool(planned[name].amps) and not is_kept_awake
            wishes[name] = switch.adjust(wishes[name], needs_all, now.mono)
        return wishes

    def _surplus(self, now: Now) -> Surplus | None:
        if (base_load := self.limiter.headroom.base_load(now.mono)) is None:
            return None
        highest_kw = base_load.recent.extremes(STEADY_SECONDS)[1]
        surplus = Surplus(-base_load.now, -highest_kw, self.learning.is_curtailed(now))
        return surplus.less(self.batteries.priority_kw(self.plan, now))

    def _curtail(self, now: Now) -> dict[str, Command]:
        others_kw, solar_kw = self._others_kw(now), self.learning.total_kw(topics.SOLAR, now)
        is_wanted = self.plan.curtails and self.plan.is_current(now.utc)
        if not is_wanted or others_kw is None or isnan(solar_kw):
            self.curtailment.release()
            return {}
        ours_kw = sum(self.batteries.appetites_kw(self.plan, now).values())
        ours_kw += self.limiter.cars_kw(now.mono)
        return self.curtailment.command(
            others_kw + solar_kw, ours_kw, self.learning.solar_kw(), now.mono
        )

    def _others_kw(self, now: Now) -> float | None:
        """Load less solar; None if the meters that would tell are silent."""
        if self.site.grid_meter or not self.site.batteries:
            base_load = self.limiter.headroom.base_load(now.mono)
            return base_load.now if base_load else None
        load_kw, solar_kw = (self.learning.total_kw(k, now) for k in (topics.LOAD, topics.SOLAR))
        return None if isnan(load_kw - solar_kw) else load_kw - solar_kw

    def _wish(self, bay: Bay, now: Now) -> Wish:
        name, need = bay.charger.id, urgency(bay, now.utc)
        wish = plain_wish(bay, need, now.utc)
        if wish is None and not self.knows_date(now):
            wish = Wish(bay.charger.max_amps, "the clock is not set, so charging now")
        if wish is None and bay.stay and bay.stay.is_on_trial:
            wish = Wish(
                bay.charger.max_amps,
                "trying the car, to learn how fast it charges",
                need,
                firm=True,
                is_exempt=True,
            )
        fits = self._planned_revisions.get(name) == bay.revision
        is_answered = wish or (fits and self._answered_step == now.utc // self._step)
        if is_answered:
            self._waiting_since.pop(name, None)
        elif now.mono - self._waiting_since.setdefault(name, now.mono) < PLAN_WAIT_SECONDS:
            return self._while_planning(name)
        planned = self.plan.wish(self.plan.cars.get(name), now.utc) if fits else None
        if wish is None:
            wish = planned_wish(bay, planned, need, now.utc)
            if planned and name in self._held_back:
                wish = with_spare_room(wish, bay)
        elif (
            planned
            and wish.amps
            and bay.stay
            and bay.stay.wishes.mode == "now"
            and self._serves_departure
        ):
            wish = yielding(wish, bay, planned[0])
        if name in self.prompted:
            self.prompted.discard(name)
            return wish if wish.firm else wish._replace(firm=True)
        return wish

    def _while_planning(self, name: str) -> Wish:
        """Carry on as before, rather than switch twice within moments."""
        before = self._wishes.get(name)
        if before and not (name in self.prompted and before.amps == 0):
            return before._replace(firm=False)
        drawn = self.limiter.devices[name].drawn
        charger = self.bays[name].charger
        amps = min(max(round(drawn, 1), charger.min_amps), charger.max_amps) if drawn > 1 else 0
        return Wish(amps, "waiting for the plan")
