"""One connection to a broker: aiomqtt opens and keeps it, and messages take the shortest way."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Self
from urllib.parse import urlsplit

import aiomqtt
from paho.mqtt.client import Client as Paho

from edge.runtime.tls import client_context
from edge.site.services import Mqtt

PATIENCE_SECONDS = 5
_KEEPALIVE_SECONDS = 15
_MOST_UNSENT = 20_000

# The topic, the payload, and whether the broker had it stored rather than just heard it.
Receiver = Callable[[str, bytes, bool], None]


class Login:
    """Read once, so that a missing secret or certificate stops the start and not each attempt."""

    def __init__(self, broker: Mqtt) -> None:
        self.broker = broker
        self.password = broker.password()
        files = broker.ca_file, broker.cert_file, broker.key_file
        self.tls = client_context(*files) if broker.uses_tls else None


class Connection(aiomqtt.Client):
    """aiomqtt spends a task on each message in, and three turns of the loop on each one out.
    Its paho client is used directly for both, which halves the time from a meter to a setpoint."""

    def __init__(
        self, login: Login, name: str, will: aiomqtt.Will | None, receive: Receiver
    ) -> None:
        url = urlsplit(login.broker.url)
        super().__init__(
            url.hostname or "",
            url.port or (8883 if login.tls else 1883),
            username=login.broker.username,
            password=login.password,
            identifier=name,
            tls_context=login.tls,
            will=will,
            keepalive=_KEEPALIVE_SECONDS,
            timeout=PATIENCE_SECONDS,
            # Nagle's algorithm would hold a setpoint back for 40 ms.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        # Called when a broker that made us drop messages has caught up.
        self.on_relief: Callable[[], None] = lambda: None
        self._unsent = 0
        self._client.on_message = lambda _, __, m: receive(m.topic, bytes(m.payload), m.retain)
        self._client.on_publish = None

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except aiomqtt.MqttError:
            # aiomqtt leaves the socket open if the broker has not answered.
            self._client.on_socket_register_write = None
            self._client.disconnect()
            raise

    async def listen(self, paths: set[str]) -> None:
        self._client.on_socket_register_write = self._write_soon
        # With a clean session, acknowledgements would add traffic and no safety.
        await self.subscribe([(path, 0) for path in paths])
        # Python 3.11's `wait_for`, which aiomqtt uses, can swallow a cancellation.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError

    async def lost(self) -> None:
        """Waits for the connection to end, as no message ever reaches this iterator."""
        with suppress(aiomqtt.MqttError):
            await anext(self.messages)
        raise aiomqtt.MqttError("the connection was lost")

    def send(self, path: str, payload: bytes, retain: bool) -> bool:
        """False if the message is dropped, as the broker is not keeping up."""
        if self._unsent >= _MOST_UNSENT:
            return False
        self._unsent += 1
        self._client.publish(path, payload, retain=retain)
        return True

    def _write_soon(self, client: Paho, _: object, __: object) -> None:
        # Not at once: paho holds a lock during its callbacks, which a failed write would need.
        self._loop.call_soon(self._write)

    def _write(self) -> None:
        self._client.loop_write()
        if not self._client.want_write():
            was_full, self._unsent = self._unsent >= _MOST_UNSENT, 0
            if was_full:
                self.on_relief()
        elif link := self._client.socket():
            self._loop.add_writer(link.fileno(), self._write)
