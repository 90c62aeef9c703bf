"""A running gateway, and someone else's program beside it that uses none of our code."""

import asyncio
import json
import socket
import subprocess
import sys
import time
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from types import SimpleNamespace
from urllib.parse import urlsplit

import aiomqtt

from edge.gateway.broker import serving
from edge.gateway.wiring import controlling
from edge.runtime.clock import SteppedClock
from tests.support.servers import PASSWORD
from tests.support.sites import EVENING

TIDEWATT = [sys.executable, "-m", "edge"]


def tidewatt(*arguments, **options):
    command = [*TIDEWATT, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


async def until(condition, seconds=20):
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, "the condition never held"
        await asyncio.sleep(min((time.monotonic() + seconds - give_up) / 4, 0.005))
    return value


class Outsider:
    def __init__(self, client, now):
        self.client = client
        self.now = now
        self.heard = []
        self.heard_at = {}

    def iso(self, seconds_ahead=0):
        return datetime.fromtimestamp(self.now() + seconds_ahead, UTC).isoformat()

    async def send(self, topic, retain=False, **fields):
        await self.send_raw(topic, json.dumps({"time": self.iso()} | fields), retain)

    async def send_raw(self, topic, payload, retain=False):
        await self.client.publish(f"tidewatt/home/{topic}", payload, qos=1, retain=retain)

    async def car(self, amps=0, **fields):
        fields = {"plugged": True, "amps": [amps], "power_kw": amps / 4} | fields
        await self.send("telemetry/charger/garage", **fields)

    def all(self, topic):
        return [fields for name, fields in self.heard if name == topic]

    async def expect(self, topic, **wanted):
        """Wait until the newest message on a topic has these fields."""

        def newest_fits():
            newest = self.all(topic)[-1:]
            return newest and wanted.items() <= newest[0].items() and newest[0]

        return await until(newest_fits)

    async def setpoint(self, amps):
        return await self.expect("setpoint/charger/garage", amps=amps)

    async def listen(self):
        async for message in self.client.messages:
            topic = message.topic.value.removeprefix("tidewatt/home/")
            self.heard_at[topic] = time.perf_counter()
            with suppress(ValueError):
                self.heard.append((topic, json.loads(message.payload)))


@asynccontextmanager
async def outsider(url, now=time.time, user="gateway"):
    client = aiomqtt.Client(
        "127.0.0.1",
        urlsplit(url).port,
        username=user,
        password=PASSWORD,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.pending_calls_threshold = 100
    async with client:
        await client.subscribe("tidewatt/home/#")
        program = Outsider(client, now)
        listening = asyncio.create_task(program.listen())
        try:
            yield program
        finally:
            listening.cancel()
            await asyncio.gather(listening, return_exceptions=True)


@asynccontextmanager
async def running(site, clock=None):
    """The gateway in this process, on a clock that the test moves."""
    clock = clock or SteppedClock(EVENING)
    pages = []
    on_page = pages.append if site.web.listen.endswith(":0") else None
    async with serving(site) as broker, controlling(site, broker, clock, on_page) as control:
        await until(control.bus.connected.is_set)
        async with outsider(broker.url, lambda: clock.utc) as other:
            page = (await until(lambda: pages))[0] if on_page else None
            yield SimpleNamespace(
                control=control, clock=clock, other=other, broker=broker, page=page
            )


@asynccontextmanager
async def process(*arguments, log=subprocess.PIPE):
    child = await asyncio.create_subprocess_exec(*TIDEWATT, *arguments, stderr=log)
    try:
        yield child
    finally:
        if child.returncode is None:
            child.kill()
        await child.wait()
