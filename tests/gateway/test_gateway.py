"""The gateway on a real broker, with someone else's program for its devices."""

import asyncio
import json
import logging
import threading
from datetime import date, datetime

import aiomqtt
import msgspec
import pytest

from edge import topics
from edge.backtest.replay import ScheduleRow, replay
from edge.backtest.scenario import read_scenario
from edge.backtest.world import World
from edge.controllers.plan import Command
from edge.controllers.strategies import create_strategy
from edge.errors import LinkError
from edge.gateway.control import PlanRunner
from edge.gateway.supervisor import supervise
from edge.gateway.wiring import controlling
from edge.runtime.clock import SteppedClock
from tests.support.live import outsider, running, until
from tests.support.sites import (
    CHEAP_NIGHTS,
    EVENING,
    GRID,
    MARKET,
    charger,
    make_site,
    write_nights,
    write_prices,
)

SETPOINT = "setpoint/charger/garage"


@pytest.fixture(params=["mosquitto", "embedded"])
async def live(request, tmp_path):
    broker = request.getfixturevalue("mosquitto").table if request.param == "mosquitto" else ""
    tables = CHEAP_NIGHTS, charger(), GRID, broker
    async with running(
        make_site(*tables, folder=tmp_path, import_limit_kw=10, broker_port=0)
    ) as live:
        await live.other.send("telemetry/grid/main", power_kw=1)
        await live.other.car()
        await live.other.setpoint(32)
        yield live


async def test_an_overload_and_a_drivers_command_need_no_tick_of_the_clock(live):
    await live.other.car(32)
    await live.other.send("telemetry/grid/main", power_kw=13)
    assert (await live.other.setpoint(20))["reason"] == "held down by the import limit"
    await live.other.send("request/garage", mode="off")
    await live.other.setpoint(0)


async def test_a_request_brings_a_plan_and_a_pause(live):
    await live.other.send("request/garage", departure=live.other.iso(13 * 3600), energy_kwh=8)
    await live.other.setpoint(0)
    span = {"start": "2026-05-05T04:00:00Z", "end": "2026-05-05T05:00:00Z", "power_kw": 8}
    await live.other.expect("plan", chargers={"garage": [span]})


async def test_setpoints_are_renewed_before_they_expire_and_are_never_retained(live):
    first = live.other.all(SETPOINT)[-1]
    await live.clock.advance(30)
    await until(lambda: live.other.all(SETPOINT)[-1]["expires"] > first["expires"])
    assert datetime.fromisoformat(first["expires"]).timestamp() > live.clock.utc
    async with outsider(live.broker.url) as latecomer:
        await latecomer.expect("status", online=True)
        assert latecomer.all(SETPOINT) == []


async def test_bad_messages_are_counted_and_logged_once_and_change_nothing(live, caplog):
    overload = {"time": live.other.iso(), "power_kw": 50}
    for _ in range(20):
        await live.other.send_raw("telemetry/grid/main", "{oops")
    await live.other.send_raw("telemetry/grid/main", json.dumps(overload | {"power_kw": 1e999}))
    await live.other.send("telemetry/grid/main", **overload, padding="x" * 20_000)
    await live.other.send("telemetry/grid/main", time=live.other.iso(-3600), power_kw=50)
    await live.other.send("telemetry/grid/other", **overload)
    await until(lambda: live.control.bus.refused.total() == 24)
    await live.clock.advance(1)
    counts = {"malformed": 21, "oversized": 1, "out of date": 1, "unknown device": 1}
    await live.other.expect("status", refused=counts)
    assert live.other.all(SETPOINT)[-1]["amps"] == 32
    assert len([r for r in caplog.records if r.name == "edge.bus" and r.levelno > 20]) == 4


async def test_a_silent_meter_raises_an_alert_and_its_return_ends_it(live):
    await live.clock.advance(31)
    await live.other.setpoint(6)
    await live.other.expect("alert", key="silent/grid/main", active=True)
    await live.other.send("telemetry/grid/main", power_kw=1)
    await live.other.setpoint(32)
    await live.clock.advance(1)
    await live.other.expect("alert", key="silent/grid/main", active=False)


