"""What a charger's readings measure: the energy of its stay, its car's phases, volts and draw."""

from collections.abc import Sequence

from edge.controllers.limits import KW, draw, draw_at_power
from edge.controllers.state.device import DRAWING_AMPS, MOST_GAIN, ControlledDevice
from edge.controllers.state.stays import Stay
from edge.messages import ChargerReading
from edge.site.devices import DEVICE_STALE_SECONDS, Charger
from edge.timeline import HOUR, MINUTE, Now

# No charger gives more than this many times its rated power.
_MOST_OVERLOAD = 1.2
# Counters may move in whole kWh, or only every few minutes.
_COUNTER_STEP_KWH, _COUNTER_STEP_SECONDS = 1, 15 * MINUTE
# A car shows its phases once it draws this share of the charger's least current.
_CHARGING_SHARE = 0.8
# As shares of the site file's volts: outside these, a reading is wrong.
_LOWEST_VOLTS, _HIGHEST_VOLTS = 0.85, 1.15
# As shares: a smaller fall or rise leaves the voltage as it was.
_VOLTS_FALL, _VOLTS_RISE = 0.01, 0.002


class ChargerMeter:
    def __init__(self, charger: Charger) -> None:
        self._charger = charger
        per_amp = draw_at_power(charger, charger.kw_per_amp)
        self.device = ControlledDevice(
            True, per_amp, charger.response_seconds, charger.delay_seconds
        )
        # As last measured while a car drew.
        self.volts = charger.volts
        # When the last reading came, on the monotonic clock.
        self.heard: float | None = None
        # When the stay's counter was last read.
        self._counted: float | None = None
        # The phases and the volts that `device.per_level` is for.
        self._wiring: tuple[Sequence[int], float] | None = None

    def is_back_from_silence(self, now: Now) -> bool:
        return self.heard is None or now.mono - self.heard > DEVICE_STALE_SECONDS

    def end_stay(self) -> None:
        self._counted = None

    def count_energy(self, stay: Stay, reading: ChargerReading, now: Now) -> None:
        """By the charger's counter where it is believable, and otherwise by its power."""
        unheard = max(now.utc - stay.last_seen, 0)
        seconds = unheard if self.heard is None else now.mono - self.heard
        by_power = 0.0 if self.is_back_from_silence(now) else stay.power_kw * seconds / HOUR
        self._counted = counted = self._counted or stay.last_seen
        if reading.energy_kwh is None:
            stay.delivered_kwh += by_power
            stay.uncounted_kwh += by_power
            return
        rise = -1.0 if stay.counter_kwh is None else reading.energy_kwh - stay.counter_kwh
        # After an outage, the counter may come later than the first reading.
        self._counted, seconds = now.utc, max(seconds, now.utc - counted)
        most_kw = _MOST_OVERLOAD * self._charger.max_kw
        most_kwh = most_kw * (seconds + _COUNTER_STEP_SECONDS) / HOUR + _COUNTER_STEP_KWH
        believable = 0 <= rise <= most_kwh + stay.uncounted_kwh
        stay.delivered_kwh += rise - stay.uncounted_kwh if believable else by_power
        stay.counter_kwh, stay.uncounted_kwh = reading.energy_kwh, 0.0

    def note_car(self, stay: Stay, reading: ChargerReading, is_on_one_phase: bool) -> None:
        """Its power and its phases. A charger that is switched to one phase hides the latter."""
        charger = self._charger
        stay.power_kw = min(max(reading.power_kw, 0), _MOST_OVERLOAD * charger.max_kw)
        if (most := max(reading.amps, default=0)) < _CHARGING_SHARE * charger.min_amps:
            return
        phases = tuple(n for n, amps in enumerate(reading.amps) if amps > DRAWING_AMPS)
        phases_by_power = round(reading.power_kw * 1000 / charger.volts / most)
        is_consistent = phases_by_power <= len(phases) <= charger.phases
        if is_consistent:
            self._note_volts(reading.power_kw * 1000 / sum(reading.amps))
        if not is_on_one_phase:
            stay.phases = phases if is_consistent else stay.phases
            stay.has_drawn = True

    def note_draw(self, reading: ChargerReading, phases: Sequence[int], taken: float) -> None:
        """`phases` are the charger's own that the car may draw on."""
        charger, device, volts = self._charger, self.device, self.volts
        if self._wiring != (phases, volts):
            self._wiring = phases, volts
            in_use = [float(phase in phases) for phase in range(charger.phases)]
            device.per_level = draw(charger, volts * sum(in_use) / 1000, in_use)
        # A reading above what the charger can give would pass for room that is not there.
        most_amps = MOST_GAIN * charger.max_amps
        amps = [_within(amps, most_amps) for amps in reading.amps[: charger.phases]]
        power_kw = _within(reading.power_kw, most_amps * volts * charger.phases / 1000)
        if not any(amps):
            amps = [power_kw / device.per_level[KW] * (n in phases) for n in range(charger.phases)]
        device.hear(draw(charger, power_kw, amps), max(amps), taken)

    def _note_volts(self, volts: float) -> None:
        is_mains = _LOWEST_VOLTS < volts / self._charger.volts < _HIGHEST_VOLTS
        if is_mains and not -_VOLTS_FALL < volts / self.volts - 1 < _VOLTS_RISE:
            self.volts = volts


def _within(value: float, most: float) -> float:
    return 0.0 if value < 0 else most if value > most else value
