"""`tidewatt run` steers the simulated house of a real Home Assistant."""

import time

from edge.timeline import HOUR
from tests.drivers import home_assistant as house
from tests.drivers.direct import meter
from tests.support.live import process, until
from tests.support.sites import iso, site_text

SITE = (
    '[tariff.market]\ndriver = "home-assistant"\nhome_assistant.price = "sensor.price"\n',
    meter("home-assistant", 'home_assistant.power = "sensor.grid_power"'),
    '[[chargers]]\nid = "garage"\nvolts = 250\nmax_amps = 32\ntry_new_cars = false\n',
    house.CHARGER,
    '[[batteries]]\nid = "battery"\ncapacity_kwh = 10\nmax_charge_kw = 5\nmax_discharge_kw = 5\n',
    "may_charge_cars = false\n",
    house.BATTERY,
    "[web]\nenabled = false\n",
)


async def test_a_battery_and_a_charger_are_steered_and_their_commands_lapse(tmp_path, mosquitto):
    def amps():
        return float(owner["number.wallbox_current_limit"])

    def battery_kw():
        is_steered = owner["input_select.battery_mode"] == "Remote"
        return is_steered and float(owner["input_number.battery_setpoint"]) / 1000

    with house.HomeAssistant(tmp_path) as server, (tmp_path / "gateway.log").open("w") as log:
        site = tmp_path / "site.toml"
        site.write_text(site_text(*SITE, server.table(), mosquitto.table, import_limit_kw=6))
        async with house.owner_of(server) as owner:
            # With no timer running at its start, the shipped automation chooses the safe current.
            await until(lambda: amps() == 6)
            hour = time.time() // HOUR * HOUR
            prices = [
                {"start": iso(hour + n * HOUR), "value": 90 if n < 2 else 10} for n in range(30)
            ]
            await owner.show("sensor.price", 90, "c/kWh", raw_today=prices)
            async with process("run", site, log=log):
                await until(
                    lambda: "covering the load" in (tmp_path / "gateway.log").read_text(), 60
                )
                await owner.put("input_boolean.car_present", "on")
                # The car gets what the limit leaves. The battery serves the house, and not the car.
                await until(lambda: (amps(), battery_kw()) == (20, -1), 60)
                await owner.put("input_number.house_load", 4000)
                await until(lambda: (amps(), battery_kw()) == (8, -4), 60)
            # It was killed, so its commands stand. The test cuts short the wait for the timers.
            assert (amps(), battery_kw()) == (8, -4)
            for timer in ("timer.tidewatt_battery", "timer.tidewatt_garage"):
                assert owner[timer] == "active"
                assert "0:00:30" < owner.states[timer]["attributes"]["duration"] <= "0:02:00"
                await owner.call("timer.start", timer, duration=1)
            await until(lambda: amps() == 6 and not battery_kw())
    assert "WARNING" not in (tmp_path / "gateway.log").read_text()
