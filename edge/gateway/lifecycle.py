"""`tidewatt run`: starts a site's parts, and starts them afresh when their state is exchanged."""

import asyncio
import gc
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from edge.bus import Bus
from edge.gateway import broker, wiring
from edge.gateway.simulation import SimulationWatch
from edge.gateway.supervisor import supervised
from edge.gateway.systemd import SystemdWatchdog
from edge.runtime.clock import Clock
from edge.site.model import Site
from edge.site.services import Mqtt
from edge.storage.folder import is_restore_staged, occupying

log = logging.getLogger(__name__)

_LOOK_SECONDS = 1


async def run_gateway(site: Site, clock: Clock, stop: asyncio.Event, with_devices: bool) -> None:
    folder = site.state_dir
    watchdog, simulation = SystemdWatchdog(), SimulationWatch(site, clock)
    async with AsyncExitStack() as whole:
        mqtt = await whole.enter_async_context(broker.serving(site))
        whole.enter_context(occupying(folder))
        while not stop.is_set():
            if is_restore_staged(folder):
                from edge.storage.restore import swap_in

                swap_in(folder)
                log.info("going on from a backup")
            async with AsyncExitStack() as parts:
                # The devices start first and stop last, to carry out the parting setpoints.
                if with_devices:
                    await parts.enter_async_context(_devices(site, mqtt, clock))
                await parts.enter_async_context(
                    wiring.controlling(
                        site, mqtt, clock, _announce, on_tick=watchdog.beat, simulation=simulation
                    )
                )
                _begin(site)
                while not (
                    await _any_of(stop, simulation.must_switch) or is_restore_staged(folder)
                ):
                    pass
                if stop.is_set():
                    watchdog.stopping()
            gc.unfreeze()
            is_simulated = simulation.is_simulated != simulation.must_switch.is_set()
            if simulation.is_simulated and not is_simulated:
                log.info("the simulation is over; going back to the real state")
            simulation = SimulationWatch(site, clock, is_simulated)


async def run_devices(site: Site, clock: Clock, stop: asyncio.Event) -> None:
    """This half has no control loop; the event loop is what there is to watch."""

    async def beat_regularly() -> None:
        while True:
            watchdog.beat()
            await asyncio.sleep(1)

    watchdog = SystemdWatchdog()
    async with (
        _devices(site, broker.broker_of(site), clock),
        supervised({"watchdog": beat_regularly}),
    ):
        _begin(site)
        await stop.wait()
        watchdog.stopping()


@asynccontextmanager
async def _devices(site: Site, mqtt: Mqtt, clock: Clock) -> AsyncIterator[None]:
    bus = Bus(site.name, mqtt, "devices")
    async with wiring.adapting(site, wiring.own_drivers(site), bus, clock):
        yield


def _announce(url: str) -> None:
    log.info("the page is at %s", url)


def _begin(site: Site) -> None:
    fleet = f", in the fleet {site.fleet.name}" if site.fleet.name else ""
    log.info("site %s runs the strategy %s%s", site.name, site.strategy.name, fleet)
    # What exists now is there for good, and a collection of it would stall the limiter.
    gc.collect()
    gc.freeze()


async def _any_of(*events: asyncio.Event) -> bool:
    """False if none is set within a moment."""
    waits = [asyncio.create_task(event.wait()) for event in events]
    try:
        done, _ = await asyncio.wait(waits, timeout=_LOOK_SECONDS, return_when="FIRST_COMPLETED")
    finally:
        for wait in waits:
            wait.cancel()
    return bool(done)
