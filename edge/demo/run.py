"""Runs the real gateway against simulated devices, one simulated minute at a time."""

import asyncio
import time
from collections.abc import Callable
from datetime import datetime
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from msgspec.structs import replace

from edge.bus import Bus
from edge.controllers.core import Core
from edge.demo.shipping import SHIPPING_SECONDS, latest_start, require_shipped, try_writing
from edge.demo.tally import TICK_SECONDS, Tally
from edge.gateway.broker import serving
from edge.gateway.wiring import adapting, controlling, own_drivers
from edge.runtime.clock import SteppedClock
from edge.simulation.house import House
from edge.site.load import parse_site
from edge.site.services import InfluxDb
from edge.timeline import DAY, HOUR, Steps

HISTORY_DAYS = 14


async def run_demo(
    hours: float,
    speed: float,
    show: Callable[[Tally], None],
    stop: asyncio.Event,
    on_page: Callable[[str], None],
    influxdb: InfluxDb | None = None,
) -> Tally:
    """`speed` is simulated seconds for each real one. A slow machine takes longer, no more."""
    with TemporaryDirectory(prefix="tidewatt-demo-") as folder:
        site = parse_site(
            files(__package__).joinpath("site.toml").read_text("utf-8"), Path(folder, "demo")
        )
        start = datetime(2026, 4, 20, 17, tzinfo=site.zone)
        if influxdb:
            await try_writing(influxdb)
            site, start = replace(site, influxdb=influxdb), latest_start(start, hours, time.time())
        clock = SteppedClock(start.timestamp())
        async with (
            serving(site) as broker,
            controlling(site, broker, clock, on_page, shipping_seconds=SHIPPING_SECONDS) as control,
        ):
            await control.bus.connected.wait()
            devices = Bus(site.name, broker, "devices")
            _remember_history(control.core, clock.utc)
            tally = Tally(site, broker.url, devices, clock.utc)
            async with adapting(site, own_drivers(site), devices, clock):
                await devices.connected.wait()
                await devices.sync()
                began = time.monotonic()
                for tick in range(1, round(hours * HOUR / TICK_SECONDS) + 1):
                    await clock.advance(TICK_SECONDS)
                    await devices.sync()
                    await control.settle()
                    await devices.sync()
                    tally.close_minute()
                    show(tally)
                    if stop.is_set():
                        break
                    await asyncio.sleep(began + tick * TICK_SECONDS / speed - time.monotonic())
        require_shipped(site)
    return tally


def _remember_history(core: Core, utc: float) -> None:
    """As `tidewatt learn` would, so that the demo's one day is not the gateway's first."""
    house = House(core.site)
    for signal, power_kw in (("load", house.load_kw), ("solar", house.sun_kw)):
        stream = core.learning.signals[signal]
        steps = Steps.covering(utc - HISTORY_DAYS * DAY, utc, stream.seconds)
        stream.warm(steps, np.array([sum(power_kw(start).values()) for start in steps.starts]))
