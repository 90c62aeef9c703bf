"""What a connector must be asked now and then, none of which may hold up a limit."""

from collections.abc import Awaitable, Callable
from math import inf

from edge.devices.ocpp.access import link_of
from edge.devices.ocpp.connector import Connector, State
from edge.devices.ocpp.limit import Limit
from edge.devices.ocpp.session import SAMPLE_SECONDS, Session
from edge.devices.ocpp.station import Station
from edge.errors import LinkError

_ASK_SECONDS = 30
_START_TRIES = 3


class Chores:
    def __init__(self, station: Station, connector: Connector, limit: Limit) -> None:
        self._station = station
        self._connector = connector
        self._limit = limit
        self._done: dict[str, float] = {}
        self._revision = -1
        self._start_tries = 0
        self._may_start = link_of(connector.charger).remote_start and not station.access.needs_tag

    async def do(self, session: Session) -> None:
        connector, number = self._connector, self._connector.number
        if self._revision != connector.revision:
            self._revision = connector.revision
            self._done.clear()
        # After a mere reconnection chargers say nothing unasked. The answer also proves the link.
        await self._every(
            _ASK_SECONDS, "status", lambda: session.ask_for("StatusNotification", number)
        )
        await self._every(0, "set-up", session.set_up)
        is_overdue = self._station.clock.now().mono - connector.measured > 1.5 * SAMPLE_SECONDS
        if is_overdue and (connector.may_be_drawing or connector.state is State.UNKNOWN):
            await self._every(
                SAMPLE_SECONDS, "sample", lambda: session.ask_for("MeterValues", number)
            )
        await self._every(_ASK_SECONDS, "read back", lambda: self._limit.read_back(session))
        if connector.state not in (State.WAITING, State.OCCUPIED):
            self._start_tries = 0
        elif self._may_start and (self._limit.amps or self._limit.opening()):
            # Only under a limit, or the car would begin at the charger's full current.
            seconds = _ASK_SECONDS if self._start_tries < _START_TRIES else 10 * _ASK_SECONDS
            await self._every(seconds, "start", lambda: self._start(session))

    async def _start(self, session: Session) -> None:
        self._start_tries += 1
        await session.start_transaction(self._connector.number, self._limit.opening())

    async def _every(self, seconds: float, name: str, chore: Callable[[], Awaitable[None]]) -> None:
        mono = self._station.clock.now().mono
        if mono - self._done.get(name, -inf) >= seconds:
            self._done[name] = mono
            try:
                await chore()
            except LinkError as error:
                self._station.warn(name, str(error))
