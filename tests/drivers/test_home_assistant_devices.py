"""Entities, service calls and `check`, on a real Home Assistant."""

import asyncio

import pytest

from edge.devices.adapter import Context
from edge.devices.drivers import create_adapter, entries
from edge.devices.home_assistant.drivers import FROZEN_SECONDS
from edge.errors import InputError, LinkError
from edge.gateway.check import check
from edge.runtime.clock import SteppedClock
from edge.timeline import HOUR
from tests.drivers import home_assistant as house
from tests.drivers.direct import Notebook, home_assistant_driver, meter, running
from tests.drivers.rig_home_assistant import MODE, ReadOnlyBattery, tidy_house
from tests.drivers.rig_http import WebDevice
from tests.support.live import until
from tests.support.servers import free_port
from tests.support.sites import BATTERY, EVENING, charger, iso, make_site

NOWHERE = '[home_assistant]\nurl = "http://127.0.0.1:1"\ntoken_env = "PATH"\n'
MODES = ReadOnlyBattery.device.replace("read_only", "modes")
WALLBOX = charger(driver='"home-assistant"') + (
    '[chargers.home_assistant]\nplugged = "binary_sensor.shown_cable"\namps = "sensor.shown_amps"\n'
)
MARKET = '[tariff.market]\ndriver = "home-assistant"\nhome_assistant.price = "sensor.shown_price"\n'


def grid(*keys, role="grid"):
    return meter("home-assistant", "[meters.home_assistant]\n" + "\n".join(keys), role)


@pytest.fixture
async def owner():
    async with tidy_house() as owner:
        yield owner


@pytest.fixture
def driver(owner, tmp_path):
    return lambda *tables: home_assistant_driver(tmp_path, *tables, owner.server.table())


async def reads(device, **wanted):
    """Home Assistant's news takes a moment to come."""
    async with asyncio.timeout(20):
        while True:
            device.context.clock.skip(device.repeat_seconds)
            reading = await device.read()
            if (reading and {key: getattr(reading, key) for key in wanted}) == (wanted or None):
                return
            await asyncio.sleep(0.005)


async def findings(tmp_path, mosquitto, *tables):
    site = make_site(*tables, mosquitto.table, folder=tmp_path)
    return [f"{level} {subject}: {text}" async for level, subject, text in check(site, 0)]


async def test_entities_are_added_up_in_their_own_units_and_unavailable_is_missing(owner, driver):
    await owner.show("sensor.shown_import", 1.5, "kW")
    await owner.show("sensor.shown_export", 250, "W")
    await owner.show("sensor.shown_amps", 5400, "mA")
    device = driver(
        grid(
            'power = ["sensor.shown_import", {entity = "sensor.shown_export", scale = -1}]',
            'amps = "sensor.shown_amps"',
        )
    )
    async with device.connected():
        await reads(device, power_kw=1.25, amps=(5.4,))
        await owner.show("sensor.shown_import", 2000, "W")
        await owner.show("sensor.shown_amps", "unknown", "mA")
        await reads(device, power_kw=1.75, amps=None)
        for state in ("unavailable", "unknown", "nan", "high"):
            await owner.show("sensor.shown_export", state, "W")
            await reads(device)
            await owner.show("sensor.shown_export", 0, "W")
            await reads(device, power_kw=2)
        await owner.show("sensor.shown_export", 0)
        await reads(device)


async def test_a_power_that_never_changes_is_not_believed_unless_it_is_zero(owner, driver):
    await owner.show("sensor.shown_power", 700, "W")
    device = driver(grid('power = "sensor.shown_power"'))
    async with device.connected():
        await reads(device, power_kw=0.7)
        device.context.clock.skip(FROZEN_SECONDS)
        assert await device.read() is None
        await owner.show("sensor.shown_power", 0, "W")
        await reads(device, power_kw=0)
        device.context.clock.skip(2 * FROZEN_SECONDS)
        assert (await device.read()).power_kw == 0


async def test_a_car_counts_only_while_it_is_plugged_in_at_home(owner, driver):
    await owner.show("sensor.shown_level", 64, "%")
    await owner.show("binary_sensor.shown_cable", "on")
    await owner.show("device_tracker.shown_car", "home", model="Y")
    device = driver(
        charger(),
        '[chargers.car_home_assistant]\nsoc = "sensor.shown_level"\n'
        'vehicle = {entity = "device_tracker.shown_car", attribute = "model"}\n'
        'plugged = ["binary_sensor.shown_cable",'
        ' {entity = "device_tracker.shown_car", yes = ["home"]}]\n',
    )
    async with device.connected():
        await reads(device, soc=0.64, vehicle="Y")
        await owner.show("device_tracker.shown_car", "work", model="Y")
        await reads(device)


