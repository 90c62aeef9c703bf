"""Whether a car is plugged in at a connector, and whether it is still the same car."""

from math import inf

from edge.devices.ocpp.store import StoredConnector
from edge.runtime.clock import Clock
from edge.timeline import MINUTE

# A charger that goes from Finishing to Preparing by itself does so sooner than this.
_FINISHING_SECONDS = 2 * MINUTE
# While it boots, a charger may say that it is empty before it has looked.
_BOOTING_SECONDS = 15


class Presence:
    def __init__(self, record: StoredConnector, clock: Clock) -> None:
        self.is_plugged = record.transaction is not None or record.ended_by is not None
        # The car has left, and its cable may still be in the charger.
        self.is_disconnected = False
        # If the car has left, it was not just now, so the next plug-in is another car's.
        self.may_have_left = False
        self._record = record
        self._clock = clock
        self._finished: float | None = None
        self._booted = -inf

    @property
    def has_long_finished(self) -> bool:
        """Then a car that waits is a new one, on a cable that has stayed in the charger."""
        finished = self._finished
        return finished is not None and self._clock.now().mono - finished > _FINISHING_SECONDS

    def note_boot(self) -> None:
        self._booted, self._finished = self._clock.now().mono, None

    def note_finished(self, *, long_ago: bool = False) -> None:
        if long_ago:
            self._finished = -inf
        elif self._finished is None:
            self._finished = self._clock.now().mono

    def note_unfinished(self) -> None:
        self._finished = None

    def plug_in(self) -> None:
        if not self.is_plugged and self._record.transaction is None:
            self.forget_car()
        self.is_plugged, self.is_disconnected, self._booted = True, False, -inf

    def unplug(self, *, was_unseen: bool) -> None:
        if self.is_plugged:
            self.may_have_left |= was_unseen and not self._is_booting
            self.forget_car()
        self.is_plugged = False

    def depart(self) -> None:
        self.is_plugged = self.may_have_left = False
        self._booted, self._finished = -inf, None
        self.forget_car()

    def forget_car(self) -> None:
        if not self._is_booting:
            self._record.token = self._record.ended_by = None

    @property
    def _is_booting(self) -> bool:
        return self._clock.now().mono - self._booted < _BOOTING_SECONDS
