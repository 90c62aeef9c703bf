"""A charger and the car on it, which may be slow to follow, slow to start, and inexact."""

from collections import deque
from datetime import tzinfo
from math import inf
from random import Random

from edge.messages import ChargerReading, ChargerSetpoint
from edge.site.devices import Charger
from edge.timeline import HOUR, stamp

TAIL_FROM_SOC = 0.9
_LAST_AMPS = 2.0
# Long enough for a gateway that starts at the same time to have its say.
_FIRST_WAIT_SECONDS = 90


class SimulatedCar:
    """Constant current until nearly full, and then a tail.

    A commuter's starts plugged in, and leaves when the charger's routine says, or else after 14
    hours. Any other comes and goes by `arrive` and `leave`.
    """

    def __init__(
        self, charger: Charger, zone: tzinfo, volts: float, seed: int, utc: float, commutes: bool
    ) -> None:
        self.charger = charger
        self.plugged, self.soc = False, 0.0
        self.amps = self.counter_kwh = 0.0
        self.starts = 0
        # Switches of phase with current flowing, which can damage a car.
        self.live_switches = 0
        self._zone, self._volts, self._random = zone, volts, Random(seed)
        self._habits = charger.simulation
        self._offered, self._expires = 0.0, utc + _FIRST_WAIT_SECONDS
        self._switched_to = charger.phases
        self._offers: deque[float] = deque([0.0], maxlen=self._habits.follow_seconds + 1)
        self._offered_seconds = 0
        self._next_move = utc if commutes else inf
        self._commute(utc)

    @property
    def phases(self) -> int:
        return min(self._habits.car_phases or 3, self._switched_to)

    @property
    def power_kw(self) -> float:
        return self.amps * self.phases * self._volts / 1000

    def arrive(self, soc: float) -> None:
        self.plugged, self.soc = True, soc

    def leave(self) -> None:
        self.plugged, self.amps = False, 0.0

    def obey(self, setpoint: ChargerSetpoint, expires: float) -> None:
        self.offer(setpoint.amps, expires)
        if self.charger.switch_phases and setpoint.phases not in (None, self._switched_to):
            self.live_switches += bool(self.amps)
            self._switched_to = setpoint.phases or 3

    def offer(self, amps: float, expires: float = inf) -> None:
        self._offered, self._expires = amps, expires

    def wanted_amps(self) -> float:
        """What it would take of any offer."""
        if not self.plugged or self.soc >= 1:
            return 0.0
        in_tail = self.charger.max_amps * (1 - self.soc) / (1 - TAIL_FROM_SOC)
        return min(max(in_tail, _LAST_AMPS), self._habits.car_amps or inf)

    def tick(self, utc: float) -> None:
        """Live the second up to `utc`."""
        charger = self.charger
        if self._expires < utc:
            self.offer(charger.fallback_amps)
        offered = min(self._offered, charger.max_amps) if self._offered >= charger.min_amps else 0
        self._offers.append(offered)
        self._offered_seconds = self._offered_seconds + 1 if offered else 0
        amps = 0.0
        if self.amps or self._offered_seconds > self._habits.start_seconds:
            amps = min(self._offers[0] * self._habits.gain, self.wanted_amps())
        self.starts += bool(amps and not self.amps)
        self.amps = amps
        if amps:
            self.counter_kwh += (kwh := self.power_kw / HOUR)
            self.soc = min(self.soc + kwh * charger.car_efficiency / charger.car_capacity_kwh, 1)
        self._commute(utc)

    def reading(self, utc: float) -> ChargerReading:
        return ChargerReading(
            stamp(utc),
            plugged=self.plugged,
            amps=tuple(round(self.amps, 2) * (n < self.phases) for n in range(self.charger.phases)),
            power_kw=round(self.power_kw, 3),
            energy_kwh=round(self.counter_kwh, 4),
            soc=round(self.soc, 4) if self.plugged else None,
        )

    def _commute(self, utc: float) -> None:
        if utc < self._next_move:
            return
        if self.plugged:
            self.leave()
            self._next_move = utc + self._random.uniform(10.2, 11.5) * HOUR
        else:
            self.arrive(self._random.uniform(0.3, 0.5))
            trip = self.charger.next_trip(utc, self._zone)
            self._next_move = trip[0] if trip else utc + 14 * HOUR
