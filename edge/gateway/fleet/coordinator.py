"""Holds a fleet's sessions over its broker, with a deadline on every round."""

import asyncio
import logging
from contextlib import suppress
from functools import partial

import msgspec

from edge.bus import Bus
from edge.controllers.strategies.fleet import messages
from edge.controllers.strategies.fleet.coordinator import Promise, Session
from edge.controllers.strategies.fleet.messages import Call
from edge.errors import Refusal
from edge.runtime.clock import Clock
from edge.runtime.logs import Throttle
from edge.site.fleet_model import Fleet

log = logging.getLogger(__name__)

_OVER_KW = 0.05


class Coordinator:
    def __init__(self, fleet: Fleet, clock: Clock) -> None:
        self.bus = Bus(fleet.name, fleet.mqtt, "coordinator")
        self._fleet, self._clock = fleet, clock
        self._promises: dict[str, Promise] = {}
        self._session: Session | None = None
        self._all_answered = asyncio.Event()
        self._throttle = Throttle(log)
        for site in fleet.sites:
            topic = messages.answer_topic(fleet.name, site)
            self.bus.raw.subscribe(topic, partial(self._hear, site))

    async def hold_sessions(self) -> None:
        while True:
            await self.bus.connected.wait()
            next_session = self._clock.now().mono + self._fleet.every_seconds
            self._report(await self.hold_session(next_session))
            await self._clock.sleep(max(next_session - self._clock.now().mono, 0))

    async def hold_session(self, until: float) -> Session:
        """Every round leaves each car a feasible profile, so a session can end after any."""
        session = self._session = Session(self._fleet, self._clock.now().utc, self._promises)
        for calls in session.rounds():
            if self._clock.now().mono >= until:
                break
            self._all_answered.clear()
            self._send(calls)
            with suppress(TimeoutError):
                async with asyncio.timeout(self._fleet.deadline_seconds):
                    await self._all_answered.wait()
            if session.round and session.awaited:
                late = ", ".join(sorted(session.awaited))
                log.warning("%s missed round %d; going on without", late, session.round)
        calls, self._promises = session.close()
        self._send(calls)
        return session

    def _send(self, calls: dict[str, Call]) -> None:
        for site, call in calls.items():
            topic = messages.call_topic(self._fleet.name, site)
            self.bus.publish_raw(topic, msgspec.json.encode(call))

    def _hear(self, site: str, _: str, payload: bytes, is_retained: bool) -> None:
        if not self._session or not payload or is_retained:
            return
        try:
            self._session.hear(site, messages.read_answer(payload))
        except Refusal as refusal:
            self._throttle.warn(site, f"ignored an answer of {site}: {refusal}")
        if not self._session.awaited:
            self._all_answered.set()

    def _report(self, session: Session) -> None:
        if not session.answers:
            self._throttle.warn("nobody", "no site answers")
            return
        log.info(
            "%s after %d rounds with %d of %d sites; the cars peak at %.1f kW",
            "settled" if session.is_settled else "stopped",
            session.round,
            len(session.present),
            len(self._fleet.sites),
            session.total_kw.max(),
        )
        if (over_kw := (session.total_kw - session.supply.room_kw).max()) > _OVER_KW:
            log.warning("the cars pass the ceiling by %.1f kW; departures come first", over_kw)
