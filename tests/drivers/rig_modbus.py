"""A SunSpec battery, and a made-up charger and battery with maps, on a real Modbus server."""

from contextlib import asynccontextmanager
from functools import partial

from tests.drivers.direct import meter
from tests.drivers.modbus_server import Registers, serving, signed, words
from tests.support.sites import BATTERY, GRID, charger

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
SEQUENCE_MAP = """version = 1
name = "A made-up battery, with a mode, a direction and a power"
[battery]
power_kw = [{ address = 0, scale = 0.001 }, { address = 1, scale = -0.001 }]
soc = { address = 2, scale = 0.01 }
watchdog = { seconds = { address = 13 } }
[battery.sequences]
self_consume = [{ address = 10, value = 0 }]
hold = [{ address = 14, value = 0 }, { address = 10, value = 0 }]
charge = [
  { address = 12, scale = 0.001, value = "level" },
  { address = 11, value = 0xAA },
  { address = 10, value = 2 },
]
discharge = [
  { address = 12, scale = 0.001, value = "level" },
  { address = 11, value = 0xBB },
  { address = 10, value = 2 },
]
"""
SOLAR_MAP = """version = 1
name = "A made-up inverter of 8 kW, whose limit is in tenths of a per cent"
[solar]
power_kw = { address = 0, scale = 0.001 }
max_kw = 8
watchdog = { seconds = { address = 12 } }
[solar.sequences]
limit = [{ address = 11, value = 1 }, { address = 10, scale = 0.008, value = "level" }]
release = [{ address = 11, value = 0 }]
"""


class SunSpec(Registers):
    def __init__(self, *models, base=40000, end=True, maker=None):
        """Each model is (id, length, {offset: words}); the rest is "not implemented"."""
        super().__init__()
        self.put(base, [0x5375, 0x6E53])
        self.starts, address = {}, base + 2
        common = {0: words("B", *maker.encode().ljust(32, b"\0"))} if maker else {}
        for number, length, points in [(1, 66, common), *models]:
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
# An inverter of 8 kW, whose limit is in hundredths of a per cent.
NAMEPLATE = (120, 26, {1: [800, 1]})
LIMIT_123 = (123, 24, {3: [10000, 0, 0, 0, 0], 21: [-2]})
CURTAILED = "curtail = true\n"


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


class SunSpecModeBattery(SunSpecBattery):
    @property
    def mode(self):
        if self.get(124, 3) != 2:
            return "self_consume"
        return {0: "hold", -6250: "charge"}[signed(self.get(124, 10))]


class SunSpecInverter(Timed, SunSpec):
    map = None

    def __init__(self):
        super().__init__((103, 50, {12: [0, 0], 36: [4]}), NAMEPLATE, LIMIT_123)
        self.level_at = self.fed_at = self.starts[123] + 3
        self.timer_at = self.starts[123] + 5

    def table(self):
        return GRID + meter("sunspec", self.server.link() + CURTAILED, "solar", "roof")

    @property
    def level(self):
        return self.get(123, 3) * 8 / 10000 if self.get(123, 7) else None

    async def forget(self):
        self.set(123, {7: [0]})

    async def show(self, power_kw):
        self.set(103, {12: [round(power_kw * 1000)]})


class MappedInverter(Timed, Registers):
    map, level_at, fed_at, timer_at = SOLAR_MAP, 10, 10, 12

    def __init__(self):
        super().__init__()
        self.put(0, [0]).put(10, [1000, 0, 0])

    def table(self):
        link = self.server.link(map_file='"map.toml"')
        return GRID + meter("modbus", link + CURTAILED, "solar", "roof")

    @property
    def level(self):
        return self.holding[10] * 8 / 1000 if self.holding[11] else None

    async def forget(self):
        self.put(11, [0])

    async def show(self, power_kw):
        self.put(0, [round(power_kw * 1000)])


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


class SequencedBattery(Timed, Registers):
    map, level_at, fed_at, timer_at = SEQUENCE_MAP, 12, 10, 13

    def __init__(self):
        super().__init__()
        self.put(0, [0, 0, 50]).put(10, [0, 0xCC, 0, 0, 4200])

    table = MappedBattery.table

    @property
    def level(self):
        if self.holding[10] == 2:
            return self.holding[12] / (1000 if self.holding[11] == 0xAA else -1000)
        return None if self.holding[14] else 0

    async def forget(self):
        self.put(10, [0]).put(14, [4200])

    async def show(self, power_kw, soc):
        watts = round(power_kw * 1000)
        self.put(0, [max(watts, 0), max(-watts, 0), round(soc * 100)])


class ModeBattery(SequencedBattery):
    map = SEQUENCE_MAP.partition("discharge =")[0].replace('"level"', '"max_charge_kw"')
    level_at = 10

    @property
    def mode(self):
        return {None: "self_consume", 0: "hold", 5: "charge"}[self.level]


class ReadOnlyBattery(MappedBattery):
    map = BATTERY_MAP.partition("set_kw")[0]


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


class Keba(Timed, Registers):
    """As its guide describes a P30: one value to a request, and commands that cannot be read."""

    map, level_at, fed_at, timer_at = None, 5004, 5004, 5018

    def __init__(self):
        super().__init__()
        self.put(1004, [0] * 34).put(5004, [32000]).put(5014, [1]).put(5016, [0]).put(5018, [0])
        self.write_only, self.most_at_once = {5004, 5014, 5016, 5018}, 2

    def table(self, **keys):
        return charger(driver='"modbus"') + self.server.link(map='"keba-p30"', **keys)

    @property
    def level(self):
        return self.holding[5004] / 1000 * self.holding[5014]

    async def forget(self):
        self.put(5004, [32000]).put(5014, [1])

    async def lapse(self):
        self.put(5004, [self.holding[5016]])

    async def show(self, plugged, amps):
        self.put(1004, words("I", 7 * plugged)).put(1008, words("I", round(amps * 1000)))
        self.put(1020, words("I", round(amps * 250_000)))


@asynccontextmanager
async def served(kind, transport, tmp_path, mosquitto=None, control=None):
    device = kind()
    if device.map:
        (tmp_path / "map.toml").write_text(device.map)
    async with serving(transport, tmp_path, device) as device.server:
        device.tables = device.table() + (f'control = "{control}"\n' if control else "")
        yield device


CHARGER_RIGS = {
    "modbus-tcp": partial(served, MappedCharger, "tcp"),
    "modbus-write-only": partial(served, Keba, "tcp"),
}
BATTERY_RIGS = {
    "modbus-rtu": partial(served, MappedBattery, "rtu"),
    "modbus-sequences": partial(served, SequencedBattery, "tcp"),
    "sunspec-tcp": partial(served, SunSpecBattery, "tcp"),
}
MODE_BATTERY_RIGS = {
    "modbus": partial(served, ModeBattery, "tcp", control="modes"),
    "sunspec": partial(served, SunSpecModeBattery, "tcp", control="modes"),
}
READ_ONLY_BATTERY_RIGS = {
    "modbus": partial(served, ReadOnlyBattery, "tcp", control="read_only"),
    "sunspec": partial(served, SunSpecBattery, "tcp", control="read_only"),
}
INVERTER_RIGS = {
    "modbus": partial(served, MappedInverter, "tcp"),
    "sunspec": partial(served, SunSpecInverter, "tcp"),
}
