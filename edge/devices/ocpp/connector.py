"""What is known of one connector, and the readings that follow from it."""

from collections.abc import Callable
from enum import Enum, auto
from math import inf

from edge.clock import Clock
from edge.devices.ocpp.access import link_of
from edge.devices.ocpp.samples import Flow, Sample, flow_of
from edge.messages import ChargerReading
from edge.site.devices import Charger
from edge.timeline import HOUR, stamp

_IDLE_REPEAT_SECONDS = 10
_MEASURED_SECONDS = 75
_COUNTING_SECONDS = 25

# A number in OCPP 1.6, and text in 2.0.1.
TransactionId = int | str


class State(Enum):
    UNKNOWN = auto()
    EMPTY = auto()
    WAITING = auto()  # A car is there, and needs a transaction.
    OCCUPIED = auto()  # A car is there, and only the meter can tell whether it charges.
    RESTING = auto()
    CHARGING = auto()
    OUT_OF_ORDER = auto()  # This says nothing of a car.


_LIVE = (State.CHARGING, State.OCCUPIED)


class Connector:
    def __init__(self, charger: Charger, clock: Clock) -> None:
        self.charger = charger
        self.number = link_of(charger).connector
        self.on_news: Callable[[], None] = lambda: None
        # Goes up whenever the charger may have lost its profiles.
        self.revision = 0
        self.state = State.UNKNOWN
        self.transaction: TransactionId | None = None
        self.flow: Flow | None = None
        self.measured = -inf
        self.doubt: str | None = None
        self._clock = clock
        self._ended: TransactionId | None = None
        self._plugged = False
        self._is_fresh = False
        self._reported = -inf
        self._energy_kwh: float | None = None
        self._soc: float | None = None
        self._last: tuple[float | None, Sample] | None = None
        self._metered = -inf
        self._counted: tuple[float, float] | None = None

    def reset(self) -> None:
        """After a boot or a gap in the connection, nothing heard before still holds."""
        self.revision += 1
        self.enter(State.UNKNOWN)

    def begin(self, transaction: TransactionId | None) -> None:
        self.transaction, self._ended = transaction, None
        self.revision += 1
        self.on_news()

    def join(self, transaction: TransactionId) -> None:
        """Learn of one that is under way. Some chargers go on naming one that has ended."""
        if transaction not in (self.transaction, self._ended):
            self.transaction = transaction
            self.on_news()

    def leave(self, transaction: TransactionId | None) -> None:
        if transaction is not None and transaction == self.transaction:
            self.transaction, self._ended = None, transaction
            self.on_news()

    def enter(self, state: State) -> None:
        if state is not self.state:
            # A late status does not undo the measurement that showed the charging first.
            if state not in _LIVE:
                self.flow, self.measured, self._is_fresh = None, -inf, False
            self.state, self._reported, self._counted = state, -inf, None
            if state not in (State.UNKNOWN, State.OUT_OF_ORDER):
                self._plugged = state is not State.EMPTY
            if not self._plugged:
                self._soc = None
        self.on_news()

    def measure(self, sample: Sample, stamped: float | None) -> None:
        if stamped is not None and (stamped, sample) == self._last:
            return  # Asked for a new sample, some chargers send their last one again.
        self._last, mono = (stamped, sample), self._clock.now().mono
        self._energy_kwh = sample.energy_kwh or self._energy_kwh
        self._soc = sample.soc or self._soc
        flow = sample.flow
        if flow:
            self._metered = mono
        elif sample.energy_kwh and mono - self._metered > _MEASURED_SECONDS:
            flow = self._flow_by_counter(sample.energy_kwh, mono)
        if flow and self.state is not State.EMPTY:
            if self.state in (State.UNKNOWN, State.OCCUPIED) and max(flow.amps) >= 1:
                self.state, self._plugged = State.CHARGING, True
            self.flow, self.measured, self._is_fresh = flow, mono, True
            self.on_news()

    def reading(self) -> ChargerReading | None:
        """Each measurement once. Zero is repeated, but only while the status vouches for it."""
        now = self._clock.now()
        if self.state is State.UNKNOWN:
            return None
        if self._is_fresh and self.flow:
            flow = self.flow
        elif self.may_be_drawing or now.mono - self._reported < _IDLE_REPEAT_SECONDS:
            return None
        else:
            flow = Flow((0.0,) * self.charger.phases, 0.0)
        soc, self._soc = self._soc, None
        self._is_fresh, self._reported = False, now.mono
        soc = soc if self._plugged else None
        return ChargerReading(stamp(now.utc), self._plugged, *flow, self._energy_kwh, soc)

    @property
    def may_be_drawing(self) -> bool:
        is_recent = self._clock.now().mono - self.measured < _MEASURED_SECONDS
        is_flowing = self.flow is not None and max(self.flow.amps) >= 1
        return self.state in _LIVE or (is_recent and is_flowing)

    def _flow_by_counter(self, energy_kwh: float, mono: float) -> Flow | None:
        """For a charger that measures only energy."""
        before_kwh, since = self._counted = self._counted or (energy_kwh, mono)
        if mono - since < _COUNTING_SECONDS:
            return None
        self._counted = energy_kwh, mono
        power_kw = (energy_kwh - before_kwh) * HOUR / (mono - since)
        is_possible = 0 <= power_kw <= 2 * self.charger.max_kw
        return flow_of(power_kw, {}, self.charger) if is_possible else None
