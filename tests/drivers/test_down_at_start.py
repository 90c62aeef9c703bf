"""A device that is down when the gateway starts is found later, whatever its driver."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from edge.gateway.supervisor import supervised
from tests.drivers.direct import driver_of, meter
from tests.drivers.foreign import drivers_of, foreigner
from tests.drivers.modbus_server import serving
from tests.drivers.rig import driven, rigs
from tests.drivers.rig_modbus import SunSpec
from tests.drivers.terminal import Cable, Converter
from tests.drivers.test_dsmr import over_tcp, telegram
from tests.drivers.test_modbus_maps import sdm630
from tests.drivers.test_sunspec import METER
from tests.support.live import until


@pytest.mark.parametrize("rig", rigs("CHARGER_RIGS"))
async def test_a_charger_is_found_later_and_gets_the_setpoint_it_missed(rig, tmp_path, mosquitto):
    async with driven(rig, tmp_path, mosquitto, is_down=True) as site:
        await site.command("setpoint/charger/garage", amps=12)
        await site.ticks(2)
        assert not site.other.all("telemetry/charger/garage")
        await site.device.switch(on=True)
        await site.device.show(True, 8)
        await site.reports("telemetry/charger/garage", amps=[8])
        await site.ticks_until(lambda: site.device.level == 12, 5)


@pytest.mark.parametrize("rig", rigs("BATTERY_RIGS"))
async def test_a_battery_is_found_later_and_gets_the_setpoint_it_missed(rig, tmp_path, mosquitto):
    async with driven(rig, tmp_path, mosquitto, is_down=True) as site:
        await site.command("setpoint/battery/battery", power_kw=2)
        await site.ticks(2)
        assert not site.other.all("telemetry/battery/battery")
        await site.device.switch(on=True)
        await site.device.show(0, 0.5)
        await site.reports("telemetry/battery/battery", soc=0.5)
        await site.ticks_until(lambda: site.device.level == pytest.approx(2, abs=0.05), 5)


@asynccontextmanager
async def failing(driver, caplog):
    async with supervised({"meter": driver.run}):
        await until(lambda: "trying again" in caplog.text)
        yield driver.context.bus


@pytest.mark.parametrize(
    ("driver", "unit", "keys"),
    [("modbus", sdm630(), {"map": '"sdm630"'}), ("sunspec", SunSpec(METER), {})],
)
async def test_a_modbus_meter_is_found_later(tmp_path, caplog, driver, unit, keys):
    async with serving("tcp", tmp_path, unit) as server:
        await server.stop()
        async with failing(
            driver_of(tmp_path, meter(driver, server.link(**keys))), caplog
        ) as heard:
            await server.start()
            await until(lambda: heard)
    assert heard[0].power_kw == 0.7


@pytest.mark.parametrize("is_remote", [False, True])
async def test_a_p1_meter_is_found_later(tmp_path, caplog, is_remote):
    cable = Converter() if is_remote else Cable(tmp_path / "p1")
    cable.plug().unplug()
    async with failing(over_tcp(tmp_path, cable.path), caplog) as heard:
        with cable:
            async with asyncio.timeout(20):
                while not heard:
                    cable.send(telegram())
                    await asyncio.sleep(0.02)
    assert heard[0].power_kw == 1.25


async def test_an_mqtt_meter_is_found_later(tmp_path, mosquitto):
    table = meter("mqtt", 'mqtt = {template = "shelly-em"}')
    async with drivers_of(table, tmp_path, mosquitto) as site:
        await site.ticks(2, 60)
        assert not site.other.all("telemetry/grid/main")
        async with foreigner(mosquitto, "main") as device:
            await device.say("shellies/main/emeter/0/power", 700)
        await site.other.expect("telemetry/grid/main", power_kw=0.7)
