"""OCPP stations of both versions for the shared suite, and a gateway for the driver's own tests."""

import asyncio
import socket
from collections import Counter
from contextlib import asynccontextmanager
from functools import partial

from edge import topics
from edge.devices.adapter import Context
from edge.devices.ocpp.charger import OcppCharger
from edge.messages import ChargerCommand, ChargerSetpoint
from edge.runtime.clock import SteppedClock
from edge.timeline import stamp
from edge.topics import Topic
from tests.drivers.ocpp_station import VERSIONS, Station
from tests.support.live import until
from tests.support.servers import free_port
from tests.support.sites import EVENING, charger, make_site

GARAGE = charger(driver='"ocpp"')


def linked(keys, name="garage", **more):
    return charger(name, driver='"ocpp"', ocpp=f"{{ {keys} }}", **more)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Rig:
    def __init__(self, version):
        self.port = free_port()
        self.tables = f'[ocpp]\nlisten = "127.0.0.1:{self.port}"\n{GARAGE}'
        self.station = Station(f"ws://127.0.0.1:{self.port}/garage", version)

    @property
    def level(self):
        return self.station.limit()

    @property
    def writes(self):
        return len(self.station.asked("SetChargingProfile"))

    async def forget(self):
        self.station.profiles.clear()

    async def drop(self):
        await self.station.hang_up()
        await self.station.dial(boot=False)

    async def switch(self, on):
        if on:
            await until(lambda: is_listening(self.port))
        await (self.station.dial() if on else self.station.hang_up())

    async def show(self, plugged, amps):
        if not self.station.tasks:
            await self.switch(on=True)
        await self.station.show(plugged, amps)


@asynccontextmanager
async def rig(version, tmp_path, mosquitto):
    device = Rig(version)
    try:
        yield device
    finally:
        await device.station.hang_up()
    assert not device.station.faults


CHARGER_RIGS = {f"ocpp{version}": partial(rig, version) for version in VERSIONS}


class Gateway:
    """The drivers, with itself for their bus."""

    def __init__(self, folder, *chargers, server=""):
        self.port, self.clock = free_port(), SteppedClock(EVENING)
        table = f'[ocpp]\nlisten = "127.0.0.1:{self.port}"\n{server}'
        self.site = make_site(table, *(chargers or [GARAGE]), folder=folder)
        self.handlers, self.readings = {}, {each.id: [] for each in self.site.chargers}
        self.outcomes, self.refused = [], Counter()

    def subscribe(self, topic, handler):
        self.handlers[topic] = partial(handler, topic)

    def publish(self, topic, message):
        (self.outcomes if topic.kind == topics.OUTCOME else self.readings[topic.id]).append(message)

    def drivers(self):
        context = Context(self.site, self, self.clock)
        return [OcppCharger(each, context) for each in self.site.chargers]

    @asynccontextmanager
    async def running(self):
        tasks = [asyncio.create_task(driver.run()) for driver in self.drivers()]
        try:
            await until(lambda: is_listening(self.port))
            yield self
            assert not any(task.done() for task in tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def station(self, version, path="garage", login="", behind=0, kind=Station, **habits):
        url = f"ws://{login}127.0.0.1:{self.port}/{path}"
        return kind(url, version, lambda: self.clock.utc - behind, **habits)

    def command(self, amps, name="garage", seconds=90, phases=None):
        now = self.clock.utc
        setpoint = ChargerSetpoint(stamp(now), amps, stamp(now + seconds), "test", phases)
        self.handlers[Topic(topics.CHARGER_SETPOINT, name)](setpoint)

    def send(self, action, age=0):
        command = ChargerCommand(stamp(self.clock.utc - age), action)
        self.handlers[Topic(topics.COMMAND, "garage")](command)

    async def outcome_of(self, action):
        self.outcomes.clear()
        self.send(action)
        (outcome,) = await until(lambda: self.outcomes)
        assert (outcome.action, outcome.commanded) == (action, stamp(self.clock.utc))
        return outcome.result

    async def set(self, station, amps, **options):
        self.command(amps, **options)
        await until(lambda: station.limit() == amps)
        await station.call("Heartbeat", {})

    async def passes(self, station, seconds, step=5):
        for _ in range(seconds // step):
            await self.clock.advance(step)
            # Each round trip lets both sides take in what the other has sent.
            for _ in range(2):
                await station.call("Heartbeat", {})

    @property
    def newest(self):
        return self.readings["garage"][-1]
