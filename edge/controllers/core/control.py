"""The controller of a site. The gateway feeds it from MQTT, and a backtest from files."""

from dataclasses import replace
from math import inf, isnan
from typing import NamedTuple

from edge import topics
from edge.controllers.core.expected import expected_schedules
from edge.controllers.core.snapshots import Snapshots
from edge.controllers.core.targets import ChargerTargets
from edge.controllers.limiting.curtailment import Curtailment
from edge.controllers.limiting.limiter import Limiter
from edge.controllers.limiting.meter_check import Generation
from edge.controllers.limiting.peak import margin_kw
from edge.controllers.limiting.steering import BatterySteering
from edge.controllers.plan import Command, Plan, Schedule, Snapshot
from edge.controllers.state.site import SiteState
from edge.controllers.state.stays import Stay
from edge.controllers.strategies.aggregator.ledger import Ledger
from edge.messages import (
    BatteryReading,
    CarReading,
    ChargerReading,
    Emissions,
    Event,
    Message,
    MeterReading,
    Price,
    Request,
    Reset,
)
from edge.site.model import Site
from edge.timeline import Now, Steps
from edge.topics import Topic

PRICE_WAIT_SECONDS = 20
BACK_FILL_WAIT_SECONDS = 10


class PlanRequest(NamedTuple):
    """A snapshot to plan for, and the revision of each loadpoint that it shows."""

    snapshot: Snapshot
    revisions: dict[str, int]

    @property
    def situation(self) -> Snapshot:
        """The first release's name, which rigs that drive the core from outside still use."""
        return self.snapshot


