"""What every battery driver must do."""

import pytest

from tests.drivers.rig import driven, rigs
from tests.support.live import until

READINGS, SETPOINT = "telemetry/battery/battery", "setpoint/battery/battery"


@pytest.fixture(params=rigs("BATTERY_RIGS"))
async def battery(request, tmp_path, mosquitto):
    async with driven(request.param, tmp_path, mosquitto) as battery:
        await battery.device.show(0, 0.5)
        await battery.reports(READINGS, soc=0.5)
        yield battery


async def set_to(battery, power_kw, expected=None, seconds=500):
    await battery.command(SETPOINT, seconds, power_kw=power_kw)
    wanted = pytest.approx(power_kw if expected is None else expected, abs=0.05)
    await until(lambda: battery.device.level == wanted)


async def test_it_reports_with_charging_positive_and_obeys_at_once_within_the_rating(battery):
    await battery.device.show(-1.5, 0.25)
    await battery.reports(READINGS, power_kw=pytest.approx(-1.5), soc=0.25)
    for power_kw, expected in [(2, 2), (-3, -3), (0, 0), (99, 5)]:
        await set_to(battery, power_kw, expected)


async def test_a_setpoint_lapses_to_the_batterys_own_control(battery):
    await set_to(battery, 0, seconds=30)
    await battery.ticks_until(lambda: battery.device.level is None, 5)


async def test_a_forgotten_command_is_asserted_again_and_a_kept_one_is_not_rewritten(battery):
    await set_to(battery, 2)
    await battery.ticks(2)
    writes = battery.device.writes
    await battery.command(SETPOINT, power_kw=2.01)
    await battery.ticks(8)
    assert battery.device.writes <= writes + 1
    await battery.device.forget()
    await battery.ticks_until(lambda: battery.device.level == pytest.approx(2, abs=0.05), 5)


async def test_it_reconnects_by_itself(battery):
    await battery.device.drop()
    await battery.device.show(1, 0.75)
    await battery.reports(READINGS, soc=0.75)
    await set_to(battery, -1)


async def test_in_self_consume_it_is_left_to_its_own_control_and_in_hold_it_is_not(battery):
    await set_to(battery, 2)
    await battery.command(SETPOINT, power_kw=-1, mode="self_consume")
    await until(lambda: battery.device.level is None)
    await battery.command(SETPOINT, power_kw=0, mode="hold")
    await until(lambda: battery.device.level == 0)
