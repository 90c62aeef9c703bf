"""When to write a setting to a device, which may not have taken it or may forget it."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

from edge.devices.dead_band import is_negligible
from edge.devices.mapped.values import stepped

_FIRST_RETRY_SECONDS = 5
# Such a write may go to flash, or through a maker's cloud that counts it.
_LONGEST_WAIT_SECONDS = 300


class Setting:
    def __init__(self, repeat_seconds: float | None = None) -> None:
        self._repeat_seconds = repeat_seconds
        self.forget()

    def forget(self) -> None:
        """After a new connection, only what the device shows is known."""
        self._wanted: object = None
        self._written = -inf
        self._patience = 0.0
        self.has_failed = False

    @contextmanager
    def writing(self) -> Iterator[None]:
        """For a write that is answered. One that fails counts as one that is not shown."""
        self.has_failed = True
        yield
        self.has_failed = False

    def hurry(self) -> None:
        """A write that has failed is due again at once."""
        if self.has_failed:
            self._written = -inf

    def is_new(self, wanted: object, is_shown: bool | None) -> bool:
        """What a device shows may date from before our last write, so that is no reason to skip."""
        return wanted != self._wanted and not (self._wanted is None and is_shown)

    def is_due(self, wanted: object, is_shown: bool | None, mono: float, life: float = inf) -> bool:
        """Call it at each poll, and write when it is true.

        `is_shown` is None if the setting cannot be read back. `life` is for how long the device
        will keep it.
        """
        is_shown = False if self.has_failed else is_shown
        if is_new := self.is_new(wanted, is_shown):
            self._patience = 0
        elif is_shown:
            self._patience = _FIRST_RETRY_SECONDS
        self._wanted = wanted
        wait = min(self._repeat_seconds or inf, life / 2)
        if not is_shown:
            wait = min(wait, _LONGEST_WAIT_SECONDS if is_shown is None else self._patience)
        if not is_new and (wait == inf or mono - self._written < wait):
            return False
        self._written = mono
        self._patience = min(2 * self._patience or _FIRST_RETRY_SECONDS, _LONGEST_WAIT_SECONDS)
        return True


class PowerSteps:
    """Rounds levels to a step, and keeps one that wavers around a step from being written."""

    def __init__(self, step_kw: float) -> None:
        self._step_kw = step_kw
        self._held_kw: float | None = None

    def of(self, level: float | None) -> float | None:
        if not (level and self._held_kw and is_negligible(level, self._held_kw, self._step_kw / 2)):
            self._held_kw = level
        return self._held_kw and stepped(self._held_kw, self._step_kw)
