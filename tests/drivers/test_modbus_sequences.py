"""Maps with sums, write-only registers and sequences of writes, and those that cannot command."""

import asyncio
import re

import pytest

from edge.errors import InputError, LinkError
from tests.drivers.direct import driver_of, meter
from tests.drivers.modbus_server import Registers, serving, words
from tests.drivers.rig_modbus import (
    BATTERY_MAP,
    CHARGER_MAP,
    SEQUENCE_MAP,
    Keba,
    MappedBattery,
    MappedCharger,
    SequencedBattery,
    served,
)
from tests.drivers.test_modbus_commands import commanded
from tests.drivers.test_modbus_maps import OWN_MAP, sdm120
from tests.support.sites import BATTERY, charger

MODES = f'{BATTERY}driver = "modbus"\ncontrol = "modes"\n'
CHARGER_SEQUENCES = f"""{CHARGER_MAP.partition("set_amps")[0]}[charger.sequences]
charge = [
  {{ address = 10, scale = 0.1, value = "level" }},
  {{ address = 11, value = 1 }},
  {{ address = 14, value = 99, write_only = true }},
]
pause = [{{ address = 11, value = 2 }}, {{ address = 14, value = 99, write_only = true }}]
"""


async def test_what_cannot_be_read_back_is_repeated_and_sooner_if_the_car_draws_more(tmp_path):
    async with served(Keba, "tcp", tmp_path) as device:
        driver = driver_of(tmp_path, device.tables)

        async def seconds_until_told_again():
            await device.forget()
            seconds = 0
            while device.level != 6 and seconds < 100:
                seconds += 2
                driver.context.clock.skip(2)
                await driver.poll()
                await driver.hold(6, 90)
            return seconds

        async with driver.connected():
            await driver.hold(6, 90)
            assert (device.level, device.holding[5016], device.holding[5018]) == (6, 6000, 120)
            assert await seconds_until_told_again() == 60
            await device.show(True, 32)
            assert await seconds_until_told_again() == 10


async def test_an_unmarked_write_only_register_fails_the_check_yet_limits_the_car(tmp_path, caplog):
    async with commanded(MappedCharger, tmp_path) as (device, hold):
        device.write_only = {device.level_at}
        with pytest.raises(LinkError, match=r"add write_only = true.*registers 10 to 10"):
            await driver_of(tmp_path, device.tables).probe()
        assert [await hold(amps) for amps in (10, 10, 0)] == [10, 10, 0]
    assert caplog.text.count("taken to be write_only") == 1


async def test_a_battery_that_cannot_be_read_back_is_released_once_at_the_start(tmp_path):
    async with served(MappedBattery, "tcp", tmp_path) as device:
        device.put(11, [802]).write_only = {10, 11}
        text = re.sub(r"(address = 1[01],)", r"\1 write_only = true,", BATTERY_MAP)
        (tmp_path / "map.toml").write_text(text)
        driver = driver_of(tmp_path, device.tables)
        async with driver.connected():
            for _ in range(3):
                await driver.hold(None, 0)
                driver.context.clock.skip(100)
    assert device.written == [(16, 11, [803])]


async def test_a_level_that_reads_back_absurdly_is_doubted(tmp_path):
    async with served(MappedCharger, "tcp", tmp_path) as device:
        device.put(10, [16000])
        assert "reads as 1600" in (await driver_of(tmp_path, device.tables).probe()).doubt


async def test_a_sequence_is_written_in_order_and_leaves_nothing_of_the_one_before(tmp_path):
    async with commanded(SequencedBattery, tmp_path) as (device, hold):
        assert await hold(0) == 0
        device.written.clear()
        assert [await hold(kw) for kw in (-3, -3, -2)] == [-3, -3, -2]
    written = [(address, value) for _, address, [value] in device.written]
    assert written == [(12, 3000), (11, 0xBB), (10, 2), (14, 4200), (12, 2000), (10, 2)]


async def test_a_mode_that_the_owner_chose_is_left_alone_and_given_back(tmp_path):
    async with commanded(SequencedBattery, tmp_path) as (device, hold):
        device.put(10, [4])
        await hold(None)
        assert not device.written
        assert (await hold(2), await hold(None), device.holding[10]) == (2, None, 4)


async def test_a_chargers_sequence_ends_each_change_with_its_commit(tmp_path):
    async with served(MappedCharger, "tcp", tmp_path) as device:
        (tmp_path / "map.toml").write_text(CHARGER_SEQUENCES)
        driver = driver_of(tmp_path, device.tables)
        async with driver.connected():
            for amps in (10, 10, 0, 12):
                await driver.hold(amps, 90)
                assert device.level == amps
    assert [address for _, address, _ in device.written] == [10, 14, 11, 14, 10, 11, 14]


