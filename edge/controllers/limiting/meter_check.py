"""Checks a meter against itself and against our own devices, and names what is likely wrong."""

from itertools import product
from math import inf
from typing import NamedTuple

from edge.controllers.limiting.estimate import Ours
from edge.controllers.limits import AXES, KW
from edge.messages import MeterReading
from edge.site.devices import Meter
from edge.timeline import MINUTE

# Readings that disagree by less than this are noise.
_NOISE_KW = 0.3
# Mains may be this much above the site file's volts.
_HIGHEST_VOLTS = 1.15
# Currents and power are not sampled together, so one odd reading proves nothing.
_SKEW_SECONDS = 2
_LASTING_SECONDS = 20
# A meter may renew its value only this often, though it is read more often.
_SLOWEST_SECONDS = 10
# In amps: a step in our own draw that a meter must show; and one that shows its direction.
TEST_AMPS, _STEP_AMPS = 1.5, 3.0
# A reading that has not changed for this long is tested; less often once it has passed.
_FIRST_TEST_SECONDS, _LATER_TEST_SECONDS = 1.5 * MINUTE, 4 * MINUTE
_TEST_SECONDS = MINUTE
# A meter that went the wrong way only once is given another chance after this long.
_SUSPECT_SECONDS = 15 * MINUTE
_PROVEN = 2
# A step is judged within this share of its size, if other loads kept this still for this long.
_LOOSENESS, _QUIET_AMPS, _QUIET_SECONDS = 0.25, 1.0, MINUTE


class _Steady(NamedTuple):
    """The last reading behind which our own draw was known, in amps."""

    metered: float
    ours: float
    # When the other loads last moved.
    stirred: float


