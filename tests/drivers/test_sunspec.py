"""SunSpec devices, on a real Modbus server."""

from math import nan

import pytest

from edge.errors import InputError, LinkError
from edge.site.daylight import is_inverter_asleep
from edge.timeline import HOUR
from tests.drivers.direct import driver_of, meter, running
from tests.drivers.modbus_server import serving, words
from tests.drivers.rig_modbus import STORAGE, SunSpec, SunSpecBattery, served
from tests.support.live import until
from tests.support.sites import BATTERY

ABSENT = 0x8000
INVERTER = (103, 50, {1: [51, 52, 53, -1], 12: [360, 1], 36: [4]})
METER = (203, 105, {1: [500, 300, 100, -2], 16: [700, 1200, -700, 200, 0]})
FLOAT_INVERTER = (113, 60, {2: words("f", 5, 6, 7), 20: words("f", 4100), 46: [4]})
FLOAT_METER = (213, 124, {2: words("f", 5, 3, 1), 26: words("f", -300, 200, -700, 200)})


def strings(*inputs):
    points = {2: [0]}
    for n, (name, watts) in enumerate(inputs):
        points |= {9 + 20 * n: words("B", *name.ljust(16, b"\0")), 19 + 20 * n: [watts]}
    return (160, 8 + 20 * len(inputs), points)


HYBRID = strings((b"MPPT 1", 5100), (b"StCha 3", 1500), (b"StDisCha 4", 0))


async def probed(folder, device, role, **keys):
    async with serving("tcp", folder, device) as server:
        link = server.link(**keys)
        battery = f'{BATTERY}driver = "sunspec"\n{link}'
        table = battery if role == "battery" else meter("sunspec", link, role)
        reading = await driver_of(folder, table).probe()
    assert not device.written
    return reading


@pytest.mark.parametrize(
    ("device", "role", "keys", "power_kw", "amps"),
    [
        (SunSpec(INVERTER, METER), "solar", {}, 3.6, (5.1, 5.2, 5.3)),
        (SunSpec(INVERTER, METER), "grid", {}, 0.7, (5, -3, 1)),
        (SunSpec(INVERTER, METER), "solar", {"model": 203}, 0.7, (5, -3, 1)),
        (SunSpec(METER, base=0), "grid", {"reverse": "true"}, -0.7, (-5, 3, -1)),
        (SunSpec((64001, 300, {}), FLOAT_INVERTER, base=50000), "solar", {}, 4.1, (5, 6, 7)),
        (SunSpec(METER, FLOAT_METER, end=False), "load", {"nth": 2}, -0.3, (5, -3, 1)),
        (SunSpec((101, 50, {4: [ABSENT], 12: [25, 2]})), "solar", {}, 2.5, None),
        (SunSpec((701, 153, {2: [3], 8: [42], 114: [2]})), "solar", {}, 4.2, None),
        (SunSpec((103, 50, {12: [ABSENT, ABSENT], 36: [2]})), "solar", {}, 0, None),
        (SunSpec(INVERTER, HYBRID, STORAGE), "solar", {}, 5.1, None),
        (SunSpec(INVERTER, METER, maker="SolarEdge "), "grid", {}, -0.7, (-5, 3, -1)),
        (SunSpec(METER, maker="SolarEdge"), "grid", {"reverse": "true"}, -0.7, (-5, 3, -1)),
        (SunSpec(METER, maker="SolarEdge"), "grid", {"reverse": "false"}, 0.7, (5, -3, 1)),
        (SunSpec(METER, maker="SolarEdge"), "solar", {}, 0.7, (5, -3, 1)),
        (SunSpec(INVERTER, METER, maker="SolarEdge"), "solar", {}, 3.6, (5.1, 5.2, 5.3)),
        (SunSpec(FLOAT_METER, maker="Fronius"), "grid", {}, -0.3, (5, -3, 1)),
        (SunSpec(FLOAT_METER, maker="Fronius"), "load", {}, 0.3, (-5, 3, -1)),
        (SunSpec((103, 50, INVERTER[2] | {1: [51, ABSENT, ABSENT, -1]})), "solar", {}, 3.6, (5.1,)),
    ],
)
async def test_inverters_and_meters_are_found(tmp_path, device, role, keys, power_kw, amps):
    reading = await probed(tmp_path, device, role, **keys)
    assert (reading.power_kw, reading.amps, reading.curtailed) == (power_kw, amps, False)


