"""Holds a device at a level by publishing its own commands, and no more often than needed."""

from math import inf

from edge.devices.adapter import Context
from edge.devices.mapped.values import stepped
from edge.devices.mqtt.mapping import Mapping
from edge.devices.mqtt.mirror import Mirror
from edge.devices.mqtt.payloads import payload_of
from edge.errors import InputError
from edge.site.links.mqtt import MqttCommand

REPEAT_SECONDS = 30
_FIRST_RETRY_SECONDS = 5
_LONGEST_RETRY_SECONDS = 60


class Commander:
    """A level of None stands for the `stop` command."""

    def __init__(self, mapping: Mapping, mirror: Mirror, step: float, context: Context) -> None:
        assert mapping.link.set
        self._link, self._set = mapping.link, mapping.link.set
        self._quantity = mapping.level_quantity
        self._mirror, self._bus, self._clock = mirror, context.bus, context.clock
        self._step = step
        self._has_timer = "{seconds}" in self._set.payload
        self._level: float | None = None
        self._generation = -1
        self._repeat_at = self._retry_at = -inf
        self._patience = _FIRST_RETRY_SECONDS
        # Chargers made by `count` share one table, and would all command the same device.
        owner = context.shared.setdefault((Commander, self._set), mapping.name)
        if owner != mapping.name:
            raise InputError(f"{mapping.name}: mqtt: {self._set.topic} already commands {owner}")

    def hold(self, level: float | None, seconds: float) -> None:
        if not self._bus.connected.is_set():
            return
        mono, level = self._clock.now().mono, level and stepped(level, self._step)
        is_first = self._generation != self._mirror.generation
        is_new = is_first or level != self._level
        missing = self._not_shown(level)
        if is_new or not missing:
            self._patience = _FIRST_RETRY_SECONDS
            self._retry_at = min(self._retry_at, mono + self._patience)
        if is_first or mono >= self._repeat_at:
            is_blind = self._repeat_seconds(level) < inf
            commands = self._all(level) if is_blind else missing
        elif is_new:
            # What it shows may date from before our last command, so that is no reason to skip.
            was_running = self._level is not None and level is not None
            commands = [self._set] if was_running else self._all(level)
            commands += [command for command in missing if command not in commands]
        else:
            commands = missing if mono >= self._retry_at else []
        self._level, self._generation = level, self._mirror.generation
        for command in commands:
            payload = payload_of(command, self._quantity, level or 0, seconds)
            self._bus.publish_raw(command.topic, payload)
        if commands:
            self._retry_at = mono + self._patience
            self._patience = min(2 * self._patience, _LONGEST_RETRY_SECONDS)
        if is_new or self._set in commands or (commands and level is None):
            renewal = seconds / 2 if self._has_timer and level is not None else inf
            self._repeat_at = mono + min(self._repeat_seconds(level), renewal)

    def _all(self, level: float | None) -> list[MqttCommand]:
        """The level goes first, so that the device never starts at an old one."""
        commands = (self._link.stop,) if level is None else (self._set, self._link.start)
        return [command for command in commands if command]

    def _not_shown(self, level: float | None) -> list[MqttCommand]:
        """The commands whose effect the device should show, and does not."""
        link, started = self._link, self._mirror.value("started")
        if level is None:
            return self._all(None) if link.started and started is not False else []
        shown = self._mirror.value("level")
        is_off_level = link.level and (shown is None or abs(float(shown) - level) > self._step / 2)
        if link.started and started is not True:
            return [link.start] if link.start and not is_off_level else self._all(level)
        return [self._set] if is_off_level else []

    def _repeat_seconds(self, level: float | None) -> float:
        """A command is repeated if it cannot be read back, or runs out on the device."""
        link = self._link
        if level is None:
            needs_none = bool(link.started)
        else:
            needs_none = bool(link.level and (link.started or not link.start))
            needs_none = needs_none and not self._has_timer
        return link.repeat_seconds or (inf if needs_none else REPEAT_SECONDS)
