"""Imitations of MQTT devices, each under a login that the shipped access list confines."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress

from tests.drivers.foreign import foreigner
from tests.support.sites import BATTERY, GRID, charger


class Imitation:
    user, base, commands = "garage", "devices/garage", "+/set"

    def __init__(self, mosquitto):
        self.mosquitto = mosquitto
        self.writes = 0
        self.shown = (False, 0)
        self.link = None
        self.reset()

    @classmethod
    @asynccontextmanager
    async def rig(cls, _, mosquitto):
        device = cls(mosquitto)
        await device.connect()
        try:
            yield device
        finally:
            await device.disconnect()

    async def connect(self):
        ready, self.leaving = asyncio.Event(), asyncio.Event()
        self.task = asyncio.create_task(self.serve(ready))
        await asyncio.wait_for(ready.wait(), 20)

    async def disconnect(self):
        self.leaving.set()
        await self.task

    async def serve(self, ready):
        path = f"{self.base}/{self.commands}"
        async with foreigner(self.mosquitto, self.user, path, answer=self.answer) as self.link:
            await self.announce(True)
            await self.echo()
            ready.set()
            while not self.leaving.is_set():
                await self.beat()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self.leaving.wait(), 0.05)
            await self.announce(False)

    async def answer(self, _, topic, payload):
        self.obey(topic.removeprefix(f"{self.base}/"), payload)
        self.writes += 1
        await self.echo()

    async def say(self, key, value, retain=False):
        await self.link.say(f"{self.base}/{key}", value, retain)

    async def show(self, *shown):
        self.shown = shown
        await self.report()

    async def forget(self):
        self.reset()
        await self.echo()

    async def drop(self):
        await self.disconnect()
        await self.connect()

    async def switch(self, on):
        await (self.connect() if on else self.disconnect())

    async def beat(self):
        await self.report()

    async def announce(self, online):
        pass

    async def echo(self):
        pass


class OpenEvse(Imitation):
    tables = charger(driver='"mqtt"', mqtt='{ template = "openevse" }')

    @property
    def level(self):
        return 0 if self.claim["state"] == "disabled" else self.claim.get("charge_current", 32)

    def reset(self):
        self.claim = {"state": "null"}

    def obey(self, key, payload):
        assert key == "claim/set"
        self.claim |= json.loads(payload)

    async def announce(self, online):
        await self.say("announce", {"state": "connected" if online else "disconnected"}, True)

    async def echo(self):
        await self.say("claim", self.claim, True)

    async def report(self):
        await self.say("amp", self.shown[1] * 1000)
        await self.say("total_energy", 120.5)
        await self.say("vehicle", int(self.shown[0]))


class GoE(Imitation):
    base = "go-eCharger/garage"
    tables = charger(driver='"mqtt"', mqtt=f'{{ template = "go-e", topic = "{base}" }}')

    @property
    def level(self):
        return 0 if self.keys["frc"] == 1 else self.keys["amp"]

    def reset(self):
        self.keys = {"amp": 32, "frc": 0, "psm": 0}

    def obey(self, key, payload):
        self.keys[key.removesuffix("/set")] = int(payload)
        assert 6 <= self.keys["amp"] <= 32

    async def announce(self, online):
        await self.say("mcc", online, True)

    async def echo(self):
        for key, value in self.keys.items():
            await self.say(key, value, True)

    async def beat(self):
        await self.say("rbt", 86_400_000, True)

    async def report(self):
        plugged, amps = self.shown
        watts = amps * 250
        await self.say("nrg", [250, 0, 0, 0, amps, 0, 0, watts, 0, 0, 0, watts, 99, 0, 0, 0], True)
        await self.say("car", (2 if amps else 3) if plugged else 1, True)
        await self.say("eto", 120_500, True)


class HandMadeCharger(Imitation):
    """It takes tenths of an amp, pauses at 0, and does not show its limit."""

    tables = charger(driver='"mqtt"') + (
        "[chargers.mqtt]\n"
        'plugged = { topic = "devices/garage/state", path = "cp", yes = ["B", "C"], no = ["A"] }\n'
        'amps = [{ topic = "devices/garage/state", path = "phases[0].i" }]\n'
        'set = { topic = "devices/garage/limit/set", scale = 0.1 }\n'
    )

    def reset(self):
        self.level = 32

    def obey(self, _, payload):
        self.level = int(payload) / 10

    async def report(self):
        plugged, amps = self.shown
        await self.say("state", {"cp": "C" if plugged else "A", "phases": [{"i": amps}]})


class HandMadeBattery(Imitation):
    """It counts watts, with discharge positive."""

    user, base = "main", "devices/main"
    tables = BATTERY + (
        'driver = "mqtt"\n[batteries.mqtt]\n'
        'power = { topic = "devices/main/state", path = "watts", unit = "W", scale = -1 }\n'
        'soc = { topic = "devices/main/state", path = "percent", unit = "%" }\n'
        'set = { topic = "devices/main/power/set", unit = "W", scale = -1,'
        ' payload = "{value} {seconds}" }\n'
        'stop = { topic = "devices/main/mode/set", payload = "auto" }\n'
        'level = { topic = "devices/main/control", path = "watts", unit = "W", scale = -1 }\n'
        'started = { topic = "devices/main/control", path = "remote" }\n'
    )

    def reset(self):
        self.level = self.seconds = None

    def obey(self, key, payload):
        self.reset()
        if key == "power/set":
            watts, self.seconds = map(int, payload.split())
            self.level = -watts / 1000

    async def echo(self):
        control = {"remote": self.level is not None, "watts": -1000 * (self.level or 0)}
        await self.say("control", control, True)

    async def report(self):
        await self.say("state", {"watts": -1000 * self.shown[0], "percent": 100 * self.shown[1]})


class ReadOnlyBattery(HandMadeBattery):
    tables = BATTERY + (
        'control = "read_only"\ndriver = "mqtt"\n[batteries.mqtt]\n'
        'power = { topic = "devices/main/state", path = "watts", unit = "W", scale = -1 }\n'
        'soc = { topic = "devices/main/state", path = "percent", unit = "%" }\n'
    )


class ModeBattery(HandMadeBattery):
    """It takes a mode's number and shows its name. To charge, it also needs a target."""

    tables = ReadOnlyBattery.tables.replace("read_only", "modes") + (
        'self_consume = { topic = "devices/main/mode/set", payload = "0", shown = "Auto" }\n'
        'hold = { topic = "devices/main/mode/set", payload = "1", shown = "Idle" }\n'
        'charge = [{ topic = "devices/main/target/set", payload = "100" },'
        ' { topic = "devices/main/mode/set", payload = "2", shown = "Boost" }]\n'
        'mode = { topic = "devices/main/mode" }\n'
    )

    @property
    def mode(self):
        return ("self_consume", "hold", self.keys["target"] and "charge")[self.keys["mode"]]

    def reset(self):
        self.keys = {"mode": 0, "target": 0}

    def obey(self, key, payload):
        self.keys[key.removesuffix("/set")] = int(payload)

    async def echo(self):
        await self.say("mode", ("AUTO", "IDLE", "BOOST")[self.keys["mode"]], True)


