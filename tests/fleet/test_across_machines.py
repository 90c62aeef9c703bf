"""Gateways and a coordinator on real Mosquitto, with the files of broker/fleet."""

import asyncio
import json
import time
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime

import aiomqtt
import numpy as np
import pytest

from edge.gateway.fleet.coordinator import Coordinator
from edge.gateway.supervisor import supervised
from edge.runtime.clock import SteppedClock
from edge.timeline import HOUR
from tests.fleet.support import FleetBroker, make_fleet, write_fleet
from tests.support.live import process, running, until
from tests.support.servers import PASSWORD, Mosquitto
from tests.support.sites import CHEAP_NIGHTS, EVENING, charger, iso, make_site, site_text

NEEDS_KWH = {"home": 21.37, "shop": 17.59, "depot": 25.83}
CEILING_KW = 8
PUBLIC = {
    "open": {"steps"},
    "prices": {"per_kwh", "stiffness", "stage"},
    "close": {"valid_seconds"},
    "answer": {"power_kw", "is_settled"},
}


@pytest.fixture
def hub(tmp_path):
    with FleetBroker(tmp_path / "hub", NEEDS_KWH) as broker:
        yield broker


@asynccontextmanager
async def listening(broker, user, topic="#", react=lambda *_: None):
    heard = []

    async def listen():
        async for message in client.messages:
            heard.append((message.topic.value, json.loads(message.payload)))
            react(*heard[-1])

    async with aiomqtt.Client("127.0.0.1", broker.port, username=user, password=PASSWORD) as client:
        await client.subscribe(topic)
        task = asyncio.create_task(listen())
        try:
            yield client, heard
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)


async def plug_in(client, site, departure):
    """Until the test ends, so that a gateway hears of the car whenever it starts."""
    reading = {"plugged": True, "amps": [0], "power_kw": 0, "soc": 0.31, "vehicle": "red-van"}
    request = {"mode": "smart", "departure": iso(departure), "energy_kwh": NEEDS_KWH[site]}
    asked = iso(time.time())
    while True:
        for topic, fields in (
            ("telemetry/charger", reading),
            ("request", request | {"time": asked}),
        ):
            payload = json.dumps({"time": iso(time.time())} | fields)
            await client.publish(f"tidewatt/{site}/{topic}/garage", payload)
        await asyncio.sleep(0.3)


def closed_sessions(heard):
    """For each session, the profile that each site was told to follow."""
    given, sessions = {}, {}
    for topic, fields in heard:
        key = topic.split("/")[1], fields["time"], fields["round"]
        if fields["kind"] == "answer":
            given[key] = np.array(fields["power_kw"])
        elif fields["kind"] == "close":
            sessions.setdefault(fields["time"], {})[key[0]] = given[key]
    return sessions


async def test_a_gateway_that_is_killed_mid_round_stalls_nobody(hub, tmp_path):
    gateways, killed_in, departure = {}, [], time.time() + 12 * HOUR
    latest = {}

    def kill_the_shop(topic, fields):
        if fields["kind"] == "answer":
            latest[topic.split("/")[1]] = fields["time"], sum(fields["power_kw"]) > 0
        all_have_cars = list(latest.values()) == [(fields["time"], True)] * 3
        if all_have_cars and fields["kind"] == "prices" and fields["round"] >= 3 and not killed_in:
            gateways["shop"].kill()
            killed_in.append(fields["time"])

    def shared_without_the_shop():
        for name, profiles in closed_sessions(heard).items():
            goes_on = name >= killed_in[0] and {"home", "depot"} <= profiles.keys()
            if goes_on and sum(profiles.values()).max() <= CEILING_KW:
                return profiles
        return None

    def newest_plan(site):
        plans = [fields for topic, fields in local_heard if topic == f"tidewatt/{site}/plan"]
        return plans[-1]["chargers"].get("garage", []) if plans else []

    keys = {"ceiling_kw": CEILING_KW, "every_seconds": 2, "deadline_seconds": 0.7}
    fleet_file = write_fleet(tmp_path, hub.url, sites=list(NEEDS_KWH), **keys)
    async with AsyncExitStack() as stack:
        local = stack.enter_context(Mosquitto(tmp_path, extra=hub.bridge()))
        _, heard = await stack.enter_async_context(listening(hub, "auditor", react=kill_the_shop))
        client, local_heard = await stack.enter_async_context(
            listening(local, "gateway", "tidewatt/+/plan")
        )
        for site in NEEDS_KWH:
            joining = '[fleet]\nname = "town"\n' if site == "home" else hub.joining(site)
            text = site_text(CHEAP_NIGHTS, charger(), local.table, joining, name=f'"{site}"')
            (path := tmp_path / f"{site}.toml").write_text(text)
            gateways[site] = await stack.enter_async_context(process("run", path))
            stack.callback(asyncio.create_task(plug_in(client, site, departure)).cancel)
        coordinator = await stack.enter_async_context(process("fleet", fleet_file))

        await until(
            lambda: killed_in and len(closed_sessions(heard).get(killed_in[0], ())) == 3, 90
        )
        profiles = await until(shared_without_the_shop, 60)
        coordinator.terminate()
        assert await coordinator.wait() == 0
        assert b"shop missed round" in await coordinator.stderr.read()
        for site in ("home", "depot"):
            assert profiles[site].sum() / 4 >= NEEDS_KWH[site] - 0.01
            assert await until(lambda site=site: newest_plan(site))
            gateways[site].terminate()
            assert b"following the fleet town" in await gateways[site].stderr.read()

    # Only these fields cross: no text such as a car's name, and no time such as a departure.
    for topic, fields in heard:
        assert topic.split("/")[2:4] == ["fleet", "town"]
        assert fields.keys() <= {"kind", "time", "round"} | PUBLIC[fields["kind"]]
        assert datetime.fromisoformat(fields["time"]).timestamp() <= time.time()
        assert [key for key, value in fields.items() if isinstance(value, str)] == ["kind", "time"]


