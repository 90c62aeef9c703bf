"""Carries out `stop`, `unlock` and `reset` for one charger, and publishes how each went."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable

from edge import topics
from edge.devices.adapter import Context
from edge.devices.ocpp.charge_point import ChargePoint
from edge.devices.ocpp.connector import Connector, State
from edge.devices.ocpp.store import ConnectorStore
from edge.errors import LinkError, Refusal
from edge.messages import Action, ChargerCommand, CommandOutcome, Result
from edge.timeline import stamp
from edge.topics import Topic

log = logging.getLogger(__name__)

FRESH_SECONDS = 30
_MOST_WAITING = 3
_MOST_REMEMBERED = 100
_ACCEPTED: dict[Action, str] = {
    "stop": "charging stops until the next plug-in",
    "unlock": "the cable is unlocked",
    "reset": "the charger will restart",
}


class Commands:
    def __init__(
        self,
        connector: Connector,
        store: ConnectorStore,
        charge_point: Callable[[], ChargePoint | None],
        context: Context,
    ) -> None:
        self._connector = connector
        self._store = store
        self._charge_point = charge_point
        self._context = context
        self._name = connector.charger.id
        self._started = context.clock.now().mono
        self._heard: deque[ChargerCommand] = deque(maxlen=_MOST_REMEMBERED)
        self._waiting: asyncio.Queue[ChargerCommand] = asyncio.Queue(_MOST_WAITING)
        context.bus.subscribe(Topic(topics.COMMAND, self._name), self._hear)

    async def serve(self) -> None:
        while True:
            command = await self._waiting.get()
            self._tell(command, *await self._carry_out(command))

    def _hear(self, _: Topic, command: ChargerCommand) -> None:
        if command in self._heard:
            raise Refusal("repeated", "it was taken before")
        if abs(age := self._age(command)) > FRESH_SECONDS:
            raise Refusal("out of date", f"its time is {abs(age):.0f} s from ours")
        # It may have been retained, and carried out before a restart. Some give whole seconds.
        if age > self._context.clock.now().mono - self._started + 1:
            raise Refusal("out of date", "it was sent before the gateway started")
        self._heard.append(command)
        try:
            self._waiting.put_nowait(command)
        except asyncio.QueueFull:
            self._tell(command, "refused", "too many commands are waiting")

    def _age(self, command: ChargerCommand) -> float:
        return self._context.clock.now().utc - command.time.timestamp()

    async def _carry_out(self, command: ChargerCommand) -> tuple[Result, str]:
        connector, record, action = self._connector, self._connector.record, command.action
        if not (charge_point := self._charge_point()):
            return "unanswered", "the charger is not connected"
        if self._age(command) > FRESH_SECONDS:
            return "refused", "it waited too long behind other commands"
        is_running, before = connector.transaction.id is not None, record.ended_by
        if action == "stop" and not is_running:
            if not connector.car.is_plugged:
                return "refused", "no car is plugged in"
            if connector.meter.is_drawing or connector.state is State.CHARGING:
                return "refused", "the charger has not named its transaction"
        # Beforehand, since the transaction's end may overtake the answer.
        if is_running or before == "pause" or (action != "reset" and connector.car.is_plugged):
            record.ended_by = "command"
        await self._store.save()
        try:
            refusal = await self._send(charge_point, action)
        except LinkError as error:
            return "unanswered", str(error)
        if refusal is None:
            return "accepted", _ACCEPTED[action]
        if record.ended_by == "command" and is_running == (connector.transaction.id is not None):
            record.ended_by = before
            await self._store.save()
        return "refused", f"the charger answered {refusal}"

    async def _send(self, charge_point: ChargePoint, action: Action) -> str | None:
        """The charger's word for its refusal, if it refused."""
        if action == "reset":
            status = await charge_point.reset()
        elif action == "unlock":
            status = await charge_point.unlock(self._connector.number)
        elif (transaction := self._connector.transaction.id) is not None:
            status = "Accepted" if await charge_point.stop_transaction(transaction) else "Rejected"
        else:
            return None
        return (
            None if status in ("Accepted", "Scheduled", "Unlocked") else status[:40] or "an error"
        )

    def _tell(self, command: ChargerCommand, result: Result, reason: str) -> None:
        log.info("%s: %s %s", self._name, command.action, result)
        now = stamp(self._context.clock.now().utc)
        outcome = CommandOutcome(now, command.action, command.time, result, reason)
        self._context.bus.publish(Topic(topics.OUTCOME, self._name), outcome)
