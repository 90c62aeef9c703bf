"""The planner with events, an operator's limit and emissions."""

import pytest

from edge import topics
from edge.controllers.core import persistence
from edge.messages import Emissions
from edge.timeline import HOUR, stamp
from tests.strategies.homes import FLAT
from tests.support.bench import Bench
from tests.support.live import running
from tests.support.sites import (
    CHEAP_NIGHTS,
    EVENING,
    charger,
    make_site,
)


def test_a_demand_response_event_moves_the_charging():
    bench = Bench(FLAT, charger())
    bench.car()
    bench.request(hours=5, energy_kwh=16)
    bench.event(hours=2, starts_in=1, per_kwh=1)
    assert bench.run(5) == [32] * 60 + [0] * 120 + [32] * 60 + [0] * 60


def test_an_operators_limit_is_planned_for_and_survives_a_restart():
    bench = Bench(CHEAP_NIGHTS, charger())
    bench.event(hours=9, starts_in=4, import_limit_kw=2)
    again = Bench(CHEAP_NIGHTS, charger())
    persistence.restore(again.core, persistence.save(bench.core))
    again.car()
    again.request(hours=13, energy_kwh=30)
    amps = again.run(13)
    assert max(amps[240:]) == 8
    assert again.stay().delivered_kwh == pytest.approx(30, abs=0.15)


async def test_an_operators_limit_over_mqtt_cuts_at_once_and_can_be_lifted(mosquitto, tmp_path):
    async with running(make_site(charger(), mosquitto.table, folder=tmp_path)) as live:
        await live.other.car()
        await live.other.setpoint(32)
        await live.other.send("event/operator", end=live.other.iso(600), import_limit_kw=3)
        assert (await live.other.setpoint(12))["reason"] == "held down by the operator's limit"
        await live.other.send("event/operator", end=live.other.iso())
        await live.other.setpoint(32)


@pytest.mark.parametrize(("omega", "first_hour"), [(0, 5), (1, 2)])
def test_the_emission_weight_trades_money_for_clean_hours(omega, first_hour):
    bench = Bench(CHEAP_NIGHTS, charger(), f"[strategy]\nemission_weight = {omega}\n")
    for hour in range(14):
        rate = Emissions(stamp(EVENING + hour * HOUR), 0.1 if hour == 2 else 0.5, 60)
        bench.send(topics.EMISSIONS, "grid", rate)
    bench.car()
    bench.request(hours=13, energy_kwh=8)
    bench.decide()
    assert bench.core.plan.cars["garage"].power_kw.argmax() == 12 * first_hour
