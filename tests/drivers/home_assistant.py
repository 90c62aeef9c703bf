"""A real Home Assistant on loopback, and its owner, who uses none of our code."""

import asyncio
import json
import os
import shutil
from contextlib import asynccontextmanager
from itertools import count
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from websockets.asyncio.client import connect

from tests.support.live import until
from tests.support.servers import Server

PEER = Path(__file__).parent / "home_assistant_peer"
BLUEPRINT = Path(__file__).parents[2] / "deploy/home-assistant/lapse.yaml"
_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
_ENVIRONMENT = _CACHE / "tidewatt/home-assistant"

BATTERY = """driver = "home-assistant"
[batteries.home_assistant]
power = { entity = "sensor.battery_power", scale = -1 }
soc = "sensor.battery_level"
set = "input_number.battery_setpoint"
start = { entity = "input_select.battery_mode", value = "Remote" }
stop = { entity = "input_select.battery_mode", value = "Self-consumption" }
timer = "timer.tidewatt_battery"
"""
CHARGER = """driver = "home-assistant"
[chargers.home_assistant]
plugged = "binary_sensor.wallbox_cable"
amps = "sensor.wallbox_current"
set = "number.wallbox_current_limit"
start = "switch.wallbox_charging"
stop = "switch.wallbox_charging"
timer = "timer.tidewatt_garage"
"""
_AT_FIRST = {
    "input_number.house_load": 1000,
    "input_number.sun": 0,
    "input_number.battery_setpoint": 0,
    "input_number.battery_reserve": 10,
    "input_number.wallbox_limit": 32,
    "input_number.inverter_limit": 100,
    "input_select.battery_mode": "Self-consumption",
    "input_boolean.wallbox_enabled": "on",
    "input_boolean.car_present": "off",
}


class HomeAssistant(Server):
    def __init__(self, folder):
        if not (_ENVIRONMENT / "installed.txt").exists():
            missing = pytest.fail if os.environ.get("CI") else pytest.skip
            missing(f"Home Assistant is not installed; run {PEER / 'install.sh'}")
        super().__init__(folder)
        self.command = [_ENVIRONMENT / "bin/python", "-I", PEER / "serve.py", folder]
        shutil.copy(PEER / "configuration.yaml", folder)
        (folder / "port.yaml").write_text(str(self.port))
        (blueprints := folder / "blueprints/automation/tidewatt").mkdir(parents=True)
        shutil.copy(BLUEPRINT, blueprints)

    def table(self, port=None):
        url, token = f"http://127.0.0.1:{port or self.port}", self.folder / "tidewatt.token"
        return f'[home_assistant]\nurl = "{url}"\ntoken_file = "{token}"\n'


class Owner:
    def __init__(self, server, socket):
        self.server, self.socket = server, socket
        self.token = (server.folder / "owner.token").read_text()
        self.states, self.calls = {}, []
        self._ids, self._replies = count(1), {}

    def __getitem__(self, entity):
        return self.states[entity]["state"]

    async def ask(self, kind, **fields):
        number = next(self._ids)
        await self.socket.send(json.dumps({"id": number, "type": kind, **fields}))
        reply = await until(lambda: self._replies.get(number))
        assert reply["success"], reply
        return reply["result"]

    async def call(self, service, entity, **data):
        domain, name = service.split(".")
        data["entity_id"] = entity
        await self.ask("call_service", domain=domain, service=name, service_data=data)

    async def put(self, entity, value):
        domain = entity.split(".")[0]
        service, data = {
            "input_number": ("set_value", {"value": value}),
            "input_select": ("select_option", {"option": value}),
            "input_boolean": (f"turn_{value}", {}),
        }[domain]
        await self.call(f"{domain}.{service}", entity, **data)

    async def show(self, entity, state, unit=None, **attributes):
        """As an integration would."""
        attributes |= {"unit_of_measurement": unit} if unit else {}
        await self.rest("POST", entity, {"state": str(state), "attributes": attributes})

    async def rest(self, method, entity, body=None):
        url = f"http://127.0.0.1:{self.server.port}/api/states/{entity}"
        headers = {"Authorization": f"Bearer {self.token}"}
        request = Request(url, body and json.dumps(body).encode(), headers, method=method)
        (await asyncio.to_thread(build_opener(ProxyHandler({})).open, request)).close()

    async def tidy(self):
        """Undoes what the last test did."""
        await self.call("automation.turn_off", "all")
        await self.call("timer.cancel", "all")
        for entity, value in _AT_FIRST.items():
            await self.put(entity, value)
        for entity in [entity for entity in self.states if ".shown_" in entity]:
            await self.rest("DELETE", entity)
        self.calls.clear()

    async def listen(self):
        async for text in self.socket:
            message = json.loads(text)
            event = message.get("event", {})
            if event.get("event_type") == "state_changed":
                self.states[event["data"]["entity_id"]] = event["data"]["new_state"]
            elif event.get("event_type") == "call_service":
                self.calls.append(event["data"])
            elif message["type"] == "result":
                self._replies[message["id"]] = message
                if isinstance(message.get("result"), list):
                    self.states = {state["entity_id"]: state for state in message["result"]}


@asynccontextmanager
async def owner_of(server):
    async with connect(f"ws://127.0.0.1:{server.port}/api/websocket", proxy=None) as socket:
        owner = Owner(server, socket)
        await socket.recv()
        await socket.send(json.dumps({"type": "auth", "access_token": owner.token}))
        assert json.loads(await socket.recv())["type"] == "auth_ok"
        listening = asyncio.create_task(owner.listen())
        try:
            await owner.ask("subscribe_events")
            await owner.ask("get_states")
            async with asyncio.timeout(20):
                while (await owner.ask("get_config"))["state"] != "RUNNING":  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
            yield owner
        finally:
            listening.cancel()
            await asyncio.gather(listening, return_exceptions=True)
