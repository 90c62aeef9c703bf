"""A charger that dials in over OCPP: one connector of a station."""

import asyncio
from contextlib import AbstractAsyncContextManager, suppress

from edge.devices.adapter import Context
from edge.devices.ocpp.access import identity_of, link_of
from edge.devices.ocpp.charge_point import ChargePoint
from edge.devices.ocpp.commands import Commands
from edge.devices.ocpp.limit import ConnectorLimit
from edge.devices.ocpp.profiles import tenths
from edge.devices.ocpp.server import CentralSystem
from edge.devices.ocpp.upkeep import Upkeep
from edge.devices.polled import ChargerDriver
from edge.devices.tasks import alongside
from edge.errors import LinkError
from edge.messages import ChargerReading, ChargerSetpoint
from edge.site.devices import Charger

PROBE_SECONDS = 20.0
# A live station is heard every 30 s, since that is how often its status is asked for.
_QUIET_SECONDS = 45
_DEAD_SECONDS = 150


class OcppCharger(ChargerDriver):
    """Readings, limits, upkeep and commands each have a task, so that none delays another."""

    def __init__(self, charger: Charger, context: Context) -> None:
        super().__init__(charger, context)
        self._central = CentralSystem.shared_in(context)
        self._station = self._central.stations[identity_of(charger)]
        self._connector = self._station.connectors[link_of(charger).connector]
        self._limit = ConnectorLimit(self._station, self._connector)
        self._upkeep = Upkeep(self._station, self._connector, self._limit)
        store = self._central.store
        self._commands = Commands(self._connector, store, lambda: self._charge_point, context)
        self._wanted: tuple[float, float] | None = None
        self._wake = asyncio.Event()

    @property
    def _charge_point(self) -> ChargePoint | None:
        return self._central.charge_points.get(self._station.identity)

    def connected(self) -> AbstractAsyncContextManager[object]:
        return self._central.listening()

    async def serve(self) -> None:
        self._connector.on_news, self._station.on_drop = self._pass_on, self._count_drop
        async with alongside(self._keep_limit(), self._run_upkeep(), self._commands.serve()):
            await super().serve()

    async def read(self) -> ChargerReading | None:
        if not (charge_point := self._charge_point):
            return None
        quiet_seconds = self.context.clock.now().mono - charge_point.connection.heard
        if quiet_seconds > _DEAD_SECONDS:
            charge_point.connection.abort()
        return self._connector.reading() if quiet_seconds <= _QUIET_SECONDS else None

    async def hold(self, level: float | None, seconds: float) -> None:
        amps = tenths(self.charger.fallback_amps if level is None else level)
        if self._charge_point and (self._wanted is None or amps < self._wanted[0]):
            self._charge_point.connection.hurry()
        if isinstance(self.setpoint, ChargerSetpoint) and self.charger.switch_phases:
            # They outlast the setpoint, so that a lapse never switches under load.
            record = self._connector.record
            record.phases = self.setpoint.phases or record.phases
        self._wanted = amps, self.context.clock.now().mono + seconds
        self._wake.set()

    async def deliver(self) -> None:
        if self._charge_point and self._wanted:
            await self._limit.hold(self._charge_point, *self._wanted)

    @property
    def can_end_a_pause(self) -> bool:
        return self._limit.lapses

    def _pass_on(self) -> None:
        if reading := self._connector.reading():
            self.context.bus.publish(self.topic, reading)
        self._wake.set()

    def _count_drop(self, kind: str) -> None:
        self.context.bus.refused[f"{self._station.identity}: {kind}"] += 1

    async def _keep_limit(self) -> None:
        while True:
            await self._wake.wait()
            self._wake.clear()
            try:
                await self.deliver()
            except LinkError as error:
                self._station.warn("profile", str(error))

    async def _run_upkeep(self) -> None:
        while True:
            if self._charge_point:
                await self._upkeep.run_due(self._charge_point)
            await self.context.clock.sleep(self.poll_seconds)

    async def probe(self) -> ChargerReading:
        self._connector.on_news = self._wake.set
        self._central.store.is_read_only = True
        async with self.connected():
            with suppress(TimeoutError):
                async with asyncio.timeout(PROBE_SECONDS):
                    return await self._first_reading()
            raise LinkError(self._why_no_reading())

    async def _first_reading(self) -> ChargerReading:
        asked = None
        while True:
            if reading := self._connector.reading():
                return reading
            if (charge_point := self._charge_point) and asked != self._connector.revision:
                asked = self._connector.revision
                with suppress(LinkError):
                    for message in ("StatusNotification", "MeterValues"):
                        await charge_point.ask_for(message, self._connector.number)
                    if not self._connector.has_status:
                        await charge_point.ask_for("StatusNotification", None)
            else:
                await self._wake.wait()
                self._wake.clear()

    def _why_no_reading(self) -> str:
        identity, refusals = self._station.identity, self._central.refusals
        if charge_point := self._charge_point:
            number = self._connector.number
            words = (
                f"it speaks OCPP {charge_point.version}, but gave no reading for connector {number}"
            )
            return f"{words}; {self._connector.doubt}" if self._connector.doubt else words
        words = f"it did not connect to {self._central.url(identity)} in {PROBE_SECONDS:g} s"
        if refusal := refusals.get(identity) or refusals.get(None):
            return f"{words}; {refusal}"
        if self._central.settings.is_loopback:
            return f"{words}; only this machine can reach that address, see [ocpp] listen"
        return f"{words}; some chargers wait minutes between tries"