async def test_a_car_that_is_its_own_charger_is_left_alone_elsewhere(owner, driver):
    await owner.show("binary_sensor.shown_cable", "off")
    await owner.show("sensor.shown_amps", 400, "A")
    device = driver(WALLBOX, 'set = "number.wallbox_current_limit"\nonly_plugged = true\n')
    async with device.connected():
        await reads(device, plugged=False, power_kw=0)
        await device.hold(10, 90)
        assert not owner.calls
        await owner.show("sensor.shown_amps", 16, "A")
        await owner.show("binary_sensor.shown_cable", "on")
        await reads(device, plugged=True, power_kw=4)
        await device.hold(10.9, 90)
    await until(lambda: float(owner["number.wallbox_current_limit"]) == 10)


async def test_a_charger_is_not_started_until_its_current_has_been_set(owner, driver, caplog):
    await owner.put("input_boolean.wallbox_enabled", "off")
    owner.calls.clear()
    device = driver(
        WALLBOX,
        'set = {service = "input_number.set_value", entity = "input_number.wallbox_limit",'
        ' data = {value = "{value}"}, scale = 0.5}\n'
        'start = "switch.wallbox_charging"\nstop = "switch.wallbox_charging"\n',
    )
    async with device.connected():
        for _ in range(3):
            await device.hold(20, 90)
        assert "a command failed: Home Assistant says: Invalid value" in caplog.text
        with pytest.raises(LinkError, match="Invalid value"):
            await device.deliver()
        await until(lambda: owner.calls)
        assert [call["service"] for call in owner.calls] == ["set_value"]
        await device.hold(10, 90)
    await until(lambda: owner["switch.wallbox_charging"] == "on")
    assert owner["input_number.wallbox_limit"] == "20.0"


async def test_a_battery_can_be_held_by_its_reserve(owner, driver):
    await owner.show("sensor.shown_level", 63.4, "%")
    values = {"self_consume": 10, "hold": '"{soc}"', "charge": 100}
    keys = [
        f'{k} = {{entity = "input_number.battery_reserve", value = {v}}}\n'
        for k, v in values.items()
    ]
    device = driver(MODES, *keys)
    async with device.connected():
        for level, reserve in ((0, "63.0"), (5, "100.0"), (None, "10.0")):
            await device.hold(level, 90)
            await until(lambda reserve=reserve: owner["input_number.battery_reserve"] == reserve)


async def test_a_level_goes_to_separate_numbers_for_charge_and_discharge(owner, driver):
    device = driver(
        BATTERY,
        house.BATTERY.replace(
            '"input_number.battery_setpoint"',
            '["input_number.sun", {entity = "input_number.house_load", scale = -1}]',
        ),
    )
    async with device.connected():
        await device.hold(-2.57, 90)
    await until(lambda: owner[MODE] == "Remote")
    assert (owner["input_number.sun"], owner["input_number.house_load"]) == ("0.0", "2500.0")


async def test_the_timer_starts_before_the_command_and_always_outlasts_it(owner, driver):
    device = driver(BATTERY, house.BATTERY)
    async with device.connected():
        for _ in range(60):
            await device.hold(1, 90)
            device.context.clock.skip(1)
            await asyncio.sleep(0.002)
    await owner.ask("get_config")
    services = [call["service"] for call in owner.calls]
    assert services[:3] == ["start", "set_value", "select_option"]
    assert [c["service_data"]["duration"] for c in owner.calls if c["domain"] == "timer"] == [
        120
    ] * 3


async def test_a_driver_that_stops_hands_its_battery_back(owner, driver):
    device = driver(BATTERY, house.BATTERY)
    async with running(device):
        await until(lambda: device.context.bus)
        await device.hold(2, 90)
        await until(lambda: owner[MODE] == "Remote")
    await until(lambda: owner[MODE] == "Self-consumption")


def rows(start, value, end=None, values=(10, 20), first=EVENING, gap=0):
    return [
        {start: iso(first + n * HOUR), value: price}
        | ({end: iso(first + (n + 1) * HOUR - gap)} if end else {})
        for n, price in enumerate(values)
    ]


@pytest.mark.parametrize(
    ("unit", "attributes"),
    [
        (
            "Öre/kWh",
            {
                "raw_today": rows("start", "value", "end"),
                "raw_tomorrow": rows("start", "value", "end", (None, None), EVENING + 2 * HOUR),
            },
        ),
        ("€/MWh", {"prices": rows("time", "price", values=(100, 200)), "prices_tomorrow": []}),
        (None, {"rates": rows("start", "value_inc_vat", "end", (0.1, 0.2))}),
        ("ct/kWh", {"data": rows("start_time", "price_per_kwh", "end_time", gap=1)}),
    ],
)
async def test_prices_are_found_in_the_usual_lists(owner, driver, unit, attributes):
    await owner.show("sensor.shown_price", 99, unit, **attributes)
    feed = driver(MARKET)
    async with feed._connection.used():
        prices = await feed.fetch(EVENING, EVENING)
    found = [(price.time.timestamp() - EVENING, price.minutes, price.per_kwh) for price in prices]
    assert found == [(0, 60, 0.1), (HOUR, 60, 0.2)]


