"""When to write a setting to a device, which may not have taken it or may forget it."""

from math import inf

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

    def is_new(self, wanted: object, is_shown: bool | None) -> bool:
        """What a device shows may date from before our last write, so that is no reason to skip."""
        return wanted != self._wanted and not (self._wanted is None and is_shown)

    def is_due(self, wanted: object, is_shown: bool | None, mono: float, life: float = inf) -> bool:
        """Call it at each poll, and write when it is true.

        `is_shown` is None if the setting cannot be read back. `life` is for how long the device
        will keep it.
        """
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
