"""Decides what one destination is to be told: each alert once, and again when it clears."""

from collections.abc import Callable
from math import inf

from msgspec import Struct

from edge.messages import Alert
from edge.timeline import MINUTE, Now, stamp

MAX_WAITING = 200
# An alert that has cleared twice in this time and is back comes and goes. It must then stay away
# as long to count as cleared.
SETTLE_SECONDS = 15 * MINUTE


class OutboxState(Struct):
    """What outlasts a restart."""

    # The texts of the alerts whose latest notice says that they are active.
    raised: dict[str, str] = {}
    waiting: list[Alert] = []


class Outbox:
    def __init__(self, record: OutboxState) -> None:
        self.record = record
        # From before the restart, and not seen since.
        self._inherited = set(record.raised)
        self._last_cleared: dict[str, float] = {}
        self._cleared_before: dict[str, float] = {}
        # For the alerts that come and go: when each was last seen.
        self._unsteady: dict[str, float] = {}

    def update(self, alerts: dict[str, str], now: Now, is_known: Callable[[str], bool]) -> bool:
        """True if there is a new notice. `is_known` says whether the gateway has run long enough
        to have raised an alert again."""
        raised, notices = self.record.raised, []
        self._inherited -= alerts.keys()
        for key, text in alerts.items():
            is_back = key not in raised and self._is_recent(self._cleared_before, key, now)
            if is_back or key in self._unsteady:
                self._unsteady[key] = now.mono
            if key not in raised:
                raised[key] = text
                notices.append(Alert(stamp(now.utc), key, True, text))
        for key in sorted(raised.keys() - alerts.keys()):
            is_in_doubt = key in self._inherited and not is_known(key)
            if not is_in_doubt and not self._is_recent(self._unsteady, key, now):
                self._unsteady.pop(key, None)
                self._cleared_before[key] = self._last_cleared.get(key, -inf)
                self._last_cleared[key] = now.mono
                notices.append(Alert(stamp(now.utc), key, False, raised.pop(key)))
        self.record.waiting = (self.record.waiting + notices)[-MAX_WAITING:]
        return bool(notices)

    def remove(self, notice: Alert) -> None:
        """A full outbox may have dropped it while it was being sent."""
        self.record.waiting = [other for other in self.record.waiting if other is not notice]

    @staticmethod
    def _is_recent(times: dict[str, float], key: str, now: Now) -> bool:
        return now.mono - times.get(key, -inf) < SETTLE_SECONDS