async def test_a_price_with_no_list_is_that_of_the_present_interval(owner, driver):
    await owner.show("sensor.shown_price", 3.1, "c/kWh")
    assert (await driver(MARKET).probe()).typical.per_kwh == 0.031
    await owner.show("sensor.shown_price", "unavailable", "c/kWh")
    with pytest.raises(LinkError, match="it has no price"):
        await driver(MARKET).probe()


async def test_check_suggests_entities_and_calls_no_service(owner, tmp_path, mosquitto):
    await owner.show("sensor.shown_price", 0.3, "EUR/kWh")
    tables = charger(), house.CHARGER, owner.server.table()
    lines = "\n".join(await findings(tmp_path, mosquitto, *tables))
    assert "`power` of the grid meter may be sensor.grid_power (0.0 W)\n" in lines
    assert "`soc` of a battery or a car may be sensor.battery_level (50 %)\n" in lines
    assert "`price` of the market may be sensor.shown_price" in lines
    assert "ok charger garage: plugged False" in lines
    assert "of a charger" not in lines and "fail" not in lines and "doubt" not in lines
    assert not owner.calls


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            grid('power = "sensor.grid_powr"'),
            "not in Home Assistant; did you mean sensor.grid_power",
        ),
        (grid('power = "sensor.battery_level"'), 'its unit is %, and "W" or "kW" is needed; did'),
        (grid('power = "sensor.demand"'), "it has no unit"),
        (grid('power = "sensor.grid_power"', 'amps = "sensor.l1"'), "amps: sensor.l1 is not in"),
        (BATTERY + house.BATTERY.replace("Remote", "Forced"), "choose from: Self-consumption, Rem"),
        (BATTERY + house.BATTERY.replace("tidewatt_battery", "none"), "timer.none is not in"),
        (charger() + house.CHARGER.split("start")[0], "it takes 6 to 32, and not 0"),
        (
            WALLBOX + 'set = {service = "number.set_valeu", data = {value = "{value}"}}\n',
            'no service number.set_valeu; did you mean "number.set_value"',
        ),
        (MARKET.replace("shown_price", "prices"), "sensor.prices is not in Home Assistant"),
    ],
)
async def test_check_names_a_wrong_entity(owner, driver, tables, words):
    await owner.show("binary_sensor.shown_cable", "on")
    await owner.show("sensor.shown_amps", 0, "A")
    with pytest.raises(LinkError, match=words):
        await driver(tables).probe()


async def test_check_doubts_commands_that_cannot_lapse(driver):
    summary = await driver(charger(), house.CHARGER.split("timer")[0]).probe()
    assert "do not lapse if the gateway dies" in summary.doubt


async def test_a_wrong_token_or_address_is_named_and_the_token_is_not(owner, tmp_path, mosquitto):
    (tmp_path / "token").write_text("made-up-token\r\n \r\n")

    async def failures(url):
        table = f'[home_assistant]\nurl = "{url}"\ntoken_file = "token"\n'
        lines = await findings(tmp_path, mosquitto, grid('power = "sensor.grid_power"'), table)
        assert "made-up-token" not in str(lines)
        return "\n".join(line for line in lines if line.startswith("fail meter main: 127.0.0.1:"))

    assert "refuses the token" in await failures(f"http://127.0.0.1:{owner.server.port}/")
    assert "start with http://?" in await failures(f"https://127.0.0.1:{owner.server.port}")
    assert "connection refused; check `url`" in await failures(f"http://127.0.0.1:{free_port()}")
    async with WebDevice(lambda _: {}) as other:
        assert "does not answer like Home Assistant" in await failures(other.url)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (grid('power = "sensor.p"'), r"url and token under \[home_assistant\]"),
        ('[home_assistant]\nurl = "http://127.0.0.1:1"\n', "go together"),
        (grid() + NOWHERE, 'a meter needs "power"'),
        (grid('power = "Grid power"') + NOWHERE, "is not an entity id"),
        (grid('power = {entity = "sensor.p", attribute = "w"}') + NOWHERE, 'must be "W" or "kW"'),
        (WALLBOX + 'set = "sensor.amps"\n' + NOWHERE, "is not a number, select, switch"),
        (WALLBOX + 'set = {service = "script.amps"}\n' + NOWHERE, "must name a number or hold"),
        (WALLBOX + 'set = "number.a"\nstop = "select.mode"\n' + NOWHERE, "needs a value"),
        (WALLBOX + 'set = "number.a"\nstart = "switch.a"\n' + NOWHERE, 'needs a "stop"'),
        (
            charger(count=2) + house.CHARGER + NOWHERE,
            "number.wallbox_current_limit already commands charger garage-1",
        ),
    ],
)
def test_a_table_that_cannot_work_is_refused(tmp_path, tables, words):
    with pytest.raises(InputError, match=words):
        site = make_site(tables, folder=tmp_path)
        context = Context(site, Notebook(), SteppedClock(EVENING))
        for entry in entries(site):
            if entry.driver == "home-assistant":
                create_adapter(entry, entry.driver, context)
