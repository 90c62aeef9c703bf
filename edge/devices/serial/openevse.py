"""An OpenEVSE controller on its serial port."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple

from edge.devices.adapter import Context, ProbeSummary
from edge.devices.metering import charger_amps, charger_kw
from edge.devices.polled import ChargerDriver
from edge.devices.serial.port import claim_link
from edge.devices.serial.rapi import Rapi
from edge.devices.tasks import alongside
from edge.errors import LinkError
from edge.messages import ChargerReading, Message
from edge.runtime.logs import Throttle
from edge.site.devices import Charger
from edge.timeline import stamp

log = logging.getLogger(__name__)

CHARGING, SLEEPING, DISABLED = 0x03, 0xFE, 0xFF
FAULTS = {
    0x04: "the car asks for ventilation",
    0x05: "the diode check failed",
    0x06: "a ground fault",
    0x07: "no ground",
    0x08: "a stuck relay",
    0x09: "the ground-fault self-test failed",
    0x0A: "over temperature",
    0x0B: "over current",
    0x0E: "the relay does not close",
}
_CAR_CONNECTED, _BOOT_LOCK = 0x0100, 0x4000
# Flags of what the owner has set, which keep a car from charging and are not ours to undo.
_HINDRANCES = {
    0x0008: "it is locked until someone is authorised, and charges nothing until then",
    0x1000: "its own timer is on, and will start and stop the car against the plan",
    0x2010: "it has a time or energy limit of its own, which Tidewatt would override",
}
_LEAST_AMPS = 6


class CurrentCapacity(NamedTuple):
    least: int
    hardware: int
    pilot: int
    configured: int


class OpenEvse(ChargerDriver):
    def __init__(self, charger: Charger, context: Context) -> None:
        link = claim_link(charger, context, "revert_seconds")
        super().__init__(charger, context)
        self._rapi = Rapi(link)
        self._heartbeat = [link.revert_seconds, max(int(charger.fallback_amps), _LEAST_AMPS)]
        self._plugged = False
        self._flags = 0
        self._warned: set[str] = set()
        self._throttle = Throttle(log)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        async with self._rapi.port.opened():
            yield

    async def serve(self) -> None:
        async with alongside(self._poll_on_news()):
            await super().serve()

    async def read(self) -> ChargerReading:
        state = await self._state()
        if trouble := _trouble(state):
            self._throttle.warn("fault", f"charger {self.charger.id}: {trouble}")
        if hindrance := self._hindrance():
            self._warn_once(hindrance)
        [milliamps] = await self._rapi.numbers("GG", 10)
        amps = milliamps / 1000
        if milliamps < 0:
            self._warn_once("it has no ammeter, so a charging car is taken to draw all it may")
            amps = (await self._capacity()).pilot if state == CHARGING else 0
        # It measures one phase, and the voltage that it gives is mostly a setting.
        by_phase = charger_amps(self.charger, [amps])
        now = stamp(self.context.clock.now().utc)
        power_kw = charger_kw(self.charger, by_phase)
        return ChargerReading(now, self._plugged, by_phase, power_kw, fault=_fault(state))

    async def probe(self) -> Message | ProbeSummary:
        async with self.connected():
            if trouble := _trouble(await self._state()):
                raise LinkError(trouble)
            reading, doubt = await self.read(), self._hindrance()
        return ProbeSummary("", reading, doubt) if doubt else reading

    async def hold(self, level: float | None, seconds: float) -> None:
        amps = int(self.charger.fallback_amps if level is None else level)
        await self._beat()
        capacity = await self._capacity()
        pause = amps < capacity.least
        # A paused charger is left at its least, in case something else wakes it.
        amps = max(min(amps, capacity.hardware, capacity.configured), capacity.least)
        if amps != capacity.pilot:
            await self._command(f"SC {amps} V")  # V keeps the current out of its EEPROM.
        state = await self._state()
        # Sleeping and waking would clear a fault, or undo the hand that disabled it.
        if not _trouble(state) and pause != (state == SLEEPING):
            await self._command("FS" if pause else "FE")
        # It waits after each boot for whoever controls it. Last, so that it starts at our current.
        if self._flags & _BOOT_LOCK and not _trouble(state):
            await self._command("SB")

    def _hindrance(self) -> str | None:
        return next((text for mask, text in _HINDRANCES.items() if self._flags & mask), None)

    async def _poll_on_news(self) -> None:
        while True:
            await self._rapi.news()
            async with self.turn:
                await self.poll()

    async def _beat(self) -> None:
        ok, words = await self._rapi.ask("SY")
        if ok and words[:2] == list(map(str, self._heartbeat)):
            return
        # Setting it up again also clears a missed pulse, and rewrites nothing that is unchanged.
        # RAPI's own acknowledgement would raise the current to the charger's maximum.
        if not (await self._rapi.ask("SY {} {}".format(*self._heartbeat))).ok:
            self._warn_once("it has no heartbeat, so it keeps its current if the gateway dies")
        elif not self.charger.fallback_amps:
            self._warn_once(f"if the gateway dies, it falls to {_LEAST_AMPS} A rather than 0")

    async def _state(self) -> int:
        state, _, _, flags = await self._rapi.numbers("GS", 16, 10, 16, 16)
        self._flags = flags
        if not _trouble(state) or flags & _CAR_CONNECTED:  # With its pilot off, it cannot tell.
            self._plugged = bool(flags & _CAR_CONNECTED)
        return state

    async def _capacity(self) -> CurrentCapacity:
        return CurrentCapacity(*await self._rapi.numbers("GC", 10, 10, 10, 10))

    async def _command(self, command: str) -> None:
        if not (await self._rapi.ask(command)).ok:
            self._throttle.warn("refused", f"charger {self.charger.id}: it refuses ${command}")

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("charger %s: %s", self.charger.id, text)


def _trouble(state: int) -> str | None:
    if state == DISABLED:
        return "it has been disabled, and charges nothing until it is enabled"
    fault = _fault(state)
    return fault and f"it reports a fault: {fault}"


def _fault(state: int) -> str | None:
    return FAULTS.get(state, f"state {state}") if CHARGING < state < SLEEPING else None
