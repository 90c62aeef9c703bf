"""Drives the soak ten seconds at a time, and checks what must hold."""

import asyncio
import json
import re
import sys
from collections import Counter
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from random import Random

from tests.drivers.ocpp_station import VERSIONS
from tests.drivers.rig_ocpp import is_listening
from tests.soak.house import OCPP_CHARGER, TICK_SECONDS, House, site_file
from tests.soak.wallbox import Wallbox
from tests.support.live import outsider, until
from tests.support.servers import free_port
from tests.support.sites import EVENING

OF_PROCESSES = ("kill gateway", "damage state", "kill broker", "kill database")
OF_MESSAGES = ("silence meter", "drop", "delay", "repeat", "reorder")
FAULTS = (*OF_PROCESSES, *OF_MESSAGES, "cut ocpp link", "step clock", "fill disk")
TICKS_A_MINUTE = 60 // TICK_SECONDS
# An overload is lasting beyond this. With no fault it is two rounds of the meter and the slowest
# car. In a fault it is the life of an OCPP limit that nobody renews, and one such round.
LASTING_SECONDS, LASTING_IN_A_FAULT_SECONDS = 60, 180


@dataclass
class Findings:
    faults: Counter = field(default_factory=Counter)
    overloads: list = field(default_factory=list)
    stays: list = field(default_factory=list)
    recorded: int = 0
    lost: list = field(default_factory=list)
    # Points that only a damaged file held, or the memory of a gateway that was killed: those of
    # its last minute, or of the time that its disk was full.
    excused: int = 0
    # Each tick since the gateway last started: resident MB, and blocks that Python holds.
    memory: list = field(default_factory=list)
    tracebacks: int = 0

    @property
    def lasting(self):
        return [
            overload
            for overload in self.overloads
            if overload.seconds
            > (LASTING_IN_A_FAULT_SECONDS if overload.faults else LASTING_SECONDS)
        ]

    @property
    def unmet(self):
        return [stay for stay in self.stays if stay.is_feasible and stay.lacking_kwh > 0.15]


