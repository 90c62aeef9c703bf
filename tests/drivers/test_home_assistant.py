"""The bridge, seen from a client with Home Assistant's login."""

import json
import re
from contextlib import asynccontextmanager
from datetime import datetime

import pytest

from edge.devices.home_assistant.controls import request_from
from edge.devices.home_assistant.entities import ENTITIES
from tests.drivers.foreign import drivers_of, foreigner
from tests.support.live import running, until
from tests.support.servers import Mosquitto
from tests.support.sites import (
    BATTERY,
    CHEAP_NIGHTS,
    CHICAGO,
    EVENING,
    GRID,
    MARKET,
    charger,
    make_site,
)

TABLES = f"[home_assistant]\n{CHEAP_NIGHTS}{MARKET}{GRID}{BATTERY}{charger()}"
GARAGE = "tidewatt/home/home-assistant/charger/garage"


@pytest.fixture
def mosquitto(tmp_path_factory):
    users = ("gateway", "homeassistant")
    with Mosquitto(tmp_path_factory.mktemp("mosquitto"), users=users) as server:
        yield server


class Assistant:
    """It finds topics only through the discovery messages."""

    def __init__(self, link):
        self.link = link

    @property
    def configs(self):
        newest = {topic: text for topic, text in self.link.heard if topic.endswith("/config")}
        return {topic: json.loads(text) for topic, text in newest.items() if text}

    def entity(self, name):
        unique_id = f"tidewatt/home/{name}"
        return next((c for c in self.configs.values() if c["unique_id"] == unique_id), None)

    def shows(self, wanted):
        return all(self.state(name) == value for name, value in wanted.items())

    def state(self, name):
        config = self.entity(name)
        if not (states := config and self.link.all(config["state_topic"])):
            return "not heard"
        key = re.fullmatch(r"\{\{ value_json\.(\w+) \}\}", config["value_template"])[1]
        return json.loads(states[-1])[key]

    async def set(self, name, text):
        await self.link.say((await until(lambda: self.entity(name)))["command_topic"], text)


@asynccontextmanager
async def bridged(tmp_path, mosquitto, tables=TABLES):
    async with (
        foreigner(mosquitto, "homeassistant", "#") as link,
        drivers_of(tables, tmp_path, mosquitto) as site,
    ):
        yield Assistant(link), site


async def test_every_entity_is_announced_and_again_at_home_assistants_birth(tmp_path, mosquitto):
    async with bridged(tmp_path, mosquitto) as (assistant, site):
        await until(lambda: len(assistant.configs) == len(ENTITIES))
        assistant.link.heard.clear()
        await assistant.link.say("homeassistant/status", "online")
        await until(lambda: len(assistant.configs) == len(ENTITIES))
        names = {c["unique_id"].removeprefix("tidewatt/home/") for c in assistant.configs.values()}
        assert len(names) == len(ENTITIES)
        await site.ticks_until(lambda: "not heard" not in map(assistant.state, names))


async def test_entities_that_left_the_site_file_are_cleared(tmp_path, mosquitto):
    async with bridged(tmp_path, mosquitto, TABLES + charger("bay.1")) as (assistant, site):
        await until(lambda: assistant.entity("charger/bay.1/energy_kwh"))
        for topic in assistant.configs:
            assert re.fullmatch(r"homeassistant(/[\w-]+){3}/config", topic)
        gone = next(topic for topic in assistant.configs if "bay" in topic)
        neighbour = "homeassistant/sensor/tidewatt-barn/x/config"
        await site.other.client.publish(neighbour, '{"unique_id": "x"}', qos=1, retain=True)
    tables = TABLES.replace("]\n", "]\ncontrols = false\n", 1)
    async with bridged(tmp_path, mosquitto, tables) as (assistant, _):
        sensors = sum(not entity.is_control for entity in ENTITIES)
        await until(lambda: assistant.link.all(gone)[-1:] == [""])
        await until(lambda: len(assistant.configs) == sensors + 1)
        assert neighbour in assistant.configs


