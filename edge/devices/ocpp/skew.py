"""How far a charger's clock is from ours, learned from the times on its messages."""

from collections import deque

from edge.runtime.clock import Clock

_TOLERANCE_SECONDS = 15
_OLD_SECONDS = 60
_STUCK_SECONDS = 9
# Two messages this far apart, and as far off to within this, show a clock and not a queue.
_APART_SECONDS, _SAME_SKEW_SECONDS = 5, 2


class Skew:
    """An old time is a slow clock or a queued message. Only a clock stays as far off."""

    def __init__(self, clock: Clock) -> None:
        self.seconds = 0.0
        self._clock = clock
        self._doubts: deque[tuple[float, float]] = deque(maxlen=16)
        # The newest time, since when it has come, and whether the clock has stopped at it.
        self._stamped, self._since, self._is_stuck = 0.0, 0.0, False

    @property
    def least_seconds(self) -> float:
        """The furthest behind that the clock may be."""
        return min([self.seconds, *(seconds for _, seconds in self._doubts)])

    def is_old(self, stamped: float | None) -> bool:
        if stamped is None or (self._is_stuck and stamped == self._stamped):
            return False
        return self._clock.now().utc + self.seconds - stamped > _OLD_SECONDS

    def observe(self, stamped: float | None) -> bool:
        """Whether a message with this time is of the present. One with no usable time is."""
        if stamped is None:
            return True
        now = self._clock.now()
        if stamped != self._stamped:
            self._stamped, self._since = stamped, now.mono
        # Messages that were queued come together, each with its own time.
        self._is_stuck = now.mono - self._since >= _STUCK_SECONDS
        if self._is_stuck:
            return True
        seconds = stamped - now.utc
        if abs(seconds - self.seconds) > _TOLERANCE_SECONDS:
            earlier = (was for at, was in self._doubts if now.mono - at >= _APART_SECONDS)
            if not any(abs(seconds - was) <= _SAME_SKEW_SECONDS for was in earlier):
                self._doubts.append((now.mono, seconds))
                return False
            self.seconds = seconds
        self._doubts.clear()
        return True
