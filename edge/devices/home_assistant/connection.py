"""One connection to Home Assistant's WebSocket API, which keeps the entities in use up to date."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from math import inf
from typing import Any, TypeVar

import aiohttp
import msgspec

from edge.devices.adapter import Context
from edge.devices.home_assistant.protocol import EntityState, Frame, Listed, apply
from edge.devices.web_client import LOGIN_PAUSE_SECONDS, WebClient
from edge.errors import InputError, LinkError
from edge.runtime.complaints import shown, words_of

# All the states of a large home, which only `check` asks for, are a few megabytes.
MAX_MESSAGE_BYTES = 16 * 1024 * 1024
# A call returns when the device has answered, perhaps through its maker's cloud.
_REPLY_SECONDS = 20
_PING_SECONDS = 10
_NOT_HOME_ASSISTANT = "it does not answer like Home Assistant; check `url`"

Result = TypeVar("Result")


class CallFailed(LinkError):
    """The connection is sound, but a request was refused or not answered."""


class Connection:
    def __init__(self, context: Context) -> None:
        settings = context.site.home_assistant
        assert settings
        # The drivers name their entities here as they are made.
        self.watched: set[str] = set()
        # Rises with each new connection. Commands may have been lost, or undone, before it.
        self.generation = 0
        self.site = context.site
        self._token, self._clock = settings.token(), context.clock
        self._client = WebClient(settings, self._token)
        self._loss = f"{self._client.place}: the connection to Home Assistant was lost"
        self._socket: aiohttp.ClientWebSocketResponse | None = None
        self._listener: asyncio.Task[None] | None = None
        self._entities: dict[str, EntityState] = {}
        self._replies: dict[int, asyncio.Future[Frame | None]] = {}
        self._last_id = self._users = 0
        self._opening = asyncio.Lock()
        self._refused_until = -inf

    @classmethod
    def shared(cls, name: str, context: Context) -> "Connection":
        if not (context.site.home_assistant and context.site.home_assistant.url):
            raise InputError(f"{name}: give Home Assistant's url and token under [home_assistant]")
        return context.once(cls, lambda: cls(context))

    @asynccontextmanager
    async def used(self) -> AsyncIterator[None]:
        """The first user opens it, and so does the first to come back after it was lost."""
        self._users += 1
        try:
            async with self._opening:
                if not self._is_open:
                    await self._open()
            yield
        finally:
            self._users -= 1
            if not self._users:
                async with self._opening:
                    await self._close()

    def entity(self, name: str) -> EntityState | None:
        self._require_open()
        return self._entities.get(name)

    async def call(self, service: str, data: dict[str, Any]) -> None:
        domain, _, name = service.partition(".")
        await self._ask("call_service", domain=domain, service=name, service_data=data)

    async def all_entities(self) -> dict[str, EntityState]:
        listed = _converted(await self._ask("get_states"), list[Listed])
        return {each.entity_id: EntityState(each.state, each.attributes) for each in listed}

    async def all_services(self) -> list[str]:
        domains = _converted(await self._ask("get_services"), dict[str, dict[str, Any]])
        return [f"{domain}.{name}" for domain, names in domains.items() for name in names]

    @property
    def _is_open(self) -> bool:
        return self._listener is not None and not self._listener.done()

    def _require_open(self) -> None:
        if not self._is_open:
            raise LinkError(self._loss)

    async def _open(self) -> None:
        await self._close()
        async with self._client.exchange(_REPLY_SECONDS):
            await self._log_in()
            if self.watched:
                await self._send("subscribe_entities", entity_ids=sorted(self.watched))
                while (message := await self._receive()).event is None:
                    if not message.success:
                        raise LinkError(f"it will not send its entities: {words_of(message.error)}")
                apply(message.event, self._entities, self._clock.now())
        self.generation += 1
        self._listener = asyncio.create_task(self._listen())

    async def _log_in(self) -> None:
        refusal = LinkError("Home Assistant refuses the token; make a long-lived access token")
        if self._clock.now().mono < self._refused_until:
            raise refusal
        try:
            self._socket = await self._client.session.ws_connect(
                self._client.url / "api/websocket",
                heartbeat=_PING_SECONDS,
                max_msg_size=MAX_MESSAGE_BYTES,
            )
        except aiohttp.WSServerHandshakeError as error:
            raise LinkError(f"{_NOT_HOME_ASSISTANT} (status {error.status})") from None
        if (await self._receive()).type != "auth_required":
            raise LinkError(_NOT_HOME_ASSISTANT)
        await self._socket.send_json({"type": "auth", "access_token": self._token})
        if (await self._receive()).type != "auth_ok":
            self._refused_until = self._clock.now().mono + LOGIN_PAUSE_SECONDS
            raise refusal

    async def _close(self) -> None:
        listener, self._listener, self._entities = self._listener, None, {}
        if listener:
            listener.cancel()
            await asyncio.wait([listener])
        await self._client.close()

    async def _listen(self) -> None:
        try:
            while True:
                message = await self._receive()
                if message.event:
                    apply(message.event, self._entities, self._clock.now())
                elif (reply := self._replies.get(message.id)) and not reply.done():
                    reply.set_result(message)
        except (LinkError, aiohttp.ClientError, OSError):
            return  # Each user learns of it at its next poll.
        finally:
            for reply in self._replies.values():
                if not reply.done():
                    reply.set_result(None)

    async def _ask(self, kind: str, **fields: Any) -> Any:
        self._require_open()
        number = self._last_id + 1
        reply = self._replies[number] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(_REPLY_SECONDS):
                await self._send(kind, **fields)
                message = await reply
        except TimeoutError:
            raise CallFailed("Home Assistant gave no answer in time") from None
        except (aiohttp.ClientError, OSError):
            message = None
        finally:
            del self._replies[number]
        if message is None:
            raise LinkError(self._loss)
        if not message.success:
            raise CallFailed(shown(f"Home Assistant says: {words_of(message.error)}"))
        return message.result

    async def _send(self, kind: str, **fields: Any) -> None:
        assert self._socket is not None
        self._last_id += 1
        message = {"id": self._last_id, "type": kind, **fields}
        await self._socket.send_str(msgspec.json.encode(message).decode())

    async def _receive(self) -> Frame:
        assert self._socket is not None
        received = await self._socket.receive()
        if received.type != aiohttp.WSMsgType.TEXT:
            raise LinkError("it closed the connection")
        try:
            return msgspec.json.decode(received.data, type=Frame)
        except (msgspec.DecodeError, RecursionError):
            raise LinkError(_NOT_HOME_ASSISTANT) from None


def _converted(result: object, kind: type[Result]) -> Result:
    try:
        return msgspec.convert(result, kind)
    except msgspec.ValidationError:
        raise LinkError(_NOT_HOME_ASSISTANT) from None