async def test_sensors_show_what_is_current_and_then_unknown(tmp_path, mosquitto):
    async with bridged(tmp_path, mosquitto) as (assistant, site):
        await site.other.send("telemetry/grid/main", power_kw=-1.5)
        await site.other.send("telemetry/battery/battery", power_kw=0, soc=0.5)
        await site.other.car(16)
        await site.other.send("telemetry/car/garage", soc=0.4)
        await site.command("setpoint/charger/garage", 90, amps=16)
        for ahead, price in ((0, 0.05), (3600, 0.9)):
            time = site.other.iso(ahead)
            await site.other.send("telemetry/price/feed", time=time, per_kwh=price, minutes=5)
        current = {
            "meter/main/power_kw": -1.5,
            "battery/battery/power_kw": 0,
            "battery/battery/soc_percent": 50,
            "charger/garage/plugged": "ON",
            "charger/garage/soc_percent": 40,
            "charger/garage/setpoint_amps": 16,
            "charger/garage/reason": "test",
            "market/home/per_kwh": 0.05,
            "site/home/per_kwh": 0.35,
        }
        await site.ticks_until(lambda: assistant.shows(current))
        await site.clock.advance(900)
        await until(lambda: assistant.shows(dict.fromkeys(current)))


async def test_the_controls_reach_the_gateway_whose_status_comes_back(tmp_path, mosquitto):
    async with bridged(tmp_path, mosquitto) as (assistant, site):
        async with running(make_site(TABLES, mosquitto.table, folder=tmp_path), site.clock) as live:
            wishes = {"mode": "solar", "departure": "19:00", "energy_kwh": "30"}
            for key, text in wishes.items():
                await assistant.set(f"charger/garage/{key}", text)
            shown = {"mode": "solar", "departure": "2026-05-04 19:00", "energy_kwh": 30}
            await until(lambda: assistant.shows({f"charger/garage/{k}": shown[k] for k in shown}))
            await live.other.car()
            shown |= {"remaining_kwh": 30, "shortfall_kwh": pytest.approx(22, abs=1)}
            wanted = {f"charger/garage/{key}": value for key, value in shown.items()}
            await site.ticks_until(lambda: assistant.shows(wanted | {"site/home/problem": "ON"}))
            assert "short" in assistant.state("site/home/alerts")
            await assistant.set("charger/garage/target_percent", "80")
            await until(
                lambda: live.control.core.loadpoints["garage"].stay.request.target_soc == 0.8
            )
            await until(lambda: assistant.shows({"charger/garage/energy_kwh": None}))
            status = assistant.entity("charger/garage/mode")["availability_topic"]
            assert json.loads(assistant.link.all(status)[-1])["online"]
        await until(lambda: not json.loads(assistant.link.all(status)[-1])["online"])


async def test_only_a_live_and_valid_control_becomes_a_request(tmp_path, mosquitto):
    async with foreigner(mosquitto, "homeassistant") as earlier:
        await earlier.say(f"{GARAGE}/mode/set", "off", retain=True)
    async with bridged(tmp_path, mosquitto) as (assistant, site):
        for topic in ("setpoint/charger/garage", "request/garage"):
            await assistant.link.say(f"tidewatt/home/{topic}", {"amps": 32})
        await assistant.link.say(f"{GARAGE}-2/mode/set", "now")
        for text in ("fast", b"\xff", "now"):
            await assistant.set("charger/garage/mode", text)
        request = await site.other.expect("request/garage", mode="now")
        assert [heard for heard in site.other.heard if "home-assistant" not in heard[0]] == [
            ("request/garage", request)
        ]
        assert datetime.fromisoformat(request["time"]).timestamp() == site.clock.utc


@pytest.mark.parametrize(
    ("text", "departure"),
    [
        ("7:30", "2026-11-01T07:30-06:00"),
        ("22:00:00", "2026-10-31T22:00-05:00"),
        ("2026-11-02 06:00", "2026-11-02T06:00-06:00"),
        ("2026-11-02T06:00Z", "2026-11-02T06:00Z"),
    ],
)
def test_a_departure_is_on_the_sites_wall_clock_across_a_clock_change(text, departure):
    evening = datetime(2026, 10, 31, 18, tzinfo=CHICAGO).timestamp()
    request = request_from("departure", text, evening, CHICAGO)
    assert request.departure == datetime.fromisoformat(departure)


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("departure", "25:00"),
        ("departure", "2020-01-01 07:00"),
        ("departure", "9999-12-31 23:59"),
        ("target_percent", "101"),
        ("energy_kwh", "nan"),
        ("energy_kwh", "-1"),
        ("time", "1"),
    ],
)
def test_a_value_that_cannot_be_meant_is_refused(key, text):
    with pytest.raises(ValueError):
        request_from(key, text, EVENING, CHICAGO)
