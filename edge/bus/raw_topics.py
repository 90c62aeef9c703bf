"""Subscriptions to topics whose payloads are not Tidewatt's messages."""

import logging
from collections.abc import Callable

from paho.mqtt.client import topic_matches_sub

from edge.runtime.logs import Throttle

log = logging.getLogger(__name__)

# The topic, the payload, and whether the broker had it stored rather than just heard it.
RawHandler = Callable[[str, bytes, bool], None]


class RawTopics:
    def __init__(self) -> None:
        # Called before each connection's first message, which `Bus.on_connect` may come after.
        self.on_restart: list[Callable[[], None]] = []
        self._exact: dict[str, list[RawHandler]] = {}
        self._wild: dict[str, list[RawHandler]] = {}
        self._throttle = Throttle(log)

    def __bool__(self) -> bool:
        return bool(self._exact or self._wild)

    def subscribe(self, path: str, handler: RawHandler) -> None:
        """Before the bus runs. The path is the whole topic, and may have wildcards."""
        handlers = self._wild if "+" in path or "#" in path else self._exact
        handlers.setdefault(path, []).append(handler)

    def restart(self) -> set[str]:
        """A connection begins: what it must subscribe to."""
        for callback in self.on_restart:
            callback()
        return self._exact.keys() | self._wild.keys()

    def receive(self, path: str, payload: bytes, retained: bool) -> None:
        handlers = self._exact.get(path, [])
        for pattern, more in self._wild.items():
            if topic_matches_sub(pattern, path):
                handlers = handlers + more
        for handler in handlers:
            try:
                handler(path, payload, retained)
            except Exception:
                # Raising would drop the connection, and with it every other device.
                self._throttle.warn("raw", f"failed on a message on {path[:100]}", traceback=True)
