"""Publishes the retained status, and each alert as it begins and ends."""

import logging
from collections.abc import Callable
from math import inf

from edge import topics
from edge.bus import Bus
from edge.messages import Alert, Message, Status, StayStatus
from edge.runtime.clock import Clock
from edge.runtime.logs import printable
from edge.timeline import stamp
from edge.topics import Topic

log = logging.getLogger(__name__)

STATUS = Topic(topics.STATUS)
_SECONDS = 10


class StatusBoard:
    def __init__(self, bus: Bus, clock: Clock, send: Callable[[Topic, Message], None]) -> None:
        self._bus = bus
        self._clock = clock
        self._send = send
        self._started = stamp(clock.now().utc)
        self._alerts: dict[str, str] = {}
        self._published = -inf
        self._refused = 0
        bus.will = lambda: (STATUS, self._offline())

    def connected(self) -> None:
        self._started = stamp(self._clock.now().utc)
        self.hurry()

    def hurry(self) -> None:
        self._published = -inf

    def update(self, stays: Callable[[], dict[str, StayStatus]], alerts: dict[str, str]) -> None:
        now = self._clock.now()
        for key in alerts.keys() ^ self._alerts.keys():
            text = alerts.get(key) or self._alerts[key]
            self._send(Topic(topics.ALERT), Alert(stamp(now.utc), key, key in alerts, text))
            if key in alerts:
                log.warning("%s", printable(text))
            else:
                log.info("no longer so: %s", printable(text))
            self.hurry()
        self._alerts = alerts
        if now.mono - self._published >= _SECONDS or self._refused != self._bus.refused.total():
            self._published, self._refused = now.mono, self._bus.refused.total()
            refused = dict(self._bus.refused)
            status = Status(stamp(now.utc), True, self._started, stays(), alerts, refused)
            self._bus.publish(STATUS, status, retain=True)

    def sign_off(self) -> None:
        self._bus.publish(STATUS, self._offline(), retain=True)

    def _offline(self) -> Status:
        return Status(stamp(self._clock.now().utc), False, self._started)