@pytest.mark.parametrize(
    "models",
    [
        [(101, 50, {1: [ABSENT] * 3 + [-1], 12: [ABSENT, 1]})],
        [(103, 50, {12: [0, ABSENT], 36: [3]})],
        [(103, 50, {12: [ABSENT, 0], 36: [7]})],
        [(103, 50, {12: [140, 0], 36: [2]})],
        [(103, 50, {12: [-1, 1], 36: [8]})],
        [(113, 60, {20: words("f", nan), 46: [1]})],
        [(701, 153, {2: [1], 8: [ABSENT]})],
        [(103, 50, {12: [0, 0], 36: [8]}), strings((b"StCha", 0xFFFF), (b"StDisCha", 0xFFFF))],
        [(103, 50, {12: [0, 0], 36: [8]}), (802, 62, {45: [ABSENT]})],
    ],
    ids=["no state", "starting", "fault", "stale", "standby", "float", "701", "hybrid", "bank"],
)
async def test_an_idle_inverter_gives_zero(tmp_path, models):
    reading = await probed(tmp_path, SunSpec(*models), "solar")
    assert (reading.power_kw, reading.amps) == (0, None)


async def test_inputs_whose_names_cannot_be_read_are_taken_for_solar_strings(tmp_path):
    device = SunSpec(INVERTER, strings((b"", 3700)))
    del device.holding[device.starts[160] + 9]
    assert (await probed(tmp_path, device, "solar")).power_kw == 3.6


async def test_an_inverter_that_is_off_gives_zero_by_night_and_an_error_by_day(tmp_path):
    async with serving("tcp", tmp_path, SunSpec(INVERTER)) as server:
        driver = driver_of(tmp_path, meter("sunspec", server.link(), "solar"))
    clock, heard = driver.context.clock, driver.context.bus
    clock.skip(5 * HOUR)
    assert "asleep for the night" in (await driver.probe()).doubt
    async with running(driver) as task:
        await until(lambda: heard)
        await clock.advance(10)
        await clock.advance(12 * HOUR)
        with pytest.raises(LinkError, match="cannot connect"):
            await task
    assert [reading.power_kw for reading in heard] == [0, 0]


async def test_an_inverter_first_met_asleep_may_sleep_on_through_dawn(tmp_path):
    async with serving("tcp", tmp_path, SunSpec(INVERTER)) as server:
        driver = driver_of(tmp_path, meter("sunspec", server.link(), "solar"))
    clock, heard = driver.context.clock, driver.context.bus
    while not driver.assumed():
        clock.skip(HOUR)
    async with running(driver):
        await until(lambda: heard)
    while is_inverter_asleep(driver.context.site, clock.utc, last_kw=None):
        clock.skip(60)
    assert driver.assumed().power_kw == 0


@pytest.mark.parametrize(
    ("models", "power_kw", "soc"),
    [
        ([INVERTER, (802, 62, {9: [80], 45: [-2], 54: [0], 61: [3]})], 2, 0.8),
        ([(701, 153, {2: [3], 8: [42], 114: [2]}), (713, 7, {2: [655], 6: [-1]})], -4.2, 0.655),
    ],
)
async def test_a_battery_with_no_controls_can_be_read(tmp_path, models, power_kw, soc):
    async with serving("tcp", tmp_path, SunSpec(*models)) as server:
        table = f'{BATTERY}driver = "sunspec"\n{server.link()}'
        with pytest.raises(LinkError, match='needs control = "read_only"'):
            await driver_of(tmp_path, table).probe()
        reading = await driver_of(tmp_path, f'{table}control = "read_only"').probe()
    assert (reading.power_kw, reading.soc) == (power_kw, soc)


