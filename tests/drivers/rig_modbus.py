"""A SunSpec battery, and a made-up charger and battery with maps, on a real Modbus server."""

from contextlib import asynccontextmanager
from functools import partial

from tests.drivers.modbus_server import Registers, serving, signed, words
from tests.support.sites import BATTERY, charger

CHARGER_MAP = """version = 1
name = "A made-up charger"
[charger]
state = { address = 0, bank = "input" }
plugged_states = [2, 3]
amps = [{ address = 1, bank = "input", scale = 0.1 }]
set_amps = { address = 10, scale = 0.1, write_function = 6 }
enable = { address = 11, on = 1, off = 2 }
[charger.watchdog]
seconds = { address = 12 }
safe_amps = { address = 13, scale = 0.1 }
pulse = { address = 14 }
"""
BATTERY_MAP = """version = 1
name = "A made-up battery, whose positive power is a discharge"
[battery]
power_kw = { address = 0, type = "int32", scale = -0.001, low_word_first = true }
soc = { address = 2, scale = 0.01, missing = 0xFFFF }
set_kw = { address = 10, type = "int16", scale = -0.001 }
remote = { address = 11, on = 802, off = 803 }
watchdog = { seconds = { address = 12 } }
"""


class SunSpec(Registers):
    def __init__(self, *models, base=40000, end=True):
        """Each model is (id, length, {offset: words}); the rest is "not implemented"."""
        super().__init__()
        self.put(base, [0x5375, 0x6E53])
        self.starts, address = {}, base + 2
        for number, length, points in [(1, 66, {}), *models]:
            self.put(address, [number, length, *[0xFFFF] * length])
            self.starts[number] = address + 2
            self.set(number, points)
            address += 2 + length
        self.put(address, [0xFFFF, 0] * end)

    def set(self, model, points):
        for offset, values in points.items():
            self.put(self.starts[model] + offset, values)

    def get(self, model, offset):
        return self.holding[self.starts[model] + offset]


# 8 kW at most, rates in hundredths of a per cent, and half full.
STORAGE = (
    124,
    24,
    {0: [800], 3: [0], 6: [500], 10: [10000, 10000, 0, 0, 0, 0, 1], 20: [-1], 23: [-2]},
)


class Timed:
    """What the rigs share: a timer, which a write to one register starts again."""

    silence = 0

    def on_write(self, address):
        if address == self.fed_at:
            self.silence = 0

    @property
    def writes(self):
        return sum(address == self.level_at for _, address, _ in self.written)

    async def idle(self, seconds):
        self.silence += seconds
        if 0 < self.holding[self.timer_at] < self.silence:
            await self.lapse()

    async def lapse(self):
        await self.forget()

    async def drop(self):
        await self.server.drop()

    async def switch(self, on):
        await (self.server.start() if on else self.server.stop())


class SunSpecBattery(Timed, SunSpec):
    map = None

    def __init__(self):
        super().__init__((103, 50, {12: [0, 0]}), STORAGE)
        self.level_at = self.fed_at = self.starts[124] + 10
        self.timer_at = self.starts[124] + 13

    def table(self, **keys):
        return f'{BATTERY}driver = "sunspec"\n{self.server.link(**keys)}'

    @property
    def level(self):
        most_out, most_in = signed(self.get(124, 10)), signed(self.get(124, 11))
        return most_in * 8 / 10000 if self.get(124, 3) == 3 and most_in == -most_out else None

    async def forget(self):
        self.set(124, {3: [0], 10: [10000, 10000]})

    async def show(self, power_kw, soc):
        self.set(103, {12: [round(-power_kw * 1000)]})
        self.set(124, {6: [round(soc * 1000)]})


class MappedBattery(Timed, Registers):
    map, level_at, fed_at, timer_at = BATTERY_MAP, 10, 10, 12

    def __init__(self):
        super().__init__()
        self.put(0, [0, 0, 50]).put(10, [0, 803, 0])

    def table(self, **keys):
        return f'{BATTERY}driver = "modbus"\n' + self.server.link(map_file='"map.toml"', **keys)

    @property
    def level(self):
        return -signed(self.holding[10]) / 1000 if self.holding[11] == 802 else None

    async def forget(self):
        self.put(11, [803])

    async def show(self, power_kw, soc):
        self.put(0, [*reversed(words("i", round(-power_kw * 1000))), round(soc * 100)])


class MappedCharger(Timed, Registers):
    map, level_at, fed_at, timer_at = CHARGER_MAP, 10, 14, 12

    def __init__(self):
        super().__init__()
        self.put(0, [1, 0], "input").put(10, [320, 1, 0, 0, 0])

    def table(self, **keys):
        return charger(driver='"modbus"') + self.server.link(map_file='"map.toml"', **keys)

    @property
    def level(self):
        return self.holding[10] / 10 if self.holding[11] == 1 else 0

    async def forget(self):
        self.put(10, [320, 1])

    async def lapse(self):
        self.put(10, [self.holding[13], 1])

    async def show(self, plugged, amps):
        self.put(0, [3 if plugged else 1, round(amps * 10)], "input")


@asynccontextmanager
async def served(kind, transport, tmp_path, mosquitto=None):
    device = kind()
    if device.map:
        (tmp_path / "map.toml").write_text(device.map)
    async with serving(transport, tmp_path, device) as device.server:
        device.tables = device.table()
        yield device


CHARGER_RIGS = {"modbus-tcp": partial(served, MappedCharger, "tcp")}
BATTERY_RIGS = {
    "modbus-rtu": partial(served, MappedBattery, "rtu"),
    "sunspec-tcp": partial(served, SunSpecBattery, "tcp"),
}
