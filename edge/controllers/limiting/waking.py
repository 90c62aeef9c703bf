"""Some cars sleep through the end of a pause. Taking the offer away and back often wakes them."""

from math import inf

from edge.controllers.limiting.limiter import LAST_URGENCY, CurrentTarget
from edge.learners.tails.detector import TailDetector
from edge.timeline import MINUTE

WAKE_UPS = 3
_PATIENCE_SECONDS = 3 * MINUTE
_BREAK_SECONDS = 30


class Waker:
    """For one stay."""

    def __init__(self) -> None:
        self.has_given_up = False
        self._tries, self._last = 0, 0.0

    def adjust(self, target: CurrentTarget, detector: TailDetector, mono: float) -> CurrentTarget:
        if detector.is_drawing or detector.phase == "done":
            self._tries, self.has_given_up = 0, False
            return target
        if not target.amps:
            return target
        since = mono - self._last if self._tries else inf
        # The detector may not have had a sample during the last break.
        if min(detector.ignored_seconds, since - _BREAK_SECONDS) >= _PATIENCE_SECONDS:
            self.has_given_up = self._tries >= WAKE_UPS
            if not self.has_given_up:
                self._tries, self._last, since = self._tries + 1, mono, 0
        if self.has_given_up:
            return target._replace(
                reason="the car does not take what is offered", urgency=LAST_URGENCY
            )
        if since < _BREAK_SECONDS:
            return CurrentTarget(0, "waking the car", is_firm=True)
        # Only the end of the break is spared the least time off.
        return target._replace(is_firm=True) if since < _PATIENCE_SECONDS else target
