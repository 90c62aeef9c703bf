"""The controller of a site. The gateway feeds it from MQTT, and a backtest from files."""

from dataclasses import replace
from math import inf, isnan
from typing import NamedTuple

from edge import topics
from edge.controllers.core.charging import Charging
from edge.controllers.core.expected import expected_schedules
from edge.controllers.core.snapshots import Snapshots
from edge.controllers.limiting.peak import margin_kw
from edge.controllers.plan import Command, Plan, Schedule, Snapshot
from edge.controllers.state.site import SiteState
from edge.site.model import Site
from edge.timeline import Now, Steps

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
    """Call `observe` with each message, `ask` and `adopt` around the strategy when `wants_plan`,
    and `command` whenever the setpoints may have changed."""

    def __init__(self, site: Site, now: Now, not_before: float = -inf) -> None:
        super().__init__(site, now, not_before)
        self._step = site.step_seconds
        self.plan = Plan(Steps(0, self._step, 0))
        self._snapshots = Snapshots(self)
        self._asked_step: float | None = None
        self._charging = Charging(self)
        self._snapshot: Snapshot | None = None
        self._expected_schedules: dict[str, Schedule] | None = None

    def wants_plan(self, now: Now) -> bool:
        return (self.has_news or self._asked_step != now.utc // self._step) and self.knows_date(now)

    def is_worth_waiting(self, now: Now) -> bool:
        """A plan made a moment before the step's price comes might switch a car for nothing."""
        if self.has_command:
            return False
        if self.market.is_overdue(now.utc):
            # A feed that starts together with the charger is about to back-fill.
            since = min(self._charging.waiting_since.values(), default=-inf)
            return now.mono - since < BACK_FILL_WAIT_SECONDS
        return now.utc % self._step < PRICE_WAIT_SECONDS and self.market.is_price_imminent(now.utc)

    def ask(self, now: Now) -> PlanRequest:
        self.has_news = self.has_command = False
        self._asked_step = now.utc // self._step
        self.ledger.turn(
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
                if self._charging.planned_revisions[name] == plan_request.revisions[name]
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
        self._charging.adopt(plan, plan_request.snapshot, plan_request.revisions)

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
        wishes = self._charging.wishes(now)
        commands = limiter.limit_cars(wishes, self.batteries.firm_kw(self.plan, now), now.mono)
        for name in self._charging.switches.keys() & commands.keys():
            commands[name] = commands[name]._replace(phases=self._charging.switches[name].phases)
        target_kw = self.plan.peak_target_kw
        if self.plan.keeps_limits and self.loadpoints and self.site.tariff.demand:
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

    def _curtail(self, now: Now) -> dict[str, Command]:
        others_kw, solar_kw = self._others_kw(now), self.learning.total_kw(topics.SOLAR, now)
        is_wanted = self.plan.curtails and self.plan.is_current(now.utc)
        if not is_wanted or others_kw is None or isnan(solar_kw):
            self.curtailment.release()
            return {}
        controlled_kw = sum(self.batteries.appetites_kw(self.plan, now).values())
        controlled_kw += self.limiter.cars_kw(now.mono)
        return self.curtailment.command(
            others_kw + solar_kw, controlled_kw, self.learning.solar_kw(now), now.mono
        )

    def _others_kw(self, now: Now) -> float | None:
        """Load less solar; None if the meters that would tell are silent."""
        if self.site.grid_meter or not self.site.batteries:
            base_load = self.limiter.headroom.base_load(now.mono)
            return base_load.now if base_load else None
        load_kw, solar_kw = (self.learning.total_kw(k, now) for k in (topics.LOAD, topics.SOLAR))
        return None if isnan(load_kw - solar_kw) else load_kw - solar_kw
