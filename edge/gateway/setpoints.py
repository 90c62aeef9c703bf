"""Sends the core's commands as setpoints: when they change, and again before they lapse."""

import logging
from collections.abc import Callable
from math import inf
from typing import NamedTuple

from edge import topics
from edge.controllers.limiting.curtailment import inverter_key
from edge.controllers.plan import Command
from edge.messages import BatterySetpoint, ChargerSetpoint, Message, SolarSetpoint
from edge.site.model import Site
from edge.timeline import Now, stamp
from edge.topics import Topic

log = logging.getLogger(__name__)

LIFE_SECONDS = 90
RENEWAL_SECONDS = 30
_RELEASE_LIFE_SECONDS = 1


class _Sent(NamedTuple):
    command: Command
    mono: float


class Setpoints:
    def __init__(self, site: Site, send: Callable[[Topic, Message], None]) -> None:
        self._chargers = {charger.id: charger for charger in site.chargers}
        self._inverters = {inverter_key(meter.id): meter.id for meter in site.curtailable}
        self._send = send
        self._sent: dict[str, _Sent] = {}

    def update(self, commands: dict[str, Command], now: Now) -> None:
        for name in self._sent.keys() - commands.keys() - self._chargers.keys():
            self._release(name, "left to its own control", now)
        rises = {}
        for name, command in commands.items():
            before, sent = self._sent.get(name, (None, 0))
            if command != before or now.mono - sent >= RENEWAL_SECONDS:
                rises[name] = command.level - (before.level if before else 0)
        # Cuts go first, to make the room that the rises need.
        for name in sorted(rises, key=lambda name: rises[name]):
            command, last = commands[name], self._sent.get(name)
            self._publish(name, command, now, LIFE_SECONDS)
            if last is None or last.command.reason != command.reason:
                unit = "A" if name in self._chargers else "kW"
                log.info("%s: %.1f %s, %s", name, command.level, unit, command.reason)

    def forget(self) -> None:
        """After a new connection, nothing can be taken to have arrived."""
        self._sent = {name: _Sent(command, -inf) for name, (command, _) in self._sent.items()}

    def hand_over(self, now: Now) -> None:
        """Nobody will watch the meter any more, so leave nothing above its safe current."""
        for name, (command, _) in list(self._sent.items()):
            if charger := self._chargers.get(name):
                amps = min(command.level, charger.fallback_amps)
                self._publish(
                    name,
                    command._replace(level=amps, reason="the gateway is stopping"),
                    now,
                    LIFE_SECONDS,
                )
            else:
                self._release(name, "the gateway is stopping", now)

    def _release(self, name: str, reason: str, now: Now) -> None:
        """A setpoint that lapses at once ends the one before it."""
        level = self._sent[name].command.level if name in self._inverters else 0
        self._publish(name, Command(level, reason, "self_consume"), now, _RELEASE_LIFE_SECONDS)
        del self._sent[name]

    def _publish(self, name: str, command: Command, now: Now, life: float) -> None:
        self._sent[name] = _Sent(command, now.mono)
        time, expires = stamp(now.utc), stamp(now.utc + life)
        level = round(float(command.level), 3)
        if name in self._chargers:
            topic = Topic(topics.CHARGER_SETPOINT, name)
            self._send(topic, ChargerSetpoint(time, level, expires, command.reason, command.phases))
        elif name in self._inverters:
            topic = Topic(topics.SOLAR_SETPOINT, self._inverters[name])
            self._send(topic, SolarSetpoint(time, level, expires, command.reason))
        else:
            topic = Topic(topics.BATTERY_SETPOINT, name)
            self._send(topic, BatterySetpoint(time, level, expires, command.reason, command.mode))
