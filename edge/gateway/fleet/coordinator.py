"""Holds a fleet's negotiations over its broker, with a deadline on every round."""

import asyncio
import logging
from contextlib import suppress
from functools import partial

import msgspec

from edge.bus import Bus
from edge.controllers.strategies.fleet import messages
from edge.controllers.strategies.fleet.coordinator import Negotiation, Promise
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
        self._negotiation: Negotiation | None = None
        self._all_answered = asyncio.Event()
        self._throttle = Throttle(log)
        for site in fleet.sites:
            topic = messages.answer_topic(fleet.name, site)
            self.bus.raw.subscribe(topic, partial(self._hear, site))

    async def keep_negotiating(self) -> None:
        while True:
            await self.bus.connected.wait()
            next_start = self._clock.now().mono + self._fleet.every_seconds
            self._report(await self.negotiate(next_start))
            await self._clock.sleep(max(next_start - self._clock.now().mono, 0))

    async def negotiate(self, until: float) -> Negotiation:
        """Every round leaves each car a feasible profile, so a negotiation can end after any."""
        negotiation = self._negotiation = Negotiation(
            self._fleet, self._clock.now().utc, self._promises
        )
        for calls in negotiation.rounds():
            if self._clock.now().mono >= until:
                break
            self._all_answered.clear()
            self._send(calls)
            with suppress(TimeoutError):
                async with asyncio.timeout(self._fleet.deadline_seconds):
                    await self._all_answered.wait()
            if negotiation.round and negotiation.awaited:
                late = ", ".join(sorted(negotiation.awaited))
                log.warning("%s missed round %d; going on without", late, negotiation.round)
        calls, self._promises = negotiation.close()
        self._send(calls)
        return negotiation

    def _send(self, calls: dict[str, Call]) -> None:
        for site, call in calls.items():
            topic = messages.call_topic(self._fleet.name, site)
            self.bus.publish_raw(topic, msgspec.json.encode(call))

    def _hear(self, site: str, _: str, payload: bytes, is_retained: bool) -> None:
        if not self._negotiation or not payload or is_retained:
            return
        try:
            self._negotiation.hear(site, messages.read_answer(payload))
        except Refusal as refusal:
            self._throttle.warn(site, f"ignored an answer of {site}: {refusal}")
        if not self._negotiation.awaited:
            self._all_answered.set()

    def _report(self, negotiation: Negotiation) -> None:
        if not negotiation.answers:
            self._throttle.warn("nobody", "no site answers")
            return
        log.info(
            "%s after %d rounds with %d of %d sites; the cars peak at %.1f kW",
            "settled" if negotiation.is_settled else "stopped",
            negotiation.round,
            len(negotiation.present),
            len(self._fleet.sites),
            negotiation.total_kw.max(),
        )
        if (over_kw := (negotiation.total_kw - negotiation.supply.room_kw).max()) > _OVER_KW:
            log.warning("the cars pass the ceiling by %.1f kW; departures come first", over_kw)
