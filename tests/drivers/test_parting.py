"""A driver that is stopped leaves nothing above its safe current, and no battery held."""

import pytest
from aiohttp import web

from edge.devices import polled
from edge.errors import LinkError
from tests.drivers.direct import driver_of, running
from tests.drivers.ocpp_station import VERSIONS
from tests.drivers.rig_http import ModeBattery
from tests.drivers.rig_modbus import MappedBattery, MappedCharger, served
from tests.drivers.rig_ocpp import Gateway
from tests.drivers.rig_serial import openevse
from tests.support.live import until


def is_relative(profile):
    return profile["chargingProfileKind"] == "Relative"


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("amps", "takes", "left_at"), [(20, bool, 6), (0, bool, 0), (0, is_relative, 6)]
)
async def test_an_ocpp_pause_is_left_only_if_it_lapses(tmp_path, version, amps, takes, left_at):
    gateway = Gateway(tmp_path)
    station = gateway.station(version, takes=takes)
    async with gateway.running():
        await station.dial()
        await gateway.set(station, amps)
    await station.hang_up()
    assert station.limit() == left_at
    gateway.clock.skip(151)
    assert station.limit() == 6


async def test_an_openevse_is_left_at_its_safe_current(tmp_path):
    async with openevse(tmp_path) as evse:
        driver = driver_of(tmp_path, evse.tables)
        async with running(driver):
            await until(lambda: driver.context.bus)
        assert evse.level == 6


async def test_a_spent_allowance_does_not_leave_a_charger_paused(tmp_path):
    async with served(MappedCharger, "tcp", tmp_path) as device:
        driver = driver_of(tmp_path, device.table(changes_per_day=24))
        async with running(driver):
            await until(lambda: driver.context.bus)
            for amps in (20, 16, 12, 0):
                await driver.hold(amps, 90)
        assert device.level == 6


async def test_a_hand_back_that_fails_once_is_tried_again(tmp_path):
    async with served(MappedBattery, "tcp", tmp_path) as device:
        driver = driver_of(tmp_path, device.tables)
        hold = driver.hold

        async def fail_once(*_):
            driver.hold = hold
            raise LinkError("a late reply")

        async with running(driver):
            await until(lambda: driver.context.bus)
            await hold(2, 90)
            driver.hold = fail_once
        assert device.level is None


@pytest.mark.parametrize(("refusals", "left_in"), [(1, "self_consume"), (2, "charge")])
async def test_a_web_server_that_is_busy_at_the_stop_is_asked_again_or_named(
    tmp_path, caplog, refusals, left_in
):
    async with ModeBattery() as device:
        driver, answer = driver_of(tmp_path, device.tables), device.answer
        busy = [web.Response(status=503) for _ in range(refusals)]
        async with running(driver):
            await until(lambda: driver.context.bus)
            await driver.hold(5, 90)
            device.answer = lambda request: busy.pop() if busy else answer(request)
    assert device.mode == left_in
    assert ("may be left on its last command" in caplog.text) == (left_in == "charge")


async def test_a_silent_device_is_named_and_does_not_hold_up_the_stop(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(polled, "PARTING_SECONDS", 0.1)
    async with served(MappedBattery, "tcp", tmp_path) as device:
        driver = driver_of(tmp_path, device.tables)
        async with running(driver):
            await until(lambda: driver.context.bus)
            device.server.silent_units = {1}
    assert "battery: it may be left on its last command" in caplog.text
