"""What is known of one connector and its car, and the readings that follow from it."""

from collections.abc import Callable
from enum import Enum, auto
from math import inf

from edge.devices.ocpp.access import link_of
from edge.devices.ocpp.meter import ConnectorMeter
from edge.devices.ocpp.presence import Presence
from edge.devices.ocpp.sampled_values import Value
from edge.devices.ocpp.samples import Flow
from edge.devices.ocpp.store import StoredConnector
from edge.devices.ocpp.terms import Token, TransactionId
from edge.devices.ocpp.transaction import Stop, Transaction
from edge.messages import ChargerReading
from edge.runtime.clock import Clock
from edge.site.devices import Charger
from edge.timeline import stamp

_IDLE_REPEAT_SECONDS = 10
_FAULT_CHARACTERS = 200


class State(Enum):
    UNKNOWN = auto()
    EMPTY = auto()
    WAITING = auto()  # A car is there, and needs a transaction.
    OCCUPIED = auto()  # A car is there, and only the meter can tell whether it charges.
    CHARGING = auto()
    SUSPENDED_BY_CAR = auto()
    SUSPENDED_BY_CHARGER = auto()
    FINISHED = auto()
    OUT_OF_ORDER = auto()  # This says nothing of a car.


_LIVE = (State.CHARGING, State.OCCUPIED)
SUSPENDED = (State.SUSPENDED_BY_CAR, State.SUSPENDED_BY_CHARGER)
_AT_REST = (State.EMPTY, State.WAITING, State.FINISHED, State.OUT_OF_ORDER)


