"""What every driver that curtails an inverter must do."""

import pytest

from tests.drivers.rig import driven, rigs
from tests.support.live import until

READINGS, SETPOINT = "telemetry/solar/roof", "setpoint/solar/roof"


@pytest.mark.parametrize("rig", rigs("INVERTER_RIGS"))
async def test_a_limit_is_kept_until_it_lapses(rig, tmp_path, mosquitto):
    async with driven(rig, tmp_path, mosquitto, is_down=True) as roof:
        await roof.command(SETPOINT, limit_kw=2)
        await roof.device.switch(on=True)
        await roof.device.show(3.2)
        await roof.reports(READINGS, power_kw=pytest.approx(3.2))
        await roof.ticks_until(lambda: roof.device.level == pytest.approx(2))
        await roof.device.forget()
        await roof.ticks_until(lambda: roof.device.level == pytest.approx(2), 5)
        await roof.command(SETPOINT, 30, limit_kw=0)
        await until(lambda: roof.device.level == 0)
        await roof.ticks_until(lambda: roof.device.level is None, 5)