async def test_the_gateway_starts_without_its_broker_and_outlives_a_restart(mosquitto, tmp_path):
    site = make_site(charger(), GRID, mosquitto.table, folder=tmp_path, import_limit_kw=10)
    clock = SteppedClock(EVENING)
    mosquitto.stop()
    async with controlling(site, site.mqtt, clock) as control:
        for power_kw, amps in [(6, 16), (8, 8)]:
            await until(lambda: not control.bus.connected.is_set())
            await clock.advance(20)
            mosquitto.start()
            await until(control.bus.connected.is_set)
            async with outsider(mosquitto.url, lambda: clock.utc) as other:
                await other.car()
                await other.send("telemetry/grid/main", power_kw=power_kw)
                await other.setpoint(amps)
            mosquitto.stop()


async def test_an_old_retained_reading_counts_as_old(mosquitto, tmp_path):
    async with outsider(mosquitto.url, lambda: EVENING - 600) as earlier:
        await earlier.send("telemetry/grid/main", retain=True, power_kw=0)
    site = make_site(charger(), GRID, mosquitto.table, folder=tmp_path, import_limit_kw=10)
    async with running(site) as live:
        await live.other.car()
        await live.other.setpoint(6)
        assert live.control.bus.refused == {"out of date": 1}


async def test_the_shipped_access_list_keeps_each_login_to_its_job(mosquitto):
    with pytest.raises(aiomqtt.MqttError, match="authorized"):
        await aiomqtt.Client("127.0.0.1", mosquitto.port).__aenter__()
    async with outsider(mosquitto.url) as watcher:
        for user in ("garage", "remote"):
            async with outsider(mosquitto.url, user=user) as other:
                for topic in ("telemetry/charger/garage", "telemetry/grid/main", SETPOINT):
                    await other.send(topic, user=user)
                await other.send("request/garage", user=user)
        await watcher.expect("request/garage", user="remote")
    heard = [(topic, fields["user"]) for topic, fields in watcher.heard]
    assert heard == [("telemetry/charger/garage", "garage"), ("request/garage", "remote")]


@pytest.mark.parametrize("strategy", ["ccms-adjusted", "planner"])
async def test_the_gateway_and_the_backtest_decide_alike(mosquitto, tmp_path, strategy):
    tables = MARKET, charger(), GRID.replace("main", "grid"), f'[strategy]\nname = "{strategy}"\n'
    site = make_site(*tables, mosquitto.table, folder=tmp_path, import_limit_kw=7)
    prices, sessions = write_prices(tmp_path / "p.csv", 3), write_nights(tmp_path / "s.csv")
    scenario = read_scenario(
        site, prices=prices, sessions=sessions, first=date(2026, 5, 4), end=date(2026, 5, 6)
    )
    world, trace = World(scenario), []
    async with running(site, SteppedClock(scenario.steps.start)) as live:
        for step in range(scenario.steps.count):
            for topic, message in world.messages(step):
                await live.other.send_raw(str(topic), msgspec.json.encode(message))
            await live.control.settle()
            await live.other.send(f"{topics.ECHO}/test", step=step)
            await live.other.expect(f"{topics.ECHO}/test", step=step)
            amps = live.other.all(SETPOINT)[-1]["amps"]
            trace += [
                ScheduleRow(step, *power)
                for power in world.obey(step, {"garage": Command(amps, "")})
            ]
            # The gateway's timers do not run between steps, so the devices never seem silent.
            live.clock.skip(scenario.steps.seconds)
    assert len(trace) > 30
    assert trace == replay(scenario, create_strategy(strategy, site))


async def test_a_failing_part_is_restarted_with_growing_delays_and_one_log_line(caplog):
    delays = []

    async def part():
        if len(delays) < 6:
            raise LinkError("no route")

    async def sleep(seconds):
        delays.append(seconds)

    await supervise("meter", part, longest_delay=3, sleep=sleep)
    assert delays == [0.25, 0.5, 1, 2, 3, 3]
    assert caplog.messages == ["meter: no route; trying again"]


async def test_a_strategy_that_hangs_or_fails_gives_an_alert_and_no_plan(caplog):
    caplog.set_level(logging.CRITICAL)
    release = threading.Event()

    class Moody:
        def plan(self, mood):
            return release.wait() if mood == "hang" else 1 / mood

    runner = PlanRunner(Moody(), time_limit_seconds=0.2)
    assert await runner.plan(0) is None
    assert "failed" in runner.alerts["plan"]
    assert await runner.plan("hang") is None
    assert "ran out of time" in runner.alerts["plan"]
    release.set()
    while await runner.plan(1) is None:  # noqa: ASYNC110
        await asyncio.sleep(0)
    assert runner.alerts == {}