class Core(SiteState):
    """The state of a site, together with all that decides from it.

    Call `observe` with each message, `ask` and `adopt` around the strategy when `wants_plan`,
    and `command` whenever the setpoints may have changed.
    """

    def __init__(self, site: Site, now: Now, not_before: float = -inf) -> None:
        super().__init__(site, now, not_before)
        self._step = site.step_seconds
        self.plan = Plan(Steps(0, self._step, 0))
        self.limiter = Limiter(site, self.devices)
        self.steering = BatterySteering(site, self.batteries, self.limiter)
        self.targets = ChargerTargets(self, self.limiter.headroom, self.steering)
        self.ledger = Ledger()
        self._curtailment = Curtailment(site, self.learning.solar_limits_kw)
        self._snapshots = Snapshots(self, self.limiter, self.steering)
        self._requested_step: float | None = None
        self._snapshot: Snapshot | None = None
        self._expected_schedules: dict[str, Schedule] | None = None
        self.on_stay_end.append(self._close_stay)

    def observe(self, topic: Topic, message: Message, now: Now) -> bool:
        """Raises Refusal, or says whether setpoints may change because of the message."""
        name, taken = topic.id, self.admit(topic, message, now)
        match message:
            case ChargerReading():
                return self._observe_charger(name, message, now, taken)
            case MeterReading() if topic.kind in (topics.GRID, topics.CIRCUIT):
                self.limiter.headroom.measure(name, message, self._generation(now), taken)
                if topic.kind == topics.GRID:
                    self.steering.observe_grid(message.power_kw, taken)
                    self.record_grid(message.power_kw, now)
                return True
            case CarReading():
                self.has_news |= self.loadpoints[name].observe_car(message, now)
            case BatteryReading():
                self.record_battery(name, message, now, taken)
                self.limiter.headroom.observe_device(name)
                self.steering.observe_battery(name, taken)
            case Price() if topic.kind == topics.EXPORT_PRICE:
                self.has_news |= self.market.observe_export_price(message, now.utc)
            case Price():
                self.has_news |= self.market.observe_price(message, now.utc)
            case Emissions():
                self.market.observe_emissions(message)
            case Request():
                self._observe_request(name, message, now)
                return True
            case Event():
                self.record_event(name, message, now)
                return True
            case Reset():
                self.forget(name)
        return False

    def wants_plan(self, now: Now) -> bool:
        is_new_step = self._requested_step != now.utc // self._step
        return (self.has_news or is_new_step) and self.knows_date(now)

    def is_worth_waiting(self, now: Now) -> bool:
        """A plan made a moment before the step's price comes might switch a car for nothing."""
        if self.has_command:
            return False
        if self.market.is_overdue(now.utc):
            # A feed that starts together with the charger is about to back-fill.
            since = min(self.targets.waiting_since.values(), default=-inf)
            return now.mono - since < BACK_FILL_WAIT_SECONDS
        return now.utc % self._step < PRICE_WAIT_SECONDS and self.market.is_price_imminent(now.utc)

    def ask(self, now: Now) -> PlanRequest:
        self.has_news = self.has_command = False
        self._requested_step = now.utc // self._step
        self.ledger.begin_step(
            (loadpoint.stay for loadpoint in self.loadpoints.values() if loadpoint.stay),
            now.utc,
            self._step,
        )
        revisions = {name: loadpoint.revision for name, loadpoint in self.loadpoints.items()}
        return PlanRequest(self._snapshots.at(now), revisions)

    def adopt(self, plan_request: PlanRequest, plan: Plan | None) -> None:
        """With no plan, the last one goes on for the cars that it still fits."""
        if plan is None:
            fitting = {
                name: schedule
                for name, schedule in self.plan.cars.items()
                if self.targets.planned_revisions[name] == plan_request.revisions[name]
            }
            plan = replace(self.plan, cars=fitting)
        else:
            self.ledger.step_costs, self._snapshot = plan.step_costs, plan_request.snapshot
        self._expected_schedules = None
        for name, quote in plan.quotes.items():
            loadpoint = self.loadpoints[name]
            if loadpoint.stay and loadpoint.revision == plan_request.revisions[name]:
                self.ledger.count(loadpoint.stay)
                loadpoint.stay.quote = quote
        self.plan = plan
        self.targets.adopt(plan, plan_request.snapshot, plan_request.revisions)

    @property
    def expected_schedules(self) -> dict[str, Schedule]:
        """The cars' schedules as the limits will let them run."""
        if self._expected_schedules is None:
            self._expected_schedules = (
                expected_schedules(self.plan, self._snapshot) if self._snapshot else {}
            )
        return self._expected_schedules

    def command(self, now: Now) -> dict[str, Command]:
        limiter = self.limiter
        limiter.set_operator_limit(self.events.import_limit_kw(now.utc))
        self.end_stays(now)
        self.steering.follow(self.plan, now)
        targets = self.targets.at(now)
        commands = limiter.limit_cars(targets, self.steering.reserved_kw(now.mono), now.mono)
        for name in self.targets.phase_switches.keys() & commands.keys():
            phases = self.targets.phase_switches[name].phases
            commands[name] = commands[name]._replace(phases=phases)
        target_kw = self.plan.peak_target_kw
        if self.plan.keeps_limits and self.loadpoints and self.site.tariff.demand:
            target_kw -= margin_kw(limiter.headroom.base_load(now.mono))
        allowance_kw = self.demand.allowance_kw(target_kw, now)
        # Our own limit on an inverter already leaves room for the batteries.
        is_hidden = not self.learning.solar_limits_kw and self.learning.is_curtailed(now)
        commands |= self.steering.command(self._base_kw(now), is_hidden, allowance_kw, now)
        if self.site.curtailable:
            commands |= self._curtail(now)
        return commands

    def _observe_charger(self, name: str, reading: ChargerReading, now: Now, taken: float) -> bool:
        before = self.loadpoints[name].stay
        is_pressing = self.record_charger(name, reading, now, taken)
        self.limiter.observe_charger(name, reading.plugged)
        if self.loadpoints[name].stay is not before:
            self.limiter.switching[name].forgive()
        return is_pressing

    def _observe_request(self, name: str, request: Request, now: Now) -> None:
        if stay := self.loadpoints[name].stay:
            self.ledger.count(stay)  # At the quote that the request may end.
        mode = stay and stay.request.mode
        self.record_request(name, request, now)
        if stay and stay.request.mode != mode:
            self.limiter.switching[name].forgive()

    def _close_stay(self, stay: Stay) -> None:
        self.targets.wakers.pop(stay.charger, None)
        self.ledger.count(stay)

    def _generation(self, now: Now) -> Generation:
        solar_kw = self.learning.total_kw(topics.SOLAR, now)
        is_working = solar_kw > 0 or any(d.drawn for d in self.batteries.devices.values())
        # With no meter on it, there is no telling what a roof may give.
        is_known = "solar" in self.learning.signals and not isnan(solar_kw)
        return Generation(solar_kw if is_known else inf, is_working)

    def _curtail(self, now: Now) -> dict[str, Command]:
        base_kw, solar_kw = self._base_kw(now), self.learning.total_kw(topics.SOLAR, now)
        is_wanted = self.plan.curtails and self.plan.is_current(now.utc)
        if not is_wanted or base_kw is None or isnan(solar_kw):
            self._curtailment.release()
            return {}
        controlled_kw = sum(self.steering.intakes_kw().values())
        controlled_kw += self.limiter.cars_kw(now.mono)
        return self._curtailment.command(
            base_kw + solar_kw, controlled_kw, self.learning.solar_kw(now), now.mono
        )

    def _base_kw(self, now: Now) -> float | None:
        """Load less solar; None if the meters that would tell are silent."""
        if self.site.grid_meter or not self.site.batteries:
            base_load = self.limiter.headroom.base_load(now.mono)
            return base_load.now if base_load else None
        load_kw, solar_kw = (self.learning.total_kw(k, now) for k in (topics.LOAD, topics.SOLAR))
        return None if isnan(load_kw - solar_kw) else load_kw - solar_kw