async def test_a_changed_scale_factor_and_throttling_are_seen(tmp_path):
    device = SunSpec(INVERTER)
    async with serving("rtu", tmp_path, device) as server:
        driver = driver_of(tmp_path, meter("sunspec", server.link(), "solar"))
        async with driver.connected():
            device.set(103, {12: [3600, -1], 36: [5]})
            reading = await driver.read()
    assert (reading.power_kw, reading.curtailed) == (0.36, True)


@pytest.mark.parametrize(
    ("models", "power_kw", "soc"),
    [
        ([INVERTER, STORAGE], -3.6, 0.5),
        ([INVERTER, HYBRID, STORAGE], 1.5, 0.5),
        (
            [(124, 24, STORAGE[2] | {6: [-1]}), (802, 62, {9: [80], 45: [2], 54: [0], 61: [3]})],
            -2,
            0.8,
        ),
    ],
)
async def test_a_batterys_power_is_told_from_the_suns(tmp_path, models, power_kw, soc):
    reading = await probed(tmp_path, SunSpec(*models), "battery")
    assert (reading.power_kw, reading.soc) == (power_kw, soc)


@pytest.mark.parametrize(
    ("device", "role", "cause"),
    [
        (SunSpec((203, 105, {16: [ABSENT], 20: [0]})), "grid", "no value for its power"),
        (SunSpec((203, 105, {16: [5], 20: [ABSENT]})), "grid", "no value for its power"),
        (SunSpec((213, 124, {26: words("f", nan)})), "grid", "no value for its power"),
        (SunSpec(INVERTER, (124, 24, STORAGE[2] | {6: [-1]})), "battery", "state of charge"),
        (SunSpec(INVERTER, (124, 24, STORAGE[2] | {0: [0]})), "battery", "battery connected"),
        (SunSpec(INVERTER, strings((b"PV", 9)), STORAGE), "battery", "battery's own power"),
        (SunSpec(INVERTER), "battery", "no storage controls"),
        (SunSpec(INVERTER), "grid", "no meter model; its SunSpec models are: 1, 103"),
        (SunSpec((103, 50, {12: [ABSENT, 0], 36: [4]})), "solar", "no value for its power"),
        (SunSpec((203, 10, {})), "grid", "too short"),
        (SunSpec(METER, base=7), "grid", "not as SunSpec"),
    ],
)
async def test_what_is_not_implemented_is_explained_and_never_zero(tmp_path, device, role, cause):
    with pytest.raises(LinkError, match=cause):
        await probed(tmp_path, device, role)


@pytest.mark.parametrize(("allowed", "while_charging"), [("true", 1), ("false", 0)])
async def test_grid_charging_is_opened_only_if_allowed_and_closed_again(
    tmp_path, allowed, while_charging
):
    async with served(SunSpecBattery, "tcp", tmp_path) as device:
        driver = driver_of(tmp_path, f"{device.tables}may_charge_from_grid = {allowed}\n")
        async with driver.connected():
            await driver.hold(2, 90)
            assert device.get(124, 15) == while_charging
            await driver.hold(None, 0)
            assert (device.get(124, 15), device.level) == (0, None)


@pytest.mark.parametrize("is_refused", [False, True])
async def test_with_no_revert_timer_it_warns_and_renews_nothing(tmp_path, caplog, is_refused):
    async with served(SunSpecBattery, "tcp", tmp_path) as device:
        if is_refused:
            device.read_only.add(device.timer_at)
        else:
            device.put(device.timer_at, [0xFFFF])
        driver = driver_of(tmp_path, device.tables)
        async with driver.connected():
            for _ in range(3):
                await driver.hold(-2, 90)
                driver.context.clock.skip(100)
    assert (device.level, device.writes, caplog.text.count("no revert timer")) == (-2, 1, 1)


@pytest.mark.parametrize(
    ("key", "cause"), [('map = "sdm630"', "needs driver"), ("model = 7", "101")]
)
def test_keys_that_it_cannot_use_are_refused(tmp_path, key, cause):
    with pytest.raises(InputError, match=cause):
        driver_of(tmp_path, meter("sunspec", f'modbus = {{serial_port = "bus", {key}}}'))
