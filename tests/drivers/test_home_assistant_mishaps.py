"""Entities with narrow ranges, calls that fail, and TLS, on a real Home Assistant."""

import asyncio
import ssl
from contextlib import suppress

import pytest

from edge.errors import LinkError
from tests.drivers import home_assistant as house
from tests.drivers.direct import home_assistant_driver, meter
from tests.drivers.rig_home_assistant import ReadOnlyBattery, tidy_house
from tests.support.live import until
from tests.support.sites import BATTERY

# It takes 6 to 32.
NARROW = "input_number.wallbox_limit"


def metered(keys, role="grid", curtail=""):
    return meter("home-assistant", f"{curtail}[meters.home_assistant]\n{keys}", role, role)


@pytest.fixture
async def owner():
    async with tidy_house() as owner:
        yield owner


@pytest.mark.parametrize(("percent", "reserve"), [(3, "6.0"), (90, "32.0")])
async def test_a_hold_beyond_the_reserves_range_takes_the_nearest(
    owner, tmp_path, percent, reserve
):
    await owner.show("sensor.shown_level", percent, "%")
    values = {"self_consume": 10, "hold": '"{soc}"', "charge": 30}
    keys = [f'{key} = {{entity = "{NARROW}", value = {value}}}\n' for key, value in values.items()]
    modes = ReadOnlyBattery.device.replace("read_only", "modes")
    device = home_assistant_driver(tmp_path, modes, *keys, owner.server.table())
    async with device.connected():
        await device.hold(5, 90)
        await until(lambda: owner[NARROW] == "30.0")
        await device.hold(0, 90)
        await device.deliver()
    await until(lambda: owner[NARROW] == reserve)


async def test_an_inverter_that_cannot_go_to_zero_goes_as_low_as_it_can(owner, tmp_path):
    keys = (
        f'power = "sensor.grid_power"\nset = {{entity = "{NARROW}", unit = "W", scale = 250}}\n'
        f'stop = {{entity = "{NARROW}", value = 32}}'
    )
    grid, roof = (
        '[[meters]]\nid = "main"\nrole = "grid"\n',
        metered(keys, "solar", "curtail = true\n"),
    )
    device = home_assistant_driver(tmp_path, grid, roof, owner.server.table())
    await device.probe()
    async with device.connected():
        await device.hold(0, 90)
    await until(lambda: owner[NARROW] == "6.0")


async def test_a_command_that_cannot_be_changed_is_left_to_lapse(owner, tmp_path):
    await owner.show("number.shown_setpoint", "unavailable", "W")
    table = house.BATTERY.replace("input_number.battery_setpoint", "number.shown_setpoint")
    device = home_assistant_driver(tmp_path, BATTERY, table, owner.server.table())
    async with device.connected():
        for _ in range(10):
            await device.hold(-1, 90)
            device.context.clock.skip(30)
    await owner.ask("get_config")
    assert [call["domain"] for call in owner.calls] == ["timer"]


@pytest.mark.parametrize(("state", "unit"), [(0.0015, "MW"), (1_500_000, "mW")])
async def test_an_entity_may_have_any_of_its_units_of_power(owner, tmp_path, state, unit):
    await owner.show("sensor.shown_power", state, unit)
    device = home_assistant_driver(
        tmp_path, metered('power = "sensor.shown_power"'), owner.server.table()
    )
    assert (await device.probe()).typical.power_kw == 1.5


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
async def test_a_token_saved_on_windows_logs_in_over_tls(owner, tmp_path, certificate, encoding):
    async def pipe(reader, writer):
        with suppress(OSError):
            while data := await reader.read(4096):
                writer.write(data)
        writer.close()

    async def proxy(reader, writer):
        behind = await asyncio.open_connection("127.0.0.1", owner.server.port)
        await asyncio.gather(pipe(reader, behind[1]), pipe(behind[0], writer))

    def probe(trust):
        table = f'[home_assistant]\nurl = "{url}"\ntoken_file = "token"\n{trust}\n'
        return home_assistant_driver(
            tmp_path, metered('power = "sensor.shown_power"'), table
        ).probe()

    await owner.show("sensor.shown_power", 700, "W")
    token = (owner.server.folder / "tidewatt.token").read_text()
    (tmp_path / "token").write_bytes(f"{token}\r\n".encode(encoding))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate)
    async with await asyncio.start_server(proxy, "127.0.0.1", 0, ssl=tls) as server:
        url = f"https://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        with pytest.raises(LinkError, match="not trusted") as refusal:
            await probe("")
        offered = str(refusal.value).partition("if it is yours, add ")[2]
        assert (await probe(offered)).typical.power_kw == 0.7