class MeterCheck:
    """`fault` is set while the meter cannot be used at all, and `flaw` while its currents can't."""

    def __init__(self, meter: Meter, kw_per_amp: float, may_rest_at_zero: bool) -> None:
        """A battery or a curtailed inverter may hold a sound meter at exactly zero."""
        self._meter, self._kw_per_amp, self._may_rest_at_zero = meter, kw_per_amp, may_rest_at_zero
        self.flaw: str | None = None
        # Whether our draw has moved while the reading has not.
        self.is_unmoved = False
        self._is_frozen = self._is_unsigned = False
        self._too_small: float | None = None
        self._last: tuple[float, tuple[float, ...] | None] | None = None
        self._same_since, self._ours_then = -inf, Ours([], [], [])
        self._unmoved_since, self._test_after = inf, _FIRST_TEST_SECONDS
        # By axis: steps that it followed, less those that it did not; and the last steady values.
        self._credit = [0] * len(AXES)
        self._steady: list[_Steady | None] = [None] * len(AXES)
        self._suspected = -inf
        self._cause = ""
        self._exporting_since = inf

    @property
    def fault(self) -> str | None:
        if self._is_frozen:
            return "is frozen: its reading stays the same while the chargers' or battery's changes"
        return self._cause if min(self._credit) < 0 else None

    def wants_test(self, mono: float) -> bool:
        """A real meter flickers. One that does not is shown a small step, to see if it lives."""
        if self._last is None:
            return False
        is_due = (mono - self._same_since) % (
            self._test_after + _TEST_SECONDS
        ) - self._test_after >= 0
        return is_due and not self._is_resting and not self._is_frozen

    def metered(
        self, reading: MeterReading, ours: Ours, most_export_kw: float, taken: float
    ) -> list[float | None]:
        """By axis, with None for a current that is missing or wrong."""
        amps = self._currents(reading, taken) if self._meter.check_readings else reading.amps
        values: list[float | None] = [reading.power_kw, *(amps or ()), None, None, None][
            : len(AXES)
        ]
        if self._meter.check_readings:
            self._check_flip(reading.power_kw, taken)
            self._check_life(reading, ours, taken)
            self._check_direction(values, ours, taken)
            self._check_export(reading.power_kw - ours.least[KW], most_export_kw, taken)
        return values

    @property
    def _is_resting(self) -> bool:
        return self._may_rest_at_zero and self._last is not None and abs(self._last[0]) < 0.1

    def _currents(self, reading: MeterReading, taken: float) -> tuple[float, ...] | None:
        amps, power_kw, self.flaw = reading.amps, reading.power_kw, None
        if not amps:
            return None
        most_kw = sum(map(abs, amps)) * self._kw_per_amp * _HIGHEST_VOLTS + _NOISE_KW
        if abs(power_kw) > most_kw and (len(amps) == 3 or not any(amps)):
            self._too_small = taken if self._too_small is None else self._too_small
            if taken - self._too_small >= _SKEW_SECONDS:
                self.flaw = "gives currents too small for its power; check its clamps and units"
            # Too low a current would pass for room, so even the first is not used.
            return None if self.flaw or not any(amps) else amps
        self._too_small = None
        if power_kw > _NOISE_KW and sum(amps) * self._kw_per_amp < -_NOISE_KW:
            self.flaw = "gives currents that run against its power; are its clamps reversed?"
            return tuple(map(abs, amps))
        self._is_unsigned = min(amps) >= 0 and (self._is_unsigned or power_kw < -_NOISE_KW)
        if self._is_unsigned:
            self.flaw = "gives currents with no sign, so export is told from import by its power"
            return _signed(amps, power_kw / self._kw_per_amp)
        return amps

    def _check_life(self, reading: MeterReading, ours: Ours, taken: float) -> None:
        if (values := (reading.power_kw, reading.amps)) != self._last or self._is_resting:
            if self._last and taken - self._same_since > self._test_after:
                self._test_after = _LATER_TEST_SECONDS
            self._last, self._same_since, self._ours_then = values, taken, ours
            self._is_frozen = self.is_unmoved = False
            self._unmoved_since = inf
            return
        then = self._ours_then
        step_kw = max(ours.least[KW] - then.most[KW], then.least[KW] - ours.most[KW])
        self.is_unmoved = step_kw > 0.6 * TEST_AMPS * self._kw_per_amp
        self._unmoved_since = min(self._unmoved_since, taken) if self.is_unmoved else inf
        self._is_frozen |= taken - self._unmoved_since >= _SLOWEST_SECONDS
        # The range narrows as devices report, and all of it was behind this same reading.
        if not self.is_unmoved and ours.most[KW] - ours.least[KW] < then.most[KW] - then.least[KW]:
            self._ours_then = ours

    def _check_flip(self, power_kw: float, taken: float) -> None:
        before_kw = self._last[0] if self._last else 0
        is_mirrored = abs(power_kw + before_kw) < 0.03 * before_kw
        if is_mirrored and before_kw > 4 * _STEP_AMPS * self._kw_per_amp:
            self._suspect(KW, "turned its import into as much export; is it reversed?", taken, -1)

    def _check_direction(self, values: list[float | None], ours: Ours, taken: float) -> None:
        for axis, value in enumerate(values):
            per_amp = self._kw_per_amp if axis == KW else 1
            least, most = ours.least[axis] / per_amp, ours.most[axis] / per_amp
            if value is None:
                self._steady[axis], self._credit[axis] = None, 0
            elif self.is_unmoved:
                self._steady[axis] = None
            elif most - least <= _QUIET_AMPS:
                self._compare(axis, value / per_amp, most, taken)

    def _compare(self, axis: int, metered: float, ours: float, taken: float) -> None:
        """In amps, from before a step in our own draw to after it. Another load may switch just
        then, so a meter that has proved itself is allowed a miss. One that fails is tried again
        by the very cut that follows."""
        before, credit = self._steady[axis] or _Steady(metered, ours, -inf), self._credit[axis]
        step, moved = ours - before.ours, metered - before.metered
        # Where we follow the sun or a load, that goes on moving while our step takes effect.
        is_stirred = abs(step) < _STEP_AMPS and abs(moved - step) > _QUIET_AMPS
        self._steady[axis] = _Steady(metered, ours, taken if is_stirred else before.stirred)
        if abs(step) >= _STEP_AMPS and abs(moved / step - 1) < _LOOSENESS:
            self._credit[axis] = min(max(credit, 0) + 1, _PROVEN)
        elif abs(step) >= _STEP_AMPS and abs(moved / step + 1) < _LOOSENESS:
            # Only import that passes for export puts a fuse at risk.
            if taken - before.stirred > _QUIET_SECONDS and metered < 0:
                where = "" if axis == KW else f" on phase {axis}"
                cause = f"falls{where} when a car or battery draws more; is it reversed?"
                self._suspect(axis, cause, taken, min(credit, 1) - 1)
        elif credit < 0:
            has_lapsed = credit == -1 and taken - self._suspected > _SUSPECT_SECONDS
            if has_lapsed or metered > 0.8 * ours > _STEP_AMPS:
                self._credit[axis] = 0

    def _check_export(self, others_kw: float, most_export_kw: float, taken: float) -> None:
        """Loads give no power, so the rest of the site can export only what the sun gives."""
        is_impossible = -others_kw > 1.1 * most_export_kw + 2 * _NOISE_KW
        self._exporting_since = min(self._exporting_since, taken) if is_impossible else inf
        if taken - self._exporting_since >= _LASTING_SECONDS and self._credit[KW] == 0:
            cause = "shows more export than the solar and batteries give; is it reversed?"
            self._suspect(KW, cause, taken, -1)
        elif "more export" in self._cause and self._credit[KW] == -1 and not is_impossible:
            self._credit[KW] = 0

    def _suspect(self, axis: int, cause: str, taken: float, credit: int) -> None:
        if credit < 0 and min(self._credit) >= 0:
            self._cause = cause
        self._credit[axis], self._suspected = credit, taken


def _signed(amps: tuple[float, ...], net_amps: float) -> tuple[float, ...]:
    """A phase is taken to export only if it does in every way that fits the power."""
    misses = {
        signs: abs(sum(sign * each for sign, each in zip(signs, amps, strict=True)) - net_amps)
        for signs in product((1, -1), repeat=len(amps))
    }
    allowed = min(misses.values()) + 0.2 * sum(amps) + 1
    fitting = [signs for signs, miss in misses.items() if miss <= allowed]
    return tuple(max(signs[phase] for signs in fitting) * each for phase, each in enumerate(amps))