class Connector:
    def __init__(self, charger: Charger, record: StoredConnector, clock: Clock) -> None:
        self.charger = charger
        self.record = record
        self.number = link_of(charger).connector
        self.meter = ConnectorMeter(charger, clock)
        self.transaction = Transaction(record, link_of(charger).start_tag, clock)
        self.car = Presence(record, clock)
        self.on_news: Callable[[], None] = lambda: None
        # Goes up whenever the charger may have lost its profiles.
        self.revision = 0
        self.state, self.state_since = State.UNKNOWN, clock.now().mono
        # Since the station last connected or booted, and when that was.
        self.has_status, self.connected = False, clock.now().mono
        # By where in the station each was reported.
        self.faults: dict[str, str] = {}
        self.doubt: str | None = None
        self._clock = clock
        self._before_gap = State.UNKNOWN
        self._has_booted_in_transaction = False
        self._departure: ChargerReading | None = None
        self._is_due = False
        self._reported = -inf

    @property
    def phases(self) -> int:
        """How many are switched on."""
        return (self.charger.switch_phases and self.record.phases) or self.charger.phases

    @property
    def may_be_drawing(self) -> bool:
        return self.state in _LIVE or self.meter.is_drawing

    def reset(self, *, is_boot: bool = False) -> None:
        """After a boot or a gap in the connection, nothing heard before is sure to hold."""
        self.revision += 1
        if is_boot:
            self._before_gap, self.faults = State.UNKNOWN, {}
            self._has_booted_in_transaction = self.transaction.id is not None
            self.car.note_boot()
        elif self.state is not State.UNKNOWN:
            self._before_gap = self.state
        self.has_status, self.connected = False, self._clock.now().mono
        self.transaction.is_watched = False
        self.meter.forget_counter()
        self._move(State.UNKNOWN)

    def enter(self, state: State) -> None:
        """As the charger's status says."""
        self.has_status = True
        is_resumable = self.record.ended_by == "pause" and self.state is not State.UNKNOWN
        if state is State.FINISHED and self.car.is_disconnected:
            state = State.EMPTY
        elif state is State.WAITING and self.car.has_long_finished and not is_resumable:
            self._see_off()
        elif state is State.CHARGING or state in SUSPENDED:
            self.transaction.is_watched, self.transaction.is_suspended = True, state in SUSPENDED
        elif state is State.EMPTY and self.transaction.id is None:
            self.car.forget_car()
        self._move(state)

    def presume(self) -> None:
        """For a charger that gives no status: nothing has changed, or it would have said so."""
        if self.transaction.id is not None and self.state in (State.UNKNOWN, State.OCCUPIED):
            self._move(State.SUSPENDED_BY_CAR if self.record.is_paused else State.OCCUPIED)
        elif self.state is State.UNKNOWN and self._before_gap in _AT_REST:
            self._move(self._before_gap)

    def note_fault(self, source: str, words: str | None) -> None:
        if words == self.faults.get(source):
            return
        self.faults.pop(source, None)
        if words and len("".join(self.faults.values())) < _FAULT_CHARACTERS:
            self.faults[source] = words
        self._reported = -inf

    def begin(
        self,
        transaction: TransactionId | None,
        token: Token | None,
        energy_kwh: float | None,
        *,
        has_car: bool = True,
    ) -> None:
        if transaction is not None and transaction == self.transaction.id:
            return  # The charger missed our answer.
        if self._is_of_another_car(token):
            self._see_off()
        if not self.car.is_plugged:
            self.meter.forget_counter()
        self.revision += 1
        self._has_booted_in_transaction = False
        self.car.note_unfinished()
        self.transaction.begin(transaction)
        if token:
            self.transaction.authorize(token)
        if has_car:
            self._plug_in()
        self.meter.count_start(energy_kwh)
        # At once, so that the stay counts from this value and not from the first sample.
        self._is_due = energy_kwh is not None
        is_behind = has_car and (self.state is State.UNKNOWN or self.state in _AT_REST)
        self._move(State.OCCUPIED if is_behind else self.state)

    def join(self, transaction: TransactionId) -> None:
        if self.transaction.join(transaction, is_charging=self.state is State.CHARGING):
            self.on_news()

    def end(self, transaction: TransactionId | None, stop: Stop) -> None:
        is_over = transaction is not None and transaction == self.transaction.ended_id
        is_unseen, car = stop.is_old or not self.transaction.is_watched, self.car
        is_late = self.meter.count_stop(stop.energy_kwh) or is_unseen
        self._is_due = stop.energy_kwh is not None
        self.transaction.close(has_stopped=True)
        if is_over or self.state is State.EMPTY:
            # A status has overtaken this message, which adds only the last counter.
            if not car.is_plugged:
                car.may_have_left |= is_late and not stop.is_interruption
                car.forget_car()
            self.on_news()
            return
        self.transaction.note_stop(stop, is_late=is_late, safe_amps=self.charger.fallback_amps)
        self.meter.forget_flow()
        car.is_disconnected = stop.reason == "EVDisconnected" and self.record.ended_by != "pause"
        if car.is_disconnected or self.record.ended_by == "driver":
            car.may_have_left = is_late or not self.has_status
            car.note_finished(long_ago=stop.is_old)
        if is_unseen:
            self.revision += 1  # So that the status is asked for again.
        if self.state is State.OUT_OF_ORDER:
            self.on_news()
        elif self.state is State.WAITING:
            self.enter(State.WAITING)
        else:
            self._move(State.EMPTY if car.is_disconnected else State.FINISHED)

    def measure(self, values: list[Value], stamped: float | None, *, in_transaction: bool) -> None:
        """A sample shows a car too, for a charger whose status is missing or was lost."""
        has_flow = self.meter.take(values, stamped, self.phases)
        is_drawing, state = has_flow and self.meter.is_drawing, self.state
        is_vague = state in (State.UNKNOWN, State.OCCUPIED)
        if is_drawing and (is_vague or (in_transaction and state in (State.EMPTY, State.WAITING))):
            state = State.CHARGING
        elif in_transaction and is_vague:
            state = State.OCCUPIED
        if state is State.EMPTY:
            self.meter.forget_flow()
            return
        self.transaction.is_watched |= in_transaction or is_drawing
        self._is_due |= has_flow and state is not State.UNKNOWN
        self._move(state)

    def reading(self) -> ChargerReading | None:
        """Each measurement once. Zero is repeated, but only while the status vouches for it."""
        if departure := self._departure:
            self._departure = None
            return departure
        mono = self._clock.now().mono
        is_repeat = not self.may_be_drawing and mono - self._reported >= _IDLE_REPEAT_SECONDS
        if self.state is State.UNKNOWN or not (self._is_due or is_repeat):
            return None
        reading = self._reading(self.meter.flow if self._is_due else None)
        self._is_due, self._reported, self.meter.soc = False, mono, None
        return reading

    def _reading(self, flow: Flow | None, *, departed: bool = False) -> ChargerReading:
        return ChargerReading(
            stamp(self._clock.now().utc),
            self.car.is_plugged,
            *(flow or Flow((0.0,) * self.charger.phases, 0.0)),
            energy_kwh=self.meter.energy_kwh,
            soc=self.meter.soc if self.car.is_plugged else None,
            tag=self.transaction.tag if self.car.is_plugged else None,
            fault="; ".join(self.faults.values())[:_FAULT_CHARACTERS] or None,
            departed=departed,
        )

    def _move(self, state: State) -> None:
        if state is not self.state:
            # A late status does not undo the measurement that showed the charging first.
            if state not in _LIVE:
                self.meter.forget_flow()
            if state is State.EMPTY:
                self.car.unplug(was_unseen=self.state is State.UNKNOWN)
            elif state not in (State.UNKNOWN, State.OUT_OF_ORDER):
                self._plug_in()
            if state is State.FINISHED:
                self.car.note_finished()
            elif state is not State.UNKNOWN:
                self.car.note_unfinished()
            self._is_due &= state is not State.UNKNOWN
            self.state, self.state_since, self._reported = state, self._clock.now().mono, -inf
        self.on_news()

    def _is_of_another_car(self, token: Token | None) -> bool:
        """Of a transaction that is about to begin."""
        last = self.transaction
        card = token.tag if token and last.is_card(token.tag) else None
        tags = {tag.casefold() for tag in (card, last.tag) if tag}
        is_end_missed = last.id is not None and not last.is_watched
        return (
            self.car.may_have_left
            or len(tags) > 1
            or (is_end_missed and not self._has_booted_in_transaction)
        )

    def _plug_in(self) -> None:
        if not self.car.is_plugged:
            if self.car.may_have_left:
                self._see_off()
            if self.transaction.id is None and self.state is not State.UNKNOWN:
                self.meter.forget_counter()
        self.car.plug_in()

    def _see_off(self) -> None:
        """End the last car's stay at its last counter, before anything is said of the next."""
        self.car.depart()
        self._departure = self._reading(None, departed=True)
        self.on_news()
        self.meter.forget_counter()
        self.state = State.EMPTY
