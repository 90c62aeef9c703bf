"""What one connector's meter shows, from samples of every context and transactions' counters."""

from math import inf

from edge.devices.ocpp.sampled_values import Value
from edge.devices.ocpp.samples import Flow, counter_of, flow_of, sample_of
from edge.runtime.clock import Clock
from edge.site.devices import Charger
from edge.timeline import HOUR

DRAWING_AMPS = 1
_RECENT_SECONDS = 75
_COUNTING_SECONDS = 25


class ConnectorMeter:
    def __init__(self, charger: Charger, clock: Clock) -> None:
        self.flow: Flow | None = None
        self.measured = -inf
        # For a flow that was worked out from the counter, when its interval began.
        self.averaged_from: float | None = None
        self.energy_kwh: float | None = None
        self.soc: float | None = None
        self._charger = charger
        self._clock = clock
        self._last: tuple[float | None, list[Value]] = None, []
        self._periodic_flow = self._periodic_energy = self._metered = -inf
        self._counted: tuple[float, float] | None = None
        self._awaits_begin = False

    @property
    def is_drawing(self) -> bool:
        is_recent = self._clock.now().mono - self.measured < _RECENT_SECONDS
        return is_recent and self.flow is not None and max(self.flow.amps) >= DRAWING_AMPS

    def forget_flow(self) -> None:
        self.flow, self.measured, self._counted = None, -inf, None

    def forget_counter(self) -> None:
        """It may have moved on, and an old value would credit the next car with the difference."""
        self.energy_kwh, self._awaits_begin = None, False

    def count_start(self, energy_kwh: float | None) -> None:
        """Zero is believed only as a car's first value: it also stands for "not known"."""
        self._awaits_begin = energy_kwh is None
        if energy_kwh or self.energy_kwh is None:
            self.energy_kwh = energy_kwh

    def count_stop(self, energy_kwh: float | None) -> bool:
        """True if it has risen by more than it could have since a recent sample."""
        before_kwh = self.energy_kwh
        if not energy_kwh or energy_kwh < (before_kwh or 0):
            return False
        self.energy_kwh = energy_kwh
        most_kwh = self._charger.max_kw * _RECENT_SECONDS / HOUR
        return before_kwh is not None and energy_kwh - before_kwh > most_kwh

    def take(self, values: list[Value], stamped: float | None, phases: int) -> bool:
        """True if they give a new flow."""
        last_stamped, last_values = self._last
        if stamped is not None and stamped == last_stamped:
            if set(values) <= set(last_values):
                return False  # Asked for a new sample, some chargers send their last one again.
            if not _places(values) & _places(last_values):
                values = last_values + values  # One sample, spread over several messages.
        self._last, mono = (stamped, values), self._clock.now().mono
        flow, energy_kwh = self._present(values, phases, mono)
        self._count(values, energy_kwh)
        averaged_from = None
        if flow:
            self._metered = mono
        elif energy_kwh and mono - self._metered > _RECENT_SECONDS:
            averaged_from = self._counted[1] if self._counted else None
            flow = self._flow_by_counter(energy_kwh, phases, mono)
        if flow:
            self.flow, self.measured, self.averaged_from = flow, mono, averaged_from
        return flow is not None

    def _present(
        self, values: list[Value], phases: int, mono: float
    ) -> tuple[Flow | None, float | None]:
        """Clock-aligned values may be means, or of another counter, so periodic ones come first."""
        flow, energy_kwh, soc = sample_of(values, "periodic", self._charger, phases)
        aligned = sample_of(values, "clock", self._charger, phases)
        if flow:
            self._periodic_flow = mono
        elif mono - self._periodic_flow > _RECENT_SECONDS:
            flow = aligned.flow
        if energy_kwh:
            self._periodic_energy = mono
        elif mono - self._periodic_energy > _RECENT_SECONDS:
            energy_kwh = aligned.energy_kwh
        self.soc = soc or aligned.soc or self.soc
        return flow, energy_kwh

    def _count(self, values: list[Value], energy_kwh: float | None) -> None:
        """Some chargers repeat a transaction's first counter all through it."""
        if energy_kwh:
            self.energy_kwh, self._awaits_begin = energy_kwh, False
        elif end_kwh := counter_of(values, "end"):
            self.count_stop(end_kwh)
        elif self._awaits_begin:
            self.count_start(counter_of(values, "begin"))

    def _flow_by_counter(self, energy_kwh: float, phases: int, mono: float) -> Flow | None:
        """For a charger that measures only energy."""
        before_kwh, since = self._counted = self._counted or (energy_kwh, mono)
        if mono - since < _COUNTING_SECONDS:
            return None
        self._counted = energy_kwh, mono
        power_kw = (energy_kwh - before_kwh) * HOUR / (mono - since)
        is_possible = 0 <= power_kw <= 2 * self._charger.max_kw
        return flow_of(power_kw, {}, self._charger, phases) if is_possible else None


def _places(values: list[Value]) -> set[tuple[str, int]]:
    return {(value.measurand, value.phase) for value in values}
