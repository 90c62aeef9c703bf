"""Drives the soak a minute at a time, and checks what must hold."""

import asyncio
import json
import re
import sys
from collections import Counter
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from random import Random

from tests.soak.house import CIRCUIT_AMPS, LIMIT_KW, House, site_file
from tests.support.live import outsider, until
from tests.support.sites import EVENING

OF_PROCESSES = ("kill gateway", "damage state", "kill broker", "kill database")
OF_MESSAGES = ("silence meter", "drop", "delay", "repeat", "reorder")
FAULTS = (*OF_PROCESSES, *OF_MESSAGES, "step clock", "fill disk")


@dataclass
class Findings:
    faults: Counter = field(default_factory=Counter)
    overloads: list = field(default_factory=list)
    stays: list = field(default_factory=list)
    recorded: int = 0
    lost: list = field(default_factory=list)
    # Points that only the damaged file, or the memory of a gateway with no disk, still held.
    excused: int = 0
    # Each minute since the gateway last started: resident MB, and blocks that Python holds.
    memory: list = field(default_factory=list)
    tracebacks: int = 0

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
        (folder / "site.toml").write_text(site_file(mosquitto.table, influxdb.table("energy")))

    async def run(self, minutes, fault_count):
        """The last third has no death of the gateway, so that a leak has time to show."""
        kinds = [FAULTS[n % len(FAULTS)] for n in range(fault_count)]
        self.random.shuffle(kinds)
        starts = {}
        for kind in kinds:
            last = minutes * 2 // 3 if kind in OF_PROCESSES[:2] else minutes - 30
            starts.setdefault(self.random.randrange(5, last), []).append(kind)
        try:
            await self._start_gateway()
            await self._connect()
            for minute in range(minutes):
                for kind in [kind for kind, end in self.active.items() if end <= minute]:
                    del self.active[kind]
                    await self._switch(kind, False)
                for kind in starts.get(minute, ()):
                    is_new, self.active[kind] = (
                        kind not in self.active,
                        minute + self.random.randint(2, 25),
                    )
                    self.findings.faults[kind] += 1
                    if is_new:
                        await self._switch(kind, True)
                await self._minute()
            await self._order("ship")
        finally:
            await self._kill_gateway()
            await self.link.aclose()
        return await self._findings()

    async def _minute(self):
        if self.active:
            self.house.judge_feasibility(self.utc)
        if self.other and self.child and self.needs_prices:
            self.needs_prices = False
            for fields in self.house.past_prices(self.utc):
                await self.other.send_raw("telemetry/price/feed", json.dumps(fields))
        if self.other:
            for topic, fields, retain in self._mangled(list(self.house.messages(self.utc))):
                await self.other.send_raw(topic, json.dumps(fields), retain)
        await self._order("settle")
        if self.other:
            await self._hear_setpoints()
        self.house.live_a_minute(self.utc)
        self.utc += 60
        await self._order("advance", 60)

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
            if topic.startswith("setpoint/charger/"):
                self.house.obey(topic.rpartition("/")[2], fields, self.utc)
        self.other.heard.clear()
        amps = self.house.commanded_amps(self.utc)
        drawn_kw = sum(a for n, a in amps.items() if self.house.stays[n].arrival <= self.utc) / 4
        # The house can be allowed for only when the gateway has been told of it.
        load_kw = 0 if self.active or self.held_back else self.house.load_kw(self.utc)
        if sum(amps.values()) > CIRCUIT_AMPS + 1e-6 or drawn_kw + load_kw > LIMIT_KW + 0.01:
            self.findings.overloads.append((self.utc, amps, load_kw, list(self.active)))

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
        if self.other:
            await self._order("connect")

    async def _kill_gateway(self):
        if self.child and self.child.returncode is None:
            self.child.kill()
            await self.child.wait()
        self.child = None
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
            if "fill disk" not in self.active:
                self.unsafe.clear()

    def _shipped(self):
        rows = self.influxdb.query("energy", "SELECT power_kw FROM telemetry_grid")
        return {row["time"] for row in rows}

    async def _findings(self):
        findings, missing = self.findings, self.recorded - self._shipped()
        log = b"".join(await asyncio.gather(*self.logs))
        (self.folder / "gateway.log").write_bytes(log)
        findings.stays = self.house.ended
        findings.tracebacks = len(re.findall(b"Traceback", log))
        findings.recorded, findings.excused = len(self.recorded), len(missing & self.excused)
        findings.lost = sorted(missing - self.excused)
        return findings
