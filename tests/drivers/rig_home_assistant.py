"""Devices in a real Home Assistant, which is reached through a relay that a test can cut."""

import asyncio
import atexit
from contextlib import asynccontextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.drivers import home_assistant as house
from tests.support.servers import free_port
from tests.support.sites import BATTERY, GRID, charger

MODE = "input_select.battery_mode"
_SHOWN = 'power = { entity = "sensor.shown_power", scale = -1 }\nsoc = "sensor.shown_level"\n'


@cache
def shared_server():
    """It takes seconds to start, so the tests of one process take turns with it."""
    folder = TemporaryDirectory()
    atexit.register(folder.cleanup)
    server = house.HomeAssistant(Path(folder.name))
    atexit.register(server.kill)
    return server.start()


@asynccontextmanager
async def tidy_house():
    async with house.owner_of(shared_server()) as owner:
        await owner.tidy()
        yield owner


class Relay:
    def __init__(self, target):
        self.port, self.target, self.writers = free_port(), target, set()

    async def start(self):
        self.server = await asyncio.start_server(self.serve, "127.0.0.1", self.port)

    def stop(self):
        self.server.close()
        for writer in self.writers:
            writer.transport.abort()

    async def serve(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.target)
        self.writers |= {writer, far_writer}
        await asyncio.gather(self.copy(reader, far_writer), self.copy(far_reader, writer))

    async def copy(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)
        writer.close()


class Borrowed:
    def __init__(self, owner):
        self.owner, self.relay = owner, Relay(owner.server.port)
        self.tables = self.device + owner.server.table(self.relay.port)

    @classmethod
    @asynccontextmanager
    async def rig(cls, *_):
        async with tidy_house() as owner:
            device = cls(owner)
            await device.relay.start()
            try:
                yield device
            finally:
                device.relay.stop()

    @property
    def writes(self):
        return sum(call["domain"] != "timer" for call in self.owner.calls)

    async def drop(self):
        self.relay.stop()
        await self.relay.start()

    async def switch(self, on):
        await self.relay.start() if on else self.relay.stop()


class Wallbox(Borrowed):
    device = charger() + house.CHARGER.replace("sensor.wallbox", "sensor.shown")

    @property
    def level(self):
        is_on = self.owner["switch.wallbox_charging"] == "on"
        return is_on * float(self.owner["number.wallbox_current_limit"])

    async def show(self, plugged, amps):
        await self.owner.show("sensor.shown_current", 1000 * amps, "mA")
        await self.owner.show("binary_sensor.shown_cable", "on" if plugged else "off")

    async def forget(self):
        await self.owner.put("input_number.wallbox_limit", 32)


class Battery(Borrowed):
    device = BATTERY + house.BATTERY.replace("sensor.battery", "sensor.shown")

    @property
    def level(self):
        if self.owner[MODE] == "Remote":
            return float(self.owner["input_number.battery_setpoint"]) / 1000
        return None

    async def show(self, power_kw, soc):
        await self.owner.show("sensor.shown_power", -1000 * power_kw, "W")
        await self.owner.show("sensor.shown_level", 100 * soc, "%")

    async def forget(self):
        await self.owner.put(MODE, "Self-consumption")


class ReadOnlyBattery(Battery):
    device = BATTERY + (
        f'control = "read_only"\ndriver = "home-assistant"\n[batteries.home_assistant]\n{_SHOWN}'
    )


class ModeBattery(Battery):
    OPTIONS = (("self_consume", "Self-consumption"), ("hold", "Idle"), ("charge", "Boost"))
    device = ReadOnlyBattery.device.replace("read_only", "modes") + "".join(
        f'{key} = {{ entity = "{MODE}", value = "{option}" }}\n' for key, option in OPTIONS
    )

    @property
    def mode(self):
        return next(key for key, option in self.OPTIONS if option == self.owner[MODE])


class Inverter(Borrowed):
    device = GRID + (
        '[[meters]]\nid = "roof"\nrole = "solar"\ncurtail = true\ndriver = "home-assistant"\n'
        '[meters.home_assistant]\npower = "sensor.shown_power"\n'
        'set = { entity = "input_number.inverter_limit", unit = "W", scale = 80 }\n'
        'stop = { entity = "input_number.inverter_limit", value = 100 }\n'
    )

    @property
    def level(self):
        percent = float(self.owner["input_number.inverter_limit"])
        return None if percent == 100 else percent * 0.08

    async def show(self, power_kw):
        await self.owner.show("sensor.shown_power", power_kw, "kW")

    async def forget(self):
        await self.owner.put("input_number.inverter_limit", 100)


CHARGER_RIGS = {"home-assistant": Wallbox.rig}
BATTERY_RIGS = {"home-assistant": Battery.rig}
MODE_BATTERY_RIGS = {"home-assistant": ModeBattery.rig}
READ_ONLY_BATTERY_RIGS = {"home-assistant": ReadOnlyBattery.rig}
INVERTER_RIGS = {"home-assistant": Inverter.rig}