async def test_a_site_reaches_only_its_own_topics(hub):
    async with (
        listening(hub, "auditor") as (_, audited),
        listening(hub, "shop") as (shop, shop_heard),
        listening(hub, "coordinator") as (coordinator, _),
    ):
        for client, topic in (
            (shop, "home/fleet/town/answer"),
            (shop, "home/fleet/town/call"),
            (shop, "shop/fleet/town/call"),
            (coordinator, "shop/setpoint/charger/garage"),
            (coordinator, "home/fleet/town/call"),
            (shop, "shop/fleet/town/answer"),
            (coordinator, "shop/fleet/town/call"),
        ):
            await client.publish(f"tidewatt/{topic}", "0", qos=1)
        await until(lambda: shop_heard and len(audited) >= 3)
    allowed = ["home/fleet/town/call", "shop/fleet/town/answer", "shop/fleet/town/call"]
    assert [topic.removeprefix("tidewatt/") for topic, _ in audited] == allowed
    assert shop_heard == [("tidewatt/shop/fleet/town/call", 0)]


async def test_a_gateway_that_loses_the_coordinator_plans_alone(hub, tmp_path):
    """The fleet's price makes the evening the cheapest time; the site's own, the night."""
    clock = SteppedClock(EVENING)
    fleet = make_fleet(tmp_path, url=hub.url, sites=["home"], per_kwh=[1] * 18 + [0] * 3 + [1] * 3)
    coordinator = Coordinator(fleet, clock)
    with Mosquitto(tmp_path) as local:
        tables = CHEAP_NIGHTS, charger(), local.table, hub.joining("home")
        async with (
            running(make_site(*tables, folder=tmp_path, import_limit_kw=6), clock) as site,
            supervised({"broker": coordinator.bus.run}),
        ):
            core = site.control.core
            await site.other.car()
            await site.other.send(
                "request/garage", departure=iso(EVENING + 13 * HOUR), energy_kwh=20
            )
            await until(lambda: core.plan.cars and "fleet" in core.plan.warnings)
            await site.other.expect("plan", strategy="planner")
            await coordinator.bus.connected.wait()
            while not (await coordinator.negotiate(until=1)).answers:
                pass  # The gateway's own connection to the fleet may be the last to come up.
            await until(lambda: core.has_news or "fleet" not in core.plan.warnings)
            await site.control.settle()
            assert core.plan.cars["garage"].power_kw[0] == pytest.approx(6, abs=0.1)
            await site.other.expect("plan", strategy="fleet")

            clock.skip(3 * fleet.every_seconds)
            await site.other.car()
            await until(lambda: "fleet" in core.plan.warnings)
            power_kw = core.plan.cars["garage"].power_kw
            assert power_kw[0] == 0
            assert power_kw.sum() / 12 == pytest.approx(20, abs=0.5)