class Inverter(Imitation):
    """It takes a limit in percent."""

    user, base = "main", "devices/main"
    tables = GRID + (
        '[[meters]]\nid = "roof"\nrole = "solar"\ncurtail = true\ndriver = "mqtt"\n[meters.mqtt]\n'
        'power = { topic = "devices/main/power", unit = "W" }\n'
        'set = { topic = "devices/main/limit/set", unit = "W", scale = 80 }\n'
        'stop = { topic = "devices/main/limit/set", payload = "100" }\n'
        'level = { topic = "devices/main/limit", unit = "W", scale = 80 }\n'
    )

    @property
    def level(self):
        return None if self.percent == 100 else self.percent * 0.08

    def reset(self):
        self.percent = 100

    def obey(self, _, payload):
        self.percent = float(payload)

    async def echo(self):
        await self.say("limit", self.percent, True)

    async def report(self):
        await self.say("power", 1000 * self.shown[0])


CHARGER_RIGS = {
    "mqtt-openevse": OpenEvse.rig,
    "mqtt-go-e": GoE.rig,
    "mqtt-mapped": HandMadeCharger.rig,
}
BATTERY_RIGS = {"mqtt-mapped": HandMadeBattery.rig}
MODE_BATTERY_RIGS = {"mqtt": ModeBattery.rig}
READ_ONLY_BATTERY_RIGS = {"mqtt": ReadOnlyBattery.rig}
INVERTER_RIGS = {"mqtt": Inverter.rig}
