"""Keeps a device at one of a few choices, each with commands of its own: a mode, or phases."""

from math import inf

from edge.devices.adapter import Context
from edge.devices.mapped.setting import Setting
from edge.devices.mapped.values import is_among
from edge.devices.mqtt.mapping import Mapping
from edge.devices.mqtt.mirror import Mirror
from edge.devices.mqtt.payloads import timed
from edge.site.links.fields import listed
from edge.site.links.mqtt import Choice


class Selector:
    """A choice is named by its key in the table, and `field` is the key that shows it."""

    def __init__(self, mapping: Mapping, field: str, mirror: Mirror, context: Context) -> None:
        self._link, self._field, self._mirror = mapping.link, field, mirror
        self._bus, self._clock = context.bus, context.clock
        self._setting = Setting(mapping.link.repeat_seconds)
        self._generation = mirror.generation

    def is_new(self, choice: str) -> bool:
        return self._setting.is_new(choice, self._is_shown(choice))

    def hold(self, choice: str, seconds: float) -> None:
        if not self._bus.connected.is_set():
            return
        if self._generation != self._mirror.generation:
            self._generation = self._mirror.generation
            self._setting.forget()
        commands = self._commands(choice)
        has_timer = seconds and any("{seconds}" in command.payload for command in commands)
        mono, life = self._clock.now().mono, seconds if has_timer else inf
        if self._setting.is_due(choice, self._is_shown(choice), mono, life):
            for command in commands:
                self._bus.publish_raw(command.topic, timed(command.payload, seconds).encode())

    def _commands(self, choice: str) -> tuple[Choice, ...]:
        return listed(getattr(self._link, choice))

    def _is_shown(self, choice: str) -> bool | None:
        if getattr(self._link, self._field) is None:
            return None
        last = self._commands(choice)[-1]
        expected = last.payload if last.shown is None else last.shown
        return is_among(self._mirror.value(self._field), [expected])
