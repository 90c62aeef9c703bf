"""Puts the parts of a site together, and takes them apart in the right order."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from functools import partial

from edge.bus import Bus
from edge.controllers.core import Core
from edge.controllers.plan import Strategy
from edge.controllers.strategies import create_strategy
from edge.devices.adapter import Context
from edge.devices.drivers import Entry, create_adapter, entries
from edge.gateway.accounting import Accounts
from edge.gateway.control import Control, PlanRunner
from edge.gateway.metrics.health import record_health
from edge.gateway.metrics.money import record_money_and_plan
from edge.gateway.persistence import Saver, restored_core
from edge.gateway.simulation import SimulationWatch, on_simulated_state
from edge.gateway.supervisor import Part, supervised
from edge.runtime.clock import Clock
from edge.site.model import Site
from edge.site.services import Mqtt
from edge.storage.database import Database
from edge.storage.folder import SAVE_REQUEST
from edge.storage.recorder import PARTING_SECONDS, Recorder


@asynccontextmanager
async def controlling(
    site: Site,
    broker: Mqtt,
    clock: Clock,
    on_page: Callable[[str], None] | None = None,
    *,
    on_tick: Callable[[], None] = lambda: None,
    shipping_seconds: float = PARTING_SECONDS,
    simulation: SimulationWatch | None = None,
) -> AsyncIterator[Control]:
    """Learners, strategy, limiter and recorder; and the page, if someone wants its address.

    `on_tick` follows each whole pass of the control loop. At the end, InfluxDB has
    `shipping_seconds` to take what is left. Without `simulation`, all goes into the real state.
    """
    strategy = create_strategy(site.strategy.name, site)
    bus = Bus(site.name, broker, "gateway")
    save_request = site.state_dir / SAVE_REQUEST
    is_simulated = simulation is not None and simulation.is_simulated
    if simulation:
        bus.admits = simulation.admits
    if is_simulated:
        site = on_simulated_state(site)
    with closing(Database(site.state_dir)) as database:
        recorder = Recorder(site, database, clock, is_simulated=is_simulated)
        core = restored_core(site, database, clock.now())
        strategy, fleet_parts = _join_fleet(strategy, core, broker, clock)
        runner, accounts = (
            PlanRunner(strategy),
            Accounts(core, recorder, database.documents(), clock),
        )
        control = Control(core, runner, Saver(core, accounts.savings, clock), bus, recorder, clock)
        parts: dict[str, Part] = {
            "limiter": partial(control.tick_regularly, on_tick),
            "strategy": control.plan_on_demand,
            "commit timer": recorder.commit_regularly,
            "recorder": recorder.commit_on_demand,
            "influxdb": recorder.ship_regularly,
            "savings": accounts.run,
            "health": partial(record_health, core, bus, recorder, clock),
            "backup": partial(recorder.save_on_request, save_request),
            **fleet_parts,
        }
        if site.influxdb:
            parts["charts"] = partial(record_money_and_plan, core, accounts, recorder, clock)
        if site.notify:
            from edge.gateway.notices.notifier import notifier_parts

            parts |= notifier_parts(site, recorder, database.documents(), clock)
        if on_page and site.web.enabled:
            from edge.web.server import Page
            from edge.web.view import View

            view = View(core, accounts, recorder, [runner.alerts, recorder.alerts])
            page = Page(view, bus, database.documents(), clock)
            parts["page"] = partial(page.run, on_page)
        try:
            async with supervised({"broker": bus.run}):
                try:
                    async with supervised(parts):
                        yield control
                finally:
                    await control.hand_over()
                    await accounts.close()
        finally:
            await recorder.close(shipping_seconds)


@asynccontextmanager
async def adapting(
    site: Site, drivers: dict[Entry, str], bus: Bus, clock: Clock
) -> AsyncIterator[None]:
    """Device adapters, on a connection of their own like anyone else's firmware."""
    context = Context(site, bus, clock)
    parts = {str(e): create_adapter(e, driver, context).run for e, driver in drivers.items()}
    connection = {"devices' broker": bus.run} if parts else {}
    async with supervised(connection), supervised(parts):
        yield


def own_drivers(site: Site) -> dict[Entry, str]:
    return {entry: entry.driver for entry in entries(site) if entry.driver}


def stand_ins(site: Site) -> dict[Entry, str]:
    """Simulated devices for those that the gateway does not drive itself."""
    return {
        entry: "simulated"
        for entry in entries(site)
        if not entry.driver and entry.kind != "emissions"
    }


def _join_fleet(
    strategy: Strategy, core: Core, broker: Mqtt, clock: Clock
) -> tuple[Strategy, dict[str, Part]]:
    """The strategy to run, and the parts that must run beside it."""
    if not core.site.fleet.name:
        return strategy, {}
    from edge.gateway.fleet.member import Membership

    member = Membership(core, core.site.fleet.mqtt or broker, clock)
    return member, {"fleet's broker": member.bus.run, "fleet": member.answer_calls}
