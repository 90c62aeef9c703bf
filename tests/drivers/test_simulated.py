"""The simulated devices, as another program on the broker sees them."""

from contextlib import asynccontextmanager

import numpy as np
import pytest

from edge.bus import Bus
from edge.gateway.wiring import adapting, stand_ins
from edge.runtime.clock import SteppedClock
from edge.simulation.site import SimulatedSite
from tests.support.live import outsider, until
from tests.support.sites import BATTERY, EVENING, GRID, charger, make_site

HOUSE = '[[meters]]\nid = "house"\nrole = "load"\n[[meters]]\nid = "roof"\nrole = "solar"\n'


def test_the_car_takes_constant_current_and_then_tapers_to_full():
    site, amps = SimulatedSite(make_site(charger()), EVENING), []
    car = site.cars["garage"]
    car.offer(32)
    for minute in range(1, 721):
        site.run_until(EVENING + 60 * minute)
        amps.append(car.amps)
    assert amps[:120] == [32] * 120
    assert len([a for a in amps if 0 < a < 32]) > 30
    assert (np.diff(amps) <= 0).all()
    assert (amps[-1], car.soc) == (0, 1)


@asynccontextmanager
async def simulating(mosquitto, *tables):
    site, clock = make_site(*tables, mosquitto.table), SteppedClock(EVENING)
    bus = Bus("home", site.mqtt, "simulator")
    async with (
        adapting(site, stand_ins(site), bus, clock),
        outsider(mosquitto.url, lambda: clock.utc) as other,
    ):
        await until(bus.connected.is_set)

        async def after(seconds):
            await bus.sync()
            await clock.advance(seconds)
            await other.expect("telemetry/solar/roof", time=other.iso().replace("+00:00", "Z"))
            return {topic.split("/")[-1]: fields.get("power_kw") for topic, fields in other.heard}

        yield other, after


async def test_the_grid_meter_sums_the_site_and_a_lapsed_charger_falls_to_safe(mosquitto):
    async with simulating(mosquitto, charger(), GRID, HOUSE) as (other, after):
        await other.send("setpoint/charger/garage", amps=20, expires=other.iso(60), reason="test")
        power = await after(30)
        assert power["garage"] == 5
        assert power["roof"] > 0
        assert power["main"] == pytest.approx(5 + power["house"] - power["roof"], abs=0.002)
        assert (await after(31))["garage"] == 1.5


async def test_the_battery_obeys_and_then_returns_to_its_own_control(mosquitto):
    async with simulating(mosquitto, BATTERY, GRID, HOUSE) as (other, after):
        await other.send("setpoint/battery/battery", power_kw=99, expires=other.iso(60), reason="")
        assert (await after(30))["battery"] == 5
        await after(31)
        await after(2)
        assert (await after(2))["main"] == pytest.approx(0, abs=0.05)
