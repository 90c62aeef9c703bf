"""How far a charger's clock is from ours, learned from the times on its messages."""

from collections import deque

from edge.runtime.clock import Clock

_TOLERANCE_SECONDS = 15
_OLD_SECONDS = 60


class Skew:
    """An old time is a slow clock or a queued message. Only a clock stays as far off."""

    def __init__(self, clock: Clock) -> None:
        self.seconds = 0.0
        self._clock = clock
        self._doubts: deque[tuple[float, float]] = deque(maxlen=16)

    @property
    def least_seconds(self) -> float:
        """The furthest behind that the clock may be."""
        return min([self.seconds, *(seconds for _, seconds in self._doubts)])

    def is_old(self, stamped: float | None) -> bool:
        behind = 0 if stamped is None else self._clock.now().utc + self.seconds - stamped
        return behind > _OLD_SECONDS

    def observe(self, stamped: float | None) -> bool:
        """Whether a message with this time is of the present. One with no usable time is."""
        if stamped is None:
            return True
        now = self._clock.now()
        seconds = stamped - now.utc
        if abs(seconds - self.seconds) > _TOLERANCE_SECONDS:
            if not any(now.mono - at >= 5 and abs(seconds - was) <= 2 for at, was in self._doubts):
                self._doubts.append((now.mono, seconds))
                return False
            self.seconds = seconds
        self._doubts.clear()
        return True
