"""Drivers with no broker, for tests that call them step by step."""

import asyncio
from contextlib import asynccontextmanager

from edge.devices.adapter import Context
from edge.devices.drivers import create_adapter, entries
from edge.gateway.wiring import own_drivers
from edge.runtime.clock import SteppedClock
from tests.support.sites import EVENING, make_site


class Notebook(list):
    """In the place of the bus."""

    def subscribe(self, topic, handler):
        pass

    def publish(self, topic, message):
        self.append(message)


def drivers_of(folder, *tables):
    site = make_site(*tables, folder=folder)
    context = Context(site, Notebook(), SteppedClock(EVENING))
    return [create_adapter(entry, name, context) for entry, name in own_drivers(site).items()]


def driver_of(folder, *tables):
    [driver] = drivers_of(folder, *tables)
    return driver


def home_assistant_driver(folder, *tables):
    """Without the bridge that `[home_assistant]` also starts."""
    site = make_site(*tables, folder=folder)
    entry = next(entry for entry in entries(site) if entry.driver == "home-assistant")
    return create_adapter(entry, entry.driver, Context(site, Notebook(), SteppedClock(EVENING)))


def meter(driver, link, role="grid", name="main"):
    return f'[[meters]]\nid = "{name}"\nrole = "{role}"\ndriver = "{driver}"\n{link}\n'


@asynccontextmanager
async def running(driver):
    task = asyncio.create_task(driver.run())
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
