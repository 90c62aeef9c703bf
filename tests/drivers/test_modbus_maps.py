"""Devices that a register map describes, over each transport."""

import asyncio
import re
from pathlib import Path

import pytest

from edge.errors import InputError, LinkError
from tests.drivers.direct import driver_of, drivers_of, meter
from tests.drivers.modbus_server import Registers, serving, words
from tests.drivers.rig_modbus import BATTERY_MAP, MappedBattery, MappedCharger, served
from tests.support.sites import BATTERY, charger

TRANSPORTS = ["tcp", "rtu-over-tcp", "rtu"]
OWN_MAP = 'modbus = {serial_port = "bus", map_file = "map.toml"}\n'


def sdm630():
    phases = words("f", 5, 3, 1, 1200, -700, 200)
    return Registers().put(6, phases, "input").put(52, words("f", 700), "input")


def sdm120():
    return Registers().put(6, words("f", 4), "input").put(12, words("f", -900), "input")


def both_meters(folder, server, **keys):
    main = meter("modbus", server.link(map='"sdm630"', **keys))
    link = server.link(map='"sdm120"', unit_id=2, reverse="true", **keys)
    return drivers_of(folder, main, meter("modbus", link, "solar", "roof"))


@pytest.mark.parametrize("transport", TRANSPORTS)
async def test_the_shipped_meters_share_one_connection(tmp_path, transport):
    async with serving(transport, tmp_path, sdm630(), sdm120()) as server:
        main, roof = await asyncio.gather(*(d.probe() for d in both_meters(tmp_path, server)))
    assert (main.power_kw, main.amps, roof.power_kw, roof.amps) == (0.7, (5, -3, 1), 0.9, (4,))
    assert (server.connections, server.units[1].reads) == (1, 2)


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
async def test_a_silent_unit_does_not_stop_its_neighbour(tmp_path, transport):
    async with serving(transport, tmp_path, sdm630(), sdm120()) as server:
        server.silent_units.add(1)
        probes = [d.probe() for d in both_meters(tmp_path, server, timeout_seconds=0.25)]
        main, roof = await asyncio.gather(*probes, return_exceptions=True)
    assert re.fullmatch("unit 1 on .* gives no valid answer", str(main))
    assert roof.power_kw == 0.9


async def test_a_malformed_reply_gives_no_traceback(tmp_path, caplog):
    async with serving("tcp", tmp_path, sdm630(), sdm120()) as server:
        server.alter = lambda reply: reply[:8] + b"\x7f" + reply[9:]
        with pytest.raises(LinkError, match="no valid answer"):
            await both_meters(tmp_path, server, timeout_seconds=0.1)[0].probe()
    assert "Traceback" not in caplog.text


async def test_rtu_replies_survive_splitting_noise_and_a_bad_crc(tmp_path):
    async with serving("rtu", tmp_path, sdm630(), sdm120()) as server:
        sending = []

        def relay(reply):
            reply = b"\0" + reply if sending else reply[:5] + b"\x7f" + reply[6:]
            sending.append(asyncio.create_task(server.near.trickle(reply, 3)))

        server.far.receive = relay
        reading = await both_meters(tmp_path, server, timeout_seconds=0.5)[0].probe()
        await asyncio.gather(*sending)
    assert (reading.power_kw, reading.amps) == (0.7, (5, -3, 1))


@pytest.mark.parametrize(
    ("transport", "cause"), [("tcp", "cannot connect"), ("rtu", "no such port")]
)
async def test_a_wrong_map_and_a_missing_device_are_explained(tmp_path, transport, cause):
    async with serving(transport, tmp_path, sdm120()) as server:
        driver = driver_of(tmp_path, meter("modbus", server.link(map='"sdm630"')))
        with pytest.raises(LinkError, match="input registers 8 to 9: it has no such register"):
            await driver.probe()
    with pytest.raises(LinkError, match=cause):
        await driver.probe()


async def test_a_probe_commands_nothing_and_catches_a_wrong_scale(tmp_path):
    async with served(MappedBattery, "tcp", tmp_path) as device:
        (tmp_path / "map.toml").write_text(BATTERY_MAP.replace("0.01,", "1,"))
        with pytest.raises(LinkError, match=r"soc cannot be 50\.0; check its type and scale"):
            await driver_of(tmp_path, device.tables).probe()
    assert not device.written


async def test_a_charger_with_no_switch_is_paused_by_zero_with_the_function_it_wants(tmp_path):
    async with served(MappedCharger, "rtu", tmp_path) as device:
        (tmp_path / "map.toml").write_text(device.map.partition("enable")[0])
        driver = driver_of(tmp_path, device.tables)
        async with driver.connected():
            await driver.hold(0, 90)
    assert device.written == [(6, 10, [0])]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2", "version = 1"),
        ("[battery]", "[battery", "line 3"),
        ("address = 2,", "adress = 2,", 'battery.soc: unknown key "adress"'),
        ("remote =", "#", 'battery: it lacks "remote"'),
        ("0.01,", "0,", "battery.soc: scale"),
        ("0.01,", "nan,", "battery.soc: scale"),
        ("address = 0,", "address = 65535,", "past the last address"),
        ('"int16"', '"uint16"', "does not fit the uint16 at 10"),
        ("address = 11,", 'address = 11, bank = "input",', "cannot be an input"),
        ("seconds = { address = 12 }", "fixed_seconds = 5", "shorter poll_seconds"),
    ],
)
def test_a_bad_map_gives_one_line(tmp_path, old, new, cause):
    (tmp_path / "map.toml").write_text(BATTERY_MAP.replace(old, new))
    with pytest.raises(InputError, match=re.escape(cause)) as caught:
        driver_of(tmp_path, f'{BATTERY}driver = "modbus"\n{OWN_MAP}')
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ("", 'main: the driver "modbus" needs modbus ='),
        ("modbus = {}", "either host or serial_port"),
        ('modbus = {host = "127.0.0.1:502"}', "bare name or address"),
        ('modbus = {serial_port = "bus", unit_id = 0}', "from 1 to 247"),
        ('modbus = {serial_port = "bus"}', "needs a map"),
        ('modbus = {serial_port = "bus", map = "sdm63"}', 'did you mean "sdm630"'),
        ('modbus = {serial_port = "bus", map = "sdm630", nth = 2}', "no use for `nth`"),
        (OWN_MAP, "cannot be read"),
        (
            'modbus = {serial_port = "bus", map = "sdm630"}\n'
            + meter("sunspec", 'modbus = {serial_port = "bus", baud = 2400}', "solar", "roof"),
            "roof: all devices on .* the same baud",
        ),
    ],
)
def test_a_bad_link_is_explained(tmp_path, link, cause):
    with pytest.raises(InputError, match=cause):
        drivers_of(tmp_path, meter("modbus", link))


def test_the_maps_in_the_docs_load_for_their_own_kind_only(tmp_path):
    page = (Path(__file__).parents[2] / "docs/reference/register-maps.md").read_text()
    for_charger, *for_batteries = re.findall(r"```ini\n(.*?)```", page, re.S)
    for text, table in [(for_charger, charger()), *((each, BATTERY) for each in for_batteries)]:
        (tmp_path / "map.toml").write_text(text)
        driver_of(tmp_path, f'{table}driver = "modbus"\n{OWN_MAP}')
        with pytest.raises(InputError, match=r"no \[meter\] table"):
            driver_of(tmp_path, meter("modbus", OWN_MAP))