class Soak:
    def __init__(self, folder, mosquitto, influxdb, seed):
        self.folder, self.mosquitto, self.influxdb = folder, mosquitto, influxdb
        self.random, self.utc, self.skew = Random(seed), EVENING, 0
        self.house, self.findings = House(Random(seed), EVENING), Findings()
        self.active, self.held_back = {}, []
        self.recorded, self.unsafe, self.excused = set(), set(), set()
        self.child = self.other = None
        self.needs_prices = False
        self.link, self.logs = AsyncExitStack(), []
        self.port, self.last_active = free_port(), {}
        url, car = f"ws://127.0.0.1:{self.port}/{OCPP_CHARGER}", self.house.site.cars[OCPP_CHARGER]
        self.wallbox = Wallbox(url, VERSIONS[seed % 2], lambda: self.utc, car)
        services = mosquitto.table, influxdb.table("energy")
        (folder / "site.toml").write_text(site_file(self.port, *services))

    async def run(self, minutes, fault_count):
        kinds = [FAULTS[n % len(FAULTS)] for n in range(fault_count)]
        self.random.shuffle(kinds)
        ticks, starts = minutes * TICKS_A_MINUTE, {}
        for kind in kinds:
            start = self.random.randrange(5 * TICKS_A_MINUTE, ticks - 30 * TICKS_A_MINUTE)
            starts.setdefault(start, []).append(kind)
        try:
            await self._start_gateway()
            await self._connect()
            for tick in range(ticks):
                for kind in [kind for kind, end in self.active.items() if end <= tick]:
                    del self.active[kind]
                    await self._switch(kind, False)
                for kind in starts.get(tick, ()):
                    # Most are over in minutes, and one in ten lasts for up to 25.
                    longest = (25 if self.random.random() < 0.1 else 4) * TICKS_A_MINUTE
                    is_new = kind not in self.active
                    self.active[kind] = tick + self.random.randint(2, longest)
                    self.findings.faults[kind] += 1
                    if is_new:
                        await self._switch(kind, True)
                await self._tick()
            await self._order("ship")
        finally:
            await self._kill_gateway()
            await self.link.aclose()
        return await self._findings()

    async def _tick(self):
        if self.active:
            self.house.judge_feasibility(self.utc)
        if self.other and self.child and self.needs_prices:
            self.needs_prices = False
            for fields in self.house.past_prices(self.utc):
                await self.other.send_raw("telemetry/price/feed", json.dumps(fields))
        await self.wallbox.report(bool(self.child) and "cut ocpp link" not in self.active)
        if self.other:
            messages = self._mangled(list(self.house.messages(self.utc)))
            await asyncio.gather(
                *(
                    self.other.send_raw(topic, json.dumps(f), retain)
                    for topic, f, retain in messages
                )
            )
        await self._order("settle")
        if self.utc % 60 == 0:
            await self._order("commit")
        if self.other:
            await self._hear_setpoints()
        await self.wallbox.settle()
        self.last_active |= dict.fromkeys(self.active, self.utc)
        lately = {kind for kind, utc in self.last_active.items() if self.utc - utc < 60}
        self.house.live_a_tick(self.utc, lately)
        self.utc += TICK_SECONDS
        await self._order("advance", TICK_SECONDS)

    def _mangled(self, messages):
        chance, late, self.held_back = self.random.random, self.held_back, []
        if "silence meter" in self.active:
            messages = [m for m in messages if "grid" not in m[0]]
        if "drop" in self.active:
            messages = [m for m in messages if chance() < 0.5]
        if "delay" in self.active:
            self.held_back = [m for m in messages if chance() < 0.5]
            messages = [m for m in messages if m not in self.held_back]
        messages = (messages + late) * (3 if "repeat" in self.active else 1)
        if "reorder" in self.active:
            self.random.shuffle(messages)
        return messages

    async def _hear_setpoints(self):
        await self.other.send("echo/soak")
        await until(lambda: self.other.all("echo/soak"))
        for topic, fields in self.other.heard:
            if topic.startswith("setpoint/"):
                self.house.obey(topic, fields, self.utc)
        self.other.heard.clear()

    async def _switch(self, kind, is_on):
        if kind in ("kill gateway", "damage state"):
            if is_on:
                await self._kill_gateway()
            if is_on and kind == "damage state":
                self._damage_state()
            if self.active.keys().isdisjoint(OF_PROCESSES[:2]):
                await self._start_gateway()
        elif kind == "kill broker" and is_on:
            await self.link.aclose()
            self.other = None
            self.mosquitto.kill()
        elif kind == "kill broker":
            self.mosquitto.start()
            await self._connect()
        elif kind == "kill database":
            self.influxdb.kill() if is_on else self.influxdb.start()
        elif kind == "step clock":
            step = self.random.choice([-7200, -300, 300, 7200, 3 * 86400]) if is_on else -self.skew
            self.skew += step
            await self._order("jump", step)
        elif kind == "fill disk":
            await self._order("disk_full", is_on)

    def _damage_state(self):
        shipped = set() if "kill database" in self.active else self._shipped()
        self.excused |= self.recorded - shipped
        is_at_head = self.findings.faults["damage state"] % 2
        for file in self.folder.glob("state/home/tidewatt.sqlite*"):
            with file.open("r+b") as data:
                data.seek(0 if is_at_head else int(self.random.random() * file.stat().st_size))
                data.write(self.random.randbytes(6000))

    async def _start_gateway(self):
        arguments = "-m", "tests.soak.child", self.folder / "site.toml", str(self.utc + self.skew)
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.PIPE)
        self.child = await asyncio.create_subprocess_exec(sys.executable, *arguments, **pipes)
        self.logs.append(asyncio.create_task(self.child.stderr.read()))
        self.findings.memory.clear()
        await self._order("disk_full", "fill disk" in self.active)
        self.needs_prices = True
        await until(lambda: is_listening(self.port))
        if self.other:
            await self._order("connect")

    async def _kill_gateway(self):
        if self.child and self.child.returncode is None:
            self.child.kill()
            await self.child.wait()
        self.child = None
        await self.wallbox.go_offline()
        self.excused |= self.unsafe

    async def _connect(self):
        self.other = await self.link.enter_async_context(outsider(self.mosquitto.url))
        await self._order("connect")

    async def _order(self, order, value=None):
        if self.child is None:
            return
        self.child.stdin.write(json.dumps([order, value]).encode() + b"\n")
        line = await asyncio.wait_for(self.child.stdout.readline(), 90)
        assert line, (await self.logs[-1]).decode()
        answer = json.loads(line)
        self.recorded.update(answer["recorded"])
        self.unsafe.update(answer["recorded"])
        if order == "settle":
            self.findings.memory.append(answer["memory"])
        elif order == "commit" and "fill disk" not in self.active:
            self.unsafe.clear()

    def _shipped(self):
        rows = self.influxdb.query("energy", "SELECT power_kw FROM telemetry_grid")
        return {row["time"] for row in rows}

    async def _findings(self):
        findings, missing = self.findings, self.recorded - self._shipped()
        log = b"".join(await asyncio.gather(*self.logs))
        (self.folder / "gateway.log").write_bytes(log)
        findings.stays, findings.overloads = self.house.ended, self.house.overloads
        findings.tracebacks = len(re.findall(b"Traceback", log))
        findings.recorded, findings.excused = len(self.recorded), len(missing & self.excused)
        findings.lost = sorted(missing - self.excused)
        return findings