async def test_smas_map_adds_up_and_takes_modes(tmp_path):
    device = Registers()
    values = {30865: 0, 30867: 1200, 30773: 2000, 30961: 1500, 30967: -(2**31), 30845: 64}
    for address, value in (values | {31393: 800, 31395: -1}).items():
        device.put(address, words("i", value))
    device.put(40236, [0, 0]).put(40793, [0] * 10)
    async with serving("tcp", tmp_path, device) as server:
        link = server.link(map='"sma-hybrid"')
        tables = meter("modbus", link), meter("modbus", link, "solar"), MODES + link
        drivers = [driver_of(tmp_path, table) for table in tables]
        assert [(await driver.probe()).power_kw for driver in drivers] == [-1.2, 3.5, 0.8]
        async with drivers[2].connected():
            for level, mode, limits in [
                (0, 2424, [0, 5000, 0, 0]),
                (5, 2289, [5000, 5000, 0, 0]),
                (None, 2424, [0, 5000, 0, 5000]),
            ]:
                await drivers[2].hold(level, 90)
                assert [device.holding[a] for a in (40237, 40794, 40796, 40798, 40800)] == [
                    mode,
                    *limits,
                ]


async def test_solaredges_map_tells_sun_from_battery_and_gives_its_settings_back(tmp_path):
    def swapped(value):
        return words("f", value)[::-1]

    device = Registers().put(40100, [15457, -1]).put(0xE174, swapped(900)).put(0xE184, swapped(40))
    before = dict(device.put(0xE004, [1, 0, 0, 0, 0, 0, 0, 3600, 0, 0, *swapped(3300)]).holding)
    async with serving("tcp", tmp_path, device) as server:
        link = server.link(map='"solaredge-hybrid"')
        roof, battery = (
            driver_of(tmp_path, t) for t in (meter("modbus", link, "solar"), MODES + link)
        )
        assert ((await roof.probe()).power_kw, (await battery.probe()).soc) == (2.4457, 0.4)
        async with battery.connected():
            for level, mode in [(5, 3), (0, 1)]:
                await battery.hold(level, 90)
                assert [device.holding[a] for a in (0xE004, 0xE00B, 0xE00D)] == [4, 120, mode]
            await battery.hold(None, 0)
    assert device.holding == before


async def test_an_inverters_unknown_power_is_zero_unless_it_was_just_producing(tmp_path):
    text = 'version = 1\nname = "x"\n[meter]\npower_kw = { address = 0, missing = 0xFFFF }'
    (tmp_path / "map.toml").write_text(text)
    device = Registers().put(0, [0])
    async with serving("tcp", tmp_path, device) as server:
        driver = driver_of(tmp_path, meter("modbus", server.link(map_file='"map.toml"'), "solar"))
        async with driver.connected():
            for word in (0xFFFF, 3, 0xFFFF):
                device.put(0, [word])
                await driver.poll()
    assert [reading.power_kw for reading in driver.context.bus] == [0, 3]


async def test_a_device_that_gives_one_value_to_a_request_is_read_so(tmp_path):
    async with served(MappedBattery, "tcp", tmp_path) as device:
        device.most_at_once = 2
        await device.show(1.5, 0.3)
        reading = await driver_of(tmp_path, device.tables).probe()
    assert (reading.power_kw, reading.soc) == (1.5, 0.3)


async def test_a_device_that_must_not_be_asked_at_once_is_given_time(tmp_path, monkeypatch):
    waits, sleep = [], asyncio.sleep

    async def noted(seconds):
        waits.append(seconds)
        await sleep(0)

    monkeypatch.setattr(asyncio, "sleep", noted)
    async with serving("tcp", tmp_path, sdm120()) as server:
        server.alter = lambda reply: reply if any(waits) else b""
        driver = driver_of(
            tmp_path, meter("modbus", server.link(map='"sdm120"', timeout_seconds=0.4))
        )
        assert (await driver.probe()).power_kw == -0.9
    assert (max(waits), server.connections) == (1, 2)


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (CHARGER_MAP, "10, scale = 0.1", "10, scale = 1000", "6 would be written to 10 as 0"),
        (CHARGER_MAP, "address = 11", "address = 10", "both the level and its switch"),
        (CHARGER_MAP, "set_amps", "#", 'it lacks "set_amps"'),
        (CHARGER_MAP, "13, scale = 0.1", "13, scale = 1e-5", "does not fit the uint16 at 13"),
        (CHARGER_SEQUENCES, '"level"', "16", 'needs a write with value = "level"'),
        (CHARGER_SEQUENCES, "value = 2", 'value = "max_charge_kw"', "is for batteries"),
        (SEQUENCE_MAP, "{ address = 14, value = 0 }, ", "", "self_consume and hold write the same"),
        (SEQUENCE_MAP, "0xAA", "70000", "value must fit"),
        (SEQUENCE_MAP, "0xAA", "nan", "value must fit"),
        (SEQUENCE_MAP, '"level"', "3", 'needs control = "modes"'),
        (SEQUENCE_MAP, "14, value = 0", '14, value = "level"', "only a sequence that sets"),
        (SEQUENCE_MAP, "14, value", '14, bank = "input", value', "cannot be an input"),
        (SEQUENCE_MAP, "14, value", '10, type = "int32", value', "written as two types"),
        (BATTERY_MAP.partition("set_kw")[0], "", "", 'control = "read_only"'),
    ],
    ids=lambda value: value[:30],
)
def test_a_map_that_could_never_command_is_refused(tmp_path, text, old, new, cause):
    (tmp_path / "map.toml").write_text(text.replace(old, new))
    table = charger() if "[charger]" in text else BATTERY
    with pytest.raises(InputError, match=re.escape(cause)):
        driver_of(tmp_path, f'{table}driver = "modbus"\n{OWN_MAP}')
