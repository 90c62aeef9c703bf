"""What every driver must do for a battery that takes only modes, or can only be read."""

import pytest

from tests.drivers.rig import driven, rigs
from tests.support.live import until

READINGS, SETPOINT = "telemetry/battery/battery", "setpoint/battery/battery"


@pytest.fixture(params=rigs("MODE_BATTERY_RIGS"))
async def battery(request, tmp_path, mosquitto):
    """Each starts with its device down."""
    async with driven(request.param, tmp_path, mosquitto, is_down=True) as battery:
        await battery.command(SETPOINT, 60, power_kw=0, mode="hold")
        await battery.device.switch(on=True)
        await battery.device.show(-1.5, 0.25)
        await battery.reports(READINGS, power_kw=pytest.approx(-1.5), soc=0.25)
        await battery.ticks_until(lambda: battery.device.mode == "hold")
        yield battery


async def test_each_setpoint_becomes_the_nearest_mode_and_lapses_to_its_own_control(battery):
    for mode, power_kw, expected in [
        ("power", 5, "charge"),
        ("hold", 4, "hold"),
        ("self_consume", 4, "self_consume"),
        ("power", 1, "hold"),
        ("power", -1, "self_consume"),
        ("power", 4, "charge"),
    ]:
        await battery.command(SETPOINT, 30, power_kw=power_kw, mode=mode)
        await until(lambda expected=expected: battery.device.mode == expected)
    await battery.ticks_until(lambda: battery.device.mode == "self_consume", 5)


async def test_a_forgotten_mode_is_asserted_again_and_a_kept_one_is_not_rewritten(battery):
    await battery.ticks(2)
    writes = battery.device.writes
    await battery.command(SETPOINT, power_kw=1.5, mode="hold")
    await battery.ticks(8)
    assert battery.device.writes <= writes + 1
    await battery.device.forget()
    await battery.ticks_until(lambda: battery.device.mode == "hold", 5)


@pytest.mark.parametrize("rig", rigs("READ_ONLY_BATTERY_RIGS"))
async def test_a_battery_that_is_only_read_is_never_written_to(rig, tmp_path, mosquitto):
    async with driven(rig, tmp_path, mosquitto) as battery:
        await battery.device.show(2, 0.75)
        await battery.reports(READINGS, power_kw=pytest.approx(2), soc=0.75)
        writes = battery.device.writes
        await battery.command(SETPOINT, 10, power_kw=5, mode="power")
        await battery.ticks(4, 5)
    assert battery.device.writes == writes
