"""The newer fields and topics of setpoints, as another program on the broker sees them."""

import json
import sqlite3
from contextlib import closing

from edge.storage.database import FILE_NAME
from tests.support.live import running, until
from tests.support.sites import BATTERY, GRID, MARKET, charger, make_site

SPOT = "[tariff]\nenergy = [{per_kwh = 0.3}]\nexport_market_share = 1\n" + MARKET
ROOF = '[[meters]]\nid = "roof"\nrole = "solar"\ncurtail = true\n'


async def test_a_battery_has_a_mode_and_an_inverter_a_limit_and_both_are_let_go(
    mosquitto, tmp_path
):
    async with running(
        make_site(SPOT, BATTERY, GRID, ROOF, mosquitto.table, folder=tmp_path)
    ) as live:
        other = live.other
        await other.send("telemetry/price/feed", per_kwh=-0.05, minutes=1440)
        await other.send("telemetry/solar/roof", power_kw=8)
        await other.send("telemetry/grid/main", power_kw=-7)
        await other.send("telemetry/battery/battery", power_kw=0, soc=0.2)
        await other.expect("setpoint/battery/battery", mode="self_consume", power_kw=5)
        await other.expect("setpoint/solar/roof", limit_kw=6)
        await live.clock.advance(31)
        for topic in ("setpoint/solar/roof", "setpoint/battery/battery"):
            parting = await other.expect(topic, reason="left to its own control")
            assert parting["expires"] == other.iso(1).replace("+00:00", "Z")


async def test_only_a_charger_that_can_switch_phases_is_sent_them(mosquitto, tmp_path):
    chargers = charger(), charger("drive", phases=3, switch_phases="true")
    async with running(make_site(*chargers, mosquitto.table, folder=tmp_path)) as live:
        await live.other.car()
        await live.other.send("telemetry/charger/drive", plugged=True, amps=[0, 0, 0], power_kw=0)
        await live.other.expect("setpoint/charger/drive", amps=32, phases=3)
        plain = await until(lambda: live.other.all("setpoint/charger/garage"))
        assert "phases" not in plain[-1]


async def test_a_switch_of_phases_is_on_disk_before_the_car_may_draw_again(mosquitto, tmp_path):
    garage = charger(phases=3, car_phases=3, switch_phases="true", mode='"solar"')
    site = make_site(garage, GRID, mosquitto.table, folder=tmp_path)

    def stored():
        with closing(sqlite3.connect(site.general.state_dir / FILE_NAME)) as database:
            rows = database.execute("SELECT json FROM documents WHERE name = 'bay/garage'")
            return [json.loads(text).get("is_switched_to_one_phase", False) for (text,) in rows]

    async with running(site) as live:
        # Less time passes than between two regular commits.
        for _ in range(10):
            await live.other.send("telemetry/grid/main", power_kw=-2.5)
            await live.other.car(amps=0)
            await live.control.settle()
            await until(stored)
            await live.clock.advance(5)
        await until(lambda: stored() == [True], seconds=5)
