"""A connector's transaction: whose it is, what ended it, and so whether to start another."""

from math import inf
from typing import NamedTuple

from edge.devices.ocpp.store import StoredConnector
from edge.devices.ocpp.terms import Token, TransactionId
from edge.runtime.clock import Clock
from edge.site.links.ocpp import OWN_TAG

# A charger that cannot hold a pause ends the transaction within this long.
_PROMPT_SECONDS = 15
# The two versions' reasons for a stop. With none given, it is "Local".
_BY_HAND = {"", "Local", "Remote"}
_DELIBERATE = {
    "DeAuthorized",
    "EmergencyStop",
    "EnergyLimitReached",
    "LocalOutOfCredit",
    "MasterPass",
    "SOCLimitReached",
    "TimeLimitReached",
    "UnlockCommand",
}
_INTERRUPTIONS = {"HardReset", "ImmediateReset", "PowerLoss", "Reboot", "SoftReset"}


class Stop(NamedTuple):
    """What a charger says of a transaction's end."""

    reason: str
    energy_kwh: float | None
    by_card: bool
    is_old: bool

    @property
    def is_interruption(self) -> bool:
        return self.reason in _INTERRUPTIONS


class Transaction:
    """The one that is running, or else the last one of the car that is plugged in."""

    def __init__(self, record: StoredConnector, start_tag: str, clock: Clock) -> None:
        self.ended_id: TransactionId | None = None
        # Whether it has been seen to run since the station connected.
        self.is_watched = False
        # Whether the charger's last status was one of suspension, in which the transaction lived.
        self.is_suspended = False
        # Whether the last one ended because the charger restarted.
        self.was_interrupted = False
        self._record = record
        self._own_tags = {OWN_TAG, start_tag.casefold()}
        self._clock = clock
        self._has_token = record.token is not None
        self._has_stopped = False
        self._paused = self._resumed = -inf

    @property
    def id(self) -> TransactionId | None:
        return self._record.transaction

    @property
    def tag(self) -> str | None:
        """The driver's card."""
        token = self._record.token
        return token.tag if token and self.is_card(token.tag) else None

    def is_card(self, tag: str) -> bool:
        """The tag of a remote start says nothing of who is there."""
        return bool(tag) and tag.casefold() not in self._own_tags

    @property
    def is_authorized(self) -> bool:
        """In OCPP 2.0.1, one may begin with the plug and then wait for its token."""
        return isinstance(self.id, int) or (self.id is not None and self._has_token)

    def begin(self, transaction: TransactionId | None) -> None:
        self._record.transaction, self.ended_id = transaction, None
        self.is_watched, self.is_suspended, self._has_token = True, False, False
        self._paused, self._resumed = self._clock.now().mono, -inf
        if self._record.ended_by == "pause":
            self._record.ended_by = None

    def join(self, transaction: TransactionId, *, is_charging: bool) -> bool:
        """Learn of one that is under way. Some chargers go on naming one that has ended."""
        is_over = transaction == self.ended_id and (self._has_stopped or not is_charging)
        if transaction == self.id or is_over:
            return False
        self._record.transaction, self.ended_id = transaction, None
        return True

    def authorize(self, token: Token) -> None:
        self._record.token, self._record.ended_by, self._has_token = token, None, True

    def note_limit(self, amps: float) -> None:
        """Before it is sent, since the stop that it causes may overtake its answer."""
        if self._record.is_paused and amps:
            self._resumed = self._clock.now().mono
            if self.id is not None and self._record.ended_by == "pause":
                self._record.ended_by = None  # It was told to stop, and did not.
        elif not self._record.is_paused and not amps:
            self._paused = self._clock.now().mono
        self._record.is_paused = not amps

    def note_stop(self, stop: Stop, *, is_late: bool, safe_amps: float) -> None:
        """Some chargers give a driver's reasons when they cannot pause, but then do so at once."""
        record, reason, mono = self._record, stop.reason, self._clock.now().mono
        self.was_interrupted = stop.is_interruption
        if record.ended_by:
            return
        may_have_lapsed = is_late and not safe_amps
        was_paused = record.is_paused or mono - self._resumed < _PROMPT_SECONDS or may_have_lapsed
        is_unheld = record.is_paused and not (is_late or self.is_suspended)
        is_prompt = is_unheld and mono - self._paused < _PROMPT_SECONDS
        if reason in _DELIBERATE or (reason in _BY_HAND and stop.by_card):
            record.ended_by = "driver"
        elif was_paused and (is_prompt or reason not in {*_BY_HAND, "EVDisconnected"}):
            record.ended_by = "pause"
        elif reason in _BY_HAND:
            record.ended_by = "driver"

    def close(self, *, has_stopped: bool) -> None:
        """Unless the charger has said that it stopped, a status that implied so may be wrong."""
        if self.id is not None or has_stopped:
            self._has_stopped = has_stopped
        if self.id is not None:
            self._record.transaction, self.ended_id = None, self.id
