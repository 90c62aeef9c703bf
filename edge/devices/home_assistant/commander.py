"""Carries out a device's commands as service calls, and no more often than needed."""

import logging
from collections import defaultdict
from math import inf

from edge.devices.adapter import Context
from edge.devices.home_assistant.calls import SOC, Call, Placeholders, call_for, mentions
from edge.devices.home_assistant.connection import CallFailed, Connection
from edge.devices.home_assistant.mapping import Mapping
from edge.devices.home_assistant.mirror import Unavailable, WrongEntity, existing
from edge.devices.mapped.setting import Setting
from edge.devices.mapped.values import Unknown
from edge.errors import InputError
from edge.runtime.logs import Throttle
from edge.site.links.home_assistant import Action

log = logging.getLogger(__name__)

# The timer is set to outlast the setpoint by the first, and again before that is under the second.
TIMER_MARGIN_SECONDS, _LEAST_MARGIN_SECONDS = 30, 5


class Commander:
    def __init__(self, mapping: Mapping, connection: Connection, context: Context) -> None:
        self._mapping, self._connection, self._clock = mapping, connection, context.clock
        # Why the last command did not go through, if it did not.
        self.failure: str | None = None
        # The key of the last action that was tried.
        self._reached: str | None = None
        # One for each place in a sequence of actions.
        self._settings: dict[int, Setting] = defaultdict(
            lambda: Setting(mapping.link.repeat_seconds)
        )
        self._keys: tuple[str, ...] = ()
        self._sequences = 0
        self._timer, self._timer_ends = Setting(), -inf
        self._generation = connection.generation
        self._throttle = Throttle(log)
        names = [action.entity for actions in mapping.actions.values() for action in actions]
        connection.watched |= set(filter(None, [*names, mapping.link.timer]))
        # Chargers made by `count` share one table, and would all command the same device.
        for action in mapping.actions.get("set", ()):
            owner = context.shared.setdefault((Commander, action), mapping.name)
            if owner != mapping.name:
                target = action.entity or action.service
                raise InputError(f"{mapping.name}: {target} already commands {owner}")

    async def hold(
        self, keys: tuple[str, ...], placeholders: Placeholders, *, must_lapse: bool
    ) -> None:
        """The actions under these keys, in order. None follows one that has failed, so that a
        device never starts at an old level."""
        if self._generation != self._connection.generation:
            self._generation = self._connection.generation
            self._settings.clear()
            self._timer.forget()
        if keys != self._keys:
            self._keys, self._sequences, self.failure = keys, self._sequences + 1, None
        # An old command that cannot be replaced must lapse. If only `start` fails, it was replaced.
        is_stuck = self.failure is not None and self._reached != "start"
        if must_lapse and self._mapping.link.timer and not is_stuck:
            try:
                await self._start_timer(self._mapping.link.timer, placeholders.seconds)
            except (Unknown, CallFailed) as error:
                self._throttle.warn("timer", f"{self._mapping.name}: nothing will lapse: {error}")
        try:
            await self._carry_out(keys, placeholders)
        except (Unknown, CallFailed) as error:
            self.failure = str(error)
            self._throttle.warn("call", f"{self._mapping.name}: a command failed: {error}")

    def hurry(self) -> None:
        for setting in self._settings.values():
            setting.hurry()

    def rest(self) -> None:
        """While there is nothing to command."""
        self._keys, self.failure = (), None

    def call_for(self, key: str, action: Action, placeholders: Placeholders) -> Call:
        """Raises Unknown if it cannot be made."""
        entity = existing(self._connection, key, action.entity) if action.entity else None
        if entity and entity.state == "unavailable":
            raise Unavailable(f"{key}: {action.entity} is unavailable")
        if placeholders.soc is None and mentions(action, SOC):
            raise Unavailable(f"{key}: the state of charge is not known")
        try:
            return call_for(action, entity, placeholders)
        except ValueError as error:
            raise WrongEntity(key, action.entity or "", f"cannot be used: {error}") from None

    async def _carry_out(self, keys: tuple[str, ...], placeholders: Placeholders) -> None:
        actions = [(key, action) for key in keys for action in self._mapping.actions.get(key, ())]
        begun: set[str] = set()
        for place, (key, action) in enumerate(actions):
            self._reached = key
            setting, call = self._settings[place], self.call_for(key, action, placeholders)
            # That less time is left does not make it another command.
            wanted = (
                self._sequences,
                self.call_for(key, action, placeholders._replace(seconds=0)).data,
            )
            life = (
                placeholders.seconds
                if placeholders.seconds and mentions(action, "{seconds}")
                else inf
            )
            is_due = setting.is_due(wanted, call.is_shown, self._clock.now().mono, life)
            # One that shows nothing may be what makes those before it take effect.
            if is_due or (key in begun and call.is_shown is None):
                with setting.writing():
                    await self._connection.call(call.service, call.data)
                begun.add(key)
            elif setting.has_failed:
                return
        self.failure = None

    async def _start_timer(self, timer: str, seconds: float) -> None:
        """Before the command, so that none is ever in force without it."""
        mono = self._clock.now().mono
        margin = self._timer_ends - mono - seconds
        if not _LEAST_MARGIN_SECONDS <= margin <= TIMER_MARGIN_SECONDS + 1:
            self._timer_ends = mono + seconds + TIMER_MARGIN_SECONDS
        is_running = existing(self._connection, "timer", timer).state == "active"
        # One that runs from before our start, or before a new connection, has an unknown end.
        is_shown = None if is_running else False
        if self._timer.is_due(self._timer_ends, is_shown, mono):
            data = {"entity_id": timer, "duration": round(self._timer_ends - mono)}
            with self._timer.writing():
                await self._connection.call("timer.start", data)
