"""Calls and answers on one WebSocket.

The `ocpp` package does the framing. Its ChargePoint class is not used, because it logs whole
messages, id tags included, and refuses a message for one bad field.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import nullcontext, suppress
from uuid import uuid4

from ocpp.exceptions import OCPPError
from ocpp.messages import Call, CallError, CallResult, unpack
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from edge.devices.ocpp.frame_log import FrameLog
from edge.devices.ocpp.lenient import Payload, table, text
from edge.errors import LinkError
from edge.runtime.clock import Clock
from edge.runtime.logs import Throttle

log = logging.getLogger(__name__)

ANSWER_SECONDS = 15
IMPATIENT_SECONDS = 3.0
HURRIED_SECONDS = 1.0
BURST_MESSAGES = 100
MESSAGES_PER_SECOND = 20

# Gives None for an action that it does not know.
Responder = Callable[[str, Payload], Awaitable[Payload | None]]


class Unanswered(LinkError):
    """A call had all its time, and got no answer."""


class Connection:
    def __init__(
        self, name: str, socket: ServerConnection, clock: Clock, frames: FrameLog | None = None
    ) -> None:
        self.name = name
        self.heard = clock.now().mono
        self._socket = socket
        self._clock = clock
        self._frames = frames
        self._throttle = Throttle(log)
        # OCPP allows one call at a time. Only one that is not urgent may queue for its turn.
        self._turn, self._routine_turn = asyncio.Lock(), asyncio.Lock()
        # No call overtakes the answer to what caused it, which may hold a transaction's id.
        self._answering = asyncio.Lock()
        self._awaited: dict[str, asyncio.Future[Payload | None]] = {}
        self._patience: asyncio.Timeout | None = None
        self._paced_until = self._hurried_until = 0.0

    async def call(
        self, action: str, payload: Payload, *, urgent: bool = False, is_patient: bool = True
    ) -> Payload:
        """The answer, which is empty if it was an error. With none, raises LinkError."""
        async with nullcontext() if urgent else self._routine_turn, self._turn:
            key, now = str(uuid4()), asyncio.get_running_loop().time()
            answer = self._awaited[key] = asyncio.Future[Payload | None]()
            due = now + (ANSWER_SECONDS if is_patient else IMPATIENT_SECONDS)
            is_hurried = not urgent and now < self._hurried_until
            patience = asyncio.timeout_at(now + HURRIED_SECONDS if is_hurried else due)
            try:
                async with patience as self._patience:
                    async with self._answering:
                        await self._send(Call(key, action, payload).to_json())
                    if (result := await answer) is not None:
                        return result
            except TimeoutError:
                error = Unanswered if patience.when() == due else LinkError
                raise error(f"it did not answer {action}") from None
            except ConnectionClosed:
                pass
            finally:
                self._patience = None
                del self._awaited[key]
        raise LinkError(f"it hung up before answering {action}")

    def hurry(self) -> None:
        """Soon give up on the call that is out, and on a routine one after it: a cut waits."""
        soon = asyncio.get_running_loop().time() + HURRIED_SECONDS
        self._hurried_until = soon + HURRIED_SECONDS
        if self._patience and not self._patience.expired():
            self._patience.reschedule(min(soon, self._patience.when() or soon))

    def abort(self) -> None:
        self._socket.transport.abort()

    async def serve(self, respond: Responder) -> None:
        try:
            with suppress(ConnectionClosed):
                async for frame in self._socket:
                    self.heard = self._clock.now().mono
                    await self._take(frame, respond)
        finally:
            for answer in self._awaited.values():
                if not answer.done():
                    answer.set_result(None)

    async def _send(self, frame: str) -> None:
        if self._frames:
            self._frames.write(self.name, "<-", frame)
        await self._socket.send(frame)

    async def _take(self, frame: str | bytes, respond: Responder) -> None:
        if self._frames:
            self._frames.write(self.name, "->", frame)
        try:
            message = unpack(frame)
        except (OCPPError, ValueError, KeyError, RecursionError):
            self._throttle.warn("frame", f"{self.name}: ignoring a message that is not OCPP")
            return await self._pace()
        if isinstance(message, Call):
            async with self._answering:
                result = await respond(text(message.action), table(message.payload))
                reply = (
                    CallError(message.unique_id, "NotImplemented", "", {})
                    if result is None
                    else CallResult(message.unique_id, result)
                )
                await self._send(reply.to_json())
        elif (answer := self._awaited.get(text(message.unique_id))) and not answer.done():
            return answer.set_result(table(getattr(message, "payload", None)))
        return await self._pace()

    async def _pace(self) -> None:
        """Read a flood slowly rather than hang up: it may be the backlog of an outage."""
        now, burst = asyncio.get_running_loop().time(), BURST_MESSAGES / MESSAGES_PER_SECOND
        self._paced_until = max(self._paced_until, now) + 1 / MESSAGES_PER_SECOND
        await asyncio.sleep(max(self._paced_until - now - burst, 0))
