"""Triggers a connector's status and meter values, reads back its limit, and starts it remotely.

None of this may hold up a limit.
"""

from collections.abc import Awaitable, Callable
from math import inf

from edge.devices.ocpp.access import link_of
from edge.devices.ocpp.charge_point import SAMPLE_SECONDS, WHOLE_STATION, ChargePoint
from edge.devices.ocpp.connector import Connector, State
from edge.devices.ocpp.limit import ConnectorLimit
from edge.devices.ocpp.station import Station
from edge.devices.ocpp.terms import Token
from edge.errors import LinkError

_ASK_SECONDS = 30
_OVERDUE_SECONDS = 1.5 * SAMPLE_SECONDS
_START_TRIES = 3
# After a connection with no status: when to ask in another way, and when to do without.
_ASK_AGAIN_SECONDS = 2
_PRESUME_SECONDS = 10
# A status may overtake the stop that caused it, and only the stop says who wanted it.
_AWAIT_STOP_SECONDS = 10


class Upkeep:
    def __init__(self, station: Station, connector: Connector, limit: ConnectorLimit) -> None:
        self._station = station
        self._connector = connector
        self._limit = limit
        self._link = link_of(connector.charger)
        self._done: dict[str, float] = {}
        self._revision = -1
        self._start_tries = 0

    async def run_due(self, charge_point: ChargePoint) -> None:
        connector, number = self._connector, self._connector.number
        if self._revision != connector.revision:
            self._revision = connector.revision
            self._done.clear()
        await self._learn_status(charge_point)
        await self._every(0, "set-up", charge_point.set_up)
        since_sample = self._station.clock.now().mono - connector.meter.measured
        is_overdue = since_sample > _OVERDUE_SECONDS
        if is_overdue and (connector.may_be_drawing or connector.state is State.UNKNOWN):
            await self._every(
                SAMPLE_SECONDS, "sample", lambda: charge_point.ask_for("MeterValues", number)
            )
        await self._every(_ASK_SECONDS, "read back", lambda: self._limit.read_back(charge_point))
        if not (token := self._token_to_start()):
            self._start_tries = 0
        elif self._limit.amps or self._limit.opening():
            # Only under a limit, or the car would begin at the charger's full current.
            seconds = _ASK_SECONDS if self._start_tries < _START_TRIES else 10 * _ASK_SECONDS
            await self._every(seconds, "start", lambda: self._start(charge_point, token))

    @property
    def _seconds_without_status(self) -> float:
        connector = self._connector
        return 0 if connector.has_status else self._station.clock.now().mono - connector.connected

    async def _learn_status(self, charge_point: ChargePoint) -> None:
        connector, message = self._connector, "StatusNotification"
        # After a mere reconnection chargers say nothing unasked. The answer also proves the link.
        await self._every(
            _ASK_SECONDS, "status", lambda: charge_point.ask_for(message, connector.number)
        )
        if self._seconds_without_status >= _ASK_AGAIN_SECONDS or WHOLE_STATION in connector.faults:
            await self._every(_ASK_SECONDS, "statuses", lambda: charge_point.ask_for(message, None))
        if self._seconds_without_status >= _PRESUME_SECONDS:
            connector.presume()

    def _token_to_start(self) -> Token | None:
        """With which to start a transaction, if there is a car that should have one."""
        access, record = self._station.access, self._connector.record
        if record.ended_by in ("driver", "command") or not self._lacks_transaction():
            return None
        own = Token(self._link.start_tag)
        if record.ended_by == "pause":
            # It goes on under the card that began it, if that may still charge.
            token = record.token or own
            return token if access.verdict(token.tag) == "Accepted" else None
        return own if self._link.remote_start and not access.needs_tag else None

    def _lacks_transaction(self) -> bool:
        connector = self._connector
        state, transaction = connector.state, connector.transaction
        if state is State.UNKNOWN:
            # With no word of a car, only a start can find out.
            return transaction.id is None and self._seconds_without_status >= _PRESUME_SECONDS
        if connector.record.ended_by == "pause":
            return transaction.id is None and state not in (State.EMPTY, State.OUT_OF_ORDER)
        if state is State.FINISHED:
            return transaction.id is None and transaction.was_interrupted
        if not transaction.is_authorized:
            return state in (State.WAITING, State.OCCUPIED)
        waited_seconds = self._station.clock.now().mono - connector.state_since
        return state is State.WAITING and waited_seconds >= _AWAIT_STOP_SECONDS

    async def _start(self, charge_point: ChargePoint, token: Token) -> None:
        self._start_tries += 1
        await charge_point.start_transaction(self._connector.number, token, self._limit.opening())

    async def _every(self, seconds: float, name: str, ask: Callable[[], Awaitable[None]]) -> None:
        mono = self._station.clock.now().mono
        if mono - self._done.get(name, -inf) >= seconds:
            self._done[name] = mono
            try:
                await ask()
            except LinkError as error:
                self._station.warn(name, str(error))
