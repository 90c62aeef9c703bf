"""Typed messages over one MQTT connection."""

import asyncio
import logging
import secrets
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt

from edge import topics
from edge.bus.connection import PATIENCE_SECONDS, Connection, Login
from edge.bus.raw_topics import RawTopics
from edge.errors import LinkError, Refusal
from edge.messages import Echo, Message
from edge.runtime.logs import Throttle
from edge.site.services import Mqtt
from edge.timeline import stamp
from edge.topics import Topic

log = logging.getLogger(__name__)

Handler = Callable[[Topic, Any], None]


class Bus:
    """Nothing waits for a connection: what is published without one is dropped, not sent late."""

    def __init__(self, site_name: str, broker: Mqtt, role: str) -> None:
        self.connected = asyncio.Event()
        self.refused: Counter[str] = Counter()
        # Also called after messages were dropped: either way, what was sent may not have arrived.
        self.on_connect: list[Callable[[], None]] = []
        self.will: Callable[[], tuple[Topic, Message]] | None = None
        self.raw = RawTopics()
        # Whether a message is to be delivered at all.
        self.admits: Callable[[Topic, bytes], bool] = lambda *_: True
        # If so, all that it publishes says `"simulated": true`.
        self.is_simulator = False
        self._site_name = site_name
        self._prefix = f"tidewatt/{site_name}/"
        self._login = Login(broker)
        self._role = role
        self._echo = Topic(topics.ECHO, f"{role}-{secrets.token_hex(4)}")
        self._handlers: dict[Topic, list[Handler]] = {self._echo: [self._hear_echo]}
        self._connection: Connection | None = None
        self._echoes: dict[int, asyncio.Future[bool]] = {}
        self._serial = 0
        self._throttle = Throttle(log)

    def subscribe(self, topic: Topic, handler: Handler) -> None:
        """Before `run`. The id "+" stands for every id."""
        self._handlers.setdefault(topic, []).append(handler)

    def publish(self, topic: Topic, message: Message, *, retain: bool = False) -> None:
        payload = topics.encode(message)
        if self.is_simulator:
            payload = payload[:-1] + b',"simulated":true}'
        self.publish_raw(f"{self._prefix}{topic}", payload, retain=retain)

    def publish_raw(self, path: str, payload: bytes, *, retain: bool = False) -> None:
        """On any topic of the broker, for devices and programs with a format of their own."""
        if self._connection and not self._connection.send(path, payload, retain):
            self._throttle.warn("unsent", "the broker is not keeping up; dropping messages")

    def sibling(self, role: str) -> "Bus":
        """Another connection to the same broker, not yet running."""
        return Bus(self._site_name, self._login.broker, role)

    async def sync(self) -> bool:
        """Wait until the broker has handled all that was published, and what it sent has come."""
        if not self.connected.is_set():
            return False
        self._serial = serial = self._serial + 1
        echo = self._echoes[serial] = asyncio.Future[bool]()
        self.publish(self._echo, Echo(stamp(0), serial))
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                return await echo
        except TimeoutError:
            return False
        finally:
            del self._echoes[serial]

    async def run(self) -> None:
        """Serve one connection until it fails."""
        try:
            async with self._connect() as connection:
                paths = {f"{self._prefix}{topic}" for topic in self._filters()}
                await connection.listen(paths | self.raw.restart())
                self._connection = connection
                self.connected.set()
                log.info("%s: connected to %s", self._role, self._login.broker.url)
                connection.on_relief = self._start_afresh
                self._start_afresh()
                await connection.lost()
        except (aiomqtt.MqttError, OSError) as error:
            raise LinkError(f"{self._login.broker.url}: {error}") from None
        finally:
            self._connection = None
            self.connected.clear()
            for echo in self._echoes.values():
                if not echo.done():
                    echo.set_result(False)

    def _start_afresh(self) -> None:
        for callback in self.on_connect:
            callback()

    def _filters(self) -> set[Topic]:
        """Overlapping filters would deliver a message twice."""
        return {
            t for t in self._handlers if t.id == "+" or Topic(t.kind, "+") not in self._handlers
        }

    def _connect(self) -> Connection:
        name, will = self._echo.id, None
        if self.will:
            # A fixed name, so that a new connection fires the old one's will first.
            name, (topic, message) = self._role, self.will()
            will = aiomqtt.Will(f"{self._prefix}{topic}", topics.encode(message), 1, True)
        name = f"{self._prefix}{name}".replace("/", "-")
        return Connection(self._login, name, will, self._receive)

    def _receive(self, path: str, payload: bytes, retained: bool) -> None:
        # An empty message clears a retained one.
        if payload and path.startswith(self._prefix):
            self._deliver(path, payload)
        if self.raw:
            self.raw.receive(path, payload, retained)

    def _deliver(self, path: str, payload: bytes) -> None:
        topic = Topic.parse(path.removeprefix(self._prefix))
        handlers = self._handlers.get(topic, []) + self._handlers.get(Topic(topic.kind, "+"), [])
        # amqtt sends retained messages to clients that never asked.
        if not handlers or not self.admits(topic, payload):
            return
        try:
            message = topics.decode(topic.kind, payload)
            for handler in handlers:
                handler(topic, message)
        except Refusal as refusal:
            if refusal.cause != "repeated":
                self.refused[refusal.cause] += 1
                text = f"ignored a message on {str(topic)[:100]} ({refusal.cause}): {refusal}"
                self._throttle.warn(f"{topic.kind} {refusal.cause}", text)
        except Exception:
            # Raising would drop the connection, and with it every other device.
            self._throttle.warn(topic.kind, f"failed on a message on {topic}", traceback=True)

    def _hear_echo(self, _: Topic, echo: Echo) -> None:
        with suppress(KeyError, asyncio.InvalidStateError):
            self._echoes[echo.serial].set_result(True)
