"""A driver under test, between a real broker and an imitation of its device.

A rig is an async context manager `rig(tmp_path, mosquitto)` that gives an object with:

    tables          site-file text for a charger "garage" (250 V, one phase, 6 to 32 A) or a
                    battery "battery" (5 kW each way), and whatever else its driver needs
    level           what the device is really set to: amps (0 when paused); or kW, None when the
                    battery is under its own control
    writes          how many times its level has been written
    async forget()  the device goes back to 32 A, or to its own control, and tells nobody
    async drop()    the link breaks, and is ready to be made again
    async switch(on)      the device loses its power, or gets it back
    async show(...) a charger: (plugged, amps), at 250 V; a battery: (power_kw, soc)
    async idle(seconds)   optional: so long passes on the device's own timers

List it in CHARGER_RIGS or BATTERY_RIGS of a module tests/drivers/rig_*.py. One in MODE_BATTERY_RIGS
has `mode` ("self_consume", "hold" or "charge") for `level`, and one in READ_ONLY_BATTERY_RIGS has
neither. One in INVERTER_RIGS is an 8 kW solar meter "roof": it shows (power_kw), and its `level` is
its limit in kW, or None.
"""

import asyncio
import pkgutil
import time
from contextlib import asynccontextmanager
from importlib import import_module

import pytest

from edge.bus import Bus
from edge.gateway.wiring import adapting, own_drivers
from edge.runtime.clock import SteppedClock
from tests import drivers
from tests.support.live import outsider, until
from tests.support.sites import EVENING, make_site


def rigs(kind):
    names = [m.name for m in pkgutil.iter_modules(drivers.__path__) if m.name.startswith("rig_")]
    modules = [import_module(f"tests.drivers.{name}") for name in names]
    listed = [item for module in modules for item in getattr(module, kind, {}).items()]
    return [pytest.param(rig, id=name) for name, rig in listed]


class Driven:
    def __init__(self, device, other, clock):
        self.device, self.other, self.clock = device, other, clock

    async def ticks_until(self, condition, seconds=2):
        """Let the driver poll until something holds."""
        give_up = time.monotonic() + 20
        while not condition():
            assert time.monotonic() < give_up, "the condition never held"
            await self.clock.advance(seconds)
            await asyncio.sleep(0.03)

    async def ticks(self, count, seconds=2):
        for _ in range(count):
            await self.clock.advance(seconds)
            await asyncio.sleep(0.01)

    async def reports(self, topic, **wanted):
        def fits():
            newest = self.other.all(topic)[-1:]
            return newest and all(newest[0].get(key) == value for key, value in wanted.items())

        await self.ticks_until(fits, 1)

    async def command(self, topic, seconds=500, **level):
        await self.other.send(topic, expires=self.other.iso(seconds), reason="test", **level)


@asynccontextmanager
async def driven(rig, tmp_path, mosquitto, *, is_down=False):
    async with rig(tmp_path, mosquitto) as device:
        if is_down:
            await device.switch(on=False)
        site, clock = (
            make_site(device.tables, mosquitto.table, folder=tmp_path),
            SteppedClock(EVENING),
        )
        bus = Bus(site.name, site.mqtt, "devices")
        async with (
            outsider(mosquitto.url, lambda: clock.utc) as other,
            adapting(site, own_drivers(site), bus, clock),
        ):
            await until(bus.connected.is_set)
            yield Driven(device, other, clock)
