"""A gateway in a fleet: it answers the coordinator, and plans alone when that falls silent."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf

import msgspec

from edge.bus import Bus
from edge.controllers.core import Core
from edge.controllers.core.snapshots import Snapshots
from edge.controllers.plan import Plan, Snapshot
from edge.controllers.strategies.fleet import messages
from edge.controllers.strategies.fleet.member import FleetMember
from edge.controllers.strategies.fleet.messages import Answer, Call, Close, Open
from edge.controllers.strategies.microgrid.peak_shaver import shave_peaks
from edge.controllers.strategies.microgrid.thresholds import Thresholds
from edge.controllers.strategies.planner.strategy import Planner
from edge.errors import Refusal
from edge.runtime.clock import Clock
from edge.runtime.logs import Throttle
from edge.runtime.threads import start_thread
from edge.site.services import Mqtt
from edge.tariffs.rates import Rates

log = logging.getLogger(__name__)

_WAITING_CALLS = 4


class Membership:
    """To the gateway this is a strategy like any other, so the limiter keeps the last word."""

    def __init__(self, core: Core, broker: Mqtt, clock: Clock) -> None:
        site = core.site
        assert site.fleet.name
        self.bus = Bus(site.name, broker, "fleet")
        self._core, self._clock, self._fleet = core, clock, site.fleet.name
        self._member, self._snapshots = (
            FleetMember(site),
            Snapshots(core, core.limiter, core.steering),
        )
        self._alone, self._thresholds = Planner(site), Thresholds(site, Rates(site))
        self._valid_until = -inf
        self._calls: deque[Call] = deque(maxlen=_WAITING_CALLS)
        self._has_call = asyncio.Event()
        self._throttle = Throttle(log)
        self.bus.raw.subscribe(messages.call_topic(self._fleet, site.name), self._hear)

    def plan(self, snapshot: Snapshot) -> Plan:
        if self._clock.now().mono >= self._valid_until:
            plan = self._alone.plan(snapshot)
            warning = f"there is no schedule from the fleet {self._fleet}; planning alone"
            return replace(plan, warnings=plan.warnings | {"fleet": warning}, made_by="planner")
        cars = self._member.schedule.schedules(snapshot, self._core.site.general.import_limit_kw)
        return replace(self._thresholds.plan(snapshot, cars, shave_peaks), made_by="fleet")

    async def answer_calls(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await self._has_call.wait()
            self._has_call.clear()
            while self._calls:
                try:
                    await self._obey(self._calls.popleft())
                except Refusal as refusal:
                    self._refuse(refusal)
            if -inf < self._valid_until <= self._clock.now().mono:
                log.warning("the fleet %s has fallen silent; planning alone", self._fleet)
                self._valid_until, self._core.has_news = -inf, True

    async def _obey(self, call: Call) -> None:
        now = self._clock.now()
        if isinstance(call, Close):
            if self._member.close(call):
                if self._valid_until == -inf:
                    log.info("following the fleet %s", self._fleet)
                self._valid_until, self._core.has_news = now.mono + call.valid_seconds, True
            return
        if not self._core.knows_date(now):
            return
        if isinstance(call, Open):
            await self._send(partial(self._member.open, call, self._snapshots.at(now)))
        else:
            await self._send(partial(self._member.answer, call))

    async def _send(self, work_out: Callable[[], Answer | None]) -> None:
        # Off the event loop, which the limiter must never have to wait for.
        if answer := await asyncio.wrap_future(start_thread(work_out)):
            topic = messages.answer_topic(self._fleet, self._core.site.name)
            self.bus.publish_raw(topic, msgspec.json.encode(answer))

    def _hear(self, _: str, payload: bytes, is_retained: bool) -> None:
        if payload and not is_retained:
            try:
                self._calls.append(messages.read_call(payload))
                self._has_call.set()
            except Refusal as refusal:
                self._refuse(refusal)

    def _refuse(self, refusal: Refusal) -> None:
        self._throttle.warn(refusal.cause, f"ignored a call of the fleet: {refusal}")
