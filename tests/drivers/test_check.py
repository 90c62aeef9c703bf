"""`tidewatt check` names a wrong sign or unit, whatever the kind of driver."""

import asyncio
import json
import time

import pytest

from edge.devices.ocpp import charger as ocpp_charger
from edge.errors import LinkError
from edge.gateway.check import check
from edge.gateway.check.plausibility import doubts
from edge.messages import ChargerReading, MeterReading
from edge.timeline import stamp
from tests.drivers.direct import driver_of, meter
from tests.drivers.foreign import foreigner
from tests.drivers.modbus_server import serving
from tests.drivers.rig_modbus import MappedCharger, SunSpec, SunSpecBattery, served
from tests.drivers.rig_ocpp import Gateway, is_listening
from tests.drivers.terminal import Cable
from tests.drivers.test_dsmr import telegram
from tests.support.http import web_server
from tests.support.live import until
from tests.support.sites import EVENING, GRID, charger, iso, make_site


async def doubted(folder, mosquitto, *tables):
    site = make_site(*tables, mosquitto.table, folder=folder)
    findings = [finding async for finding in check(site, 0)]
    assert not [finding for finding in findings if finding.level == "fail"]
    return {finding.subject: finding.text for finding in findings if finding.level == "doubt"}


async def test_a_wrong_sign_is_named_on_serial_modbus_and_mqtt(tmp_path, mosquitto):
    async with (
        served(MappedCharger, "tcp", tmp_path) as wallbox,
        served(SunSpecBattery, "tcp", tmp_path) as battery,
        foreigner(mosquitto, "main") as shelly,
    ):
        await wallbox.show(True, 160)
        await battery.show(-4, 1)

        async def chatter():
            while not checking.done():
                cable.send(telegram())
                await shelly.say("shellies/main/emeter/0/power", -800)
                await asyncio.sleep(0.02)

        tables = [
            wallbox.tables,
            battery.table(reverse="true"),
            meter("dsmr", 'serial = {port = "p1", reverse = true}', "solar", "roof"),
            meter("mqtt", 'mqtt = {template = "shelly-em"}', "load"),
        ]
        with Cable(tmp_path / "p1") as cable:
            checking = asyncio.create_task(doubted(tmp_path, mosquitto, *tables))
            await chatter()
    found = await checking
    assert "tenths of an amp" in found.pop("charger garage")
    assert found.keys() == {"battery battery", "meter roof", "meter main"}
    assert all("sign reversed" in text for text in found.values())


@pytest.mark.parametrize(
    ("values", "doubt"), [([25, 30, 2], "in cents"), ([2e-4] * 3, "unit"), ([0.2, 0.3, 9], None)]
)
async def test_a_feed_is_judged_by_its_typical_price(tmp_path, mosquitto, values, doubt):
    rows = [{"t": iso(time.time() + 3600 * n), "v": value} for n, value in enumerate(values)]
    with web_server(lambda _: (200, json.dumps(rows))) as server:
        keys = f'driver = "json"\nurl = "{server.url}"\napi = {{time = "t", value = "v"'
        tables = [f"[tariff.market]\n{keys}}}\n"]
        if doubt == "unit":
            tables.append(f'[emissions]\n{keys}, unit = "kg_per_kwh"}}\n')
        found = await doubted(tmp_path, mosquitto, *tables)
    assert [doubt in text for text in found.values()] == [True] * len(tables) * bool(doubt)


async def test_an_ocpp_charger_with_a_reversed_sensor_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(ocpp_charger, "PROBE_SECONDS", 1)
    gateway = Gateway(tmp_path)
    probe = asyncio.create_task(gateway.drivers()[0].probe())
    await until(lambda: is_listening(gateway.port))
    station = gateway.station("1.6")
    station.unsupported = {"TriggerMessage"}
    async with station.online():
        await station.meter([{"measurand": "Power.Active.Import", "value": "-7000"}])
        with pytest.raises(LinkError, match="-7000 cannot be used; is its sign reversed"):
            await probe


async def test_export_is_judged_against_what_the_inverter_gives(tmp_path, mosquitto):
    inverter, grid = (103, 50, {12: [0, 0], 36: [2]}), (203, 105, {16: [-15180], 20: [0]})
    async with serving("tcp", tmp_path, SunSpec(inverter, grid)) as server:
        tables = meter("sunspec", server.link()), meter("sunspec", server.link(), "solar", "roof")
        found = await doubted(tmp_path, mosquitto, *tables)
    assert "15.2 kW of export, but the sun and batteries give 0.0" in found["meter main"]


def test_currents_are_judged_with_their_signs():
    site, now = make_site(charger(), GRID), stamp(EVENING)
    assert not list(doubts(site, site.meters[0], MeterReading(now, 0.03, (10, -10, 0.1))))
    assert "sign" in next(doubts(site, site.chargers[0], ChargerReading(now, True, (-16,), 4)))


async def test_a_modbus_charger_with_one_sensor_is_taken_to_draw_on_every_phase(tmp_path):
    async with served(MappedCharger, "tcp", tmp_path) as device:
        await device.show(True, 16)
        reading = await driver_of(tmp_path, f"{device.tables}phases = 3\n").probe()
    assert (reading.amps, reading.power_kw) == ((16, 16, 16), 12)


async def test_a_link_with_no_driver_to_read_it_is_named(tmp_path, mosquitto):
    found = await doubted(tmp_path, mosquitto, GRID, 'mqtt = {template = "shelly-em"}\n')
    assert "no driver reads its `mqtt` table" in found["meter main"]
