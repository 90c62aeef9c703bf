"""Checks a meter against itself and against our own devices, and names what is likely wrong."""

from math import inf
from typing import NamedTuple

from edge.common.currents import signed_by_total
from edge.controllers.limiting.estimate import ControlledDraw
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
_LIFE_AMPS, _STEP_AMPS = 1.5, 3.0
_DIRECTION_AMPS = _STEP_AMPS + 1
_ZERO_KW = 0.1
# A reading that has not changed for this long is tested; less often once it has passed.
_FIRST_TEST_SECONDS, _LATER_TEST_SECONDS = 1.5 * MINUTE, 4 * MINUTE
_TEST_SECONDS = MINUTE
# A meter that went the wrong way only once is given another chance after this long.
_SUSPECT_SECONDS = 15 * MINUTE
# A meter's credit on an axis stops rising at this many steps that it followed.
_PROVEN = 2
# A step is judged within this share of its size, if other loads kept this still for this long.
_LOOSENESS, _QUIET_AMPS, _QUIET_SECONDS = 0.25, 1.0, MINUTE
# Export within this share of the import before it is its mirror image.
_MIRROR_SHARE = 0.03
# A meter that shows this share of our draw as import is the right way round.
_SHOWN_SHARE = 0.8
# The grid's meter may read this many times the solar's.
_SOLAR_TOLERANCE = 1.1
_EXPORTS = "shows more export than the solar and batteries give; is it reversed?"
_DEAD = "reads zero while the cars draw more than the solar and batteries give; is it connected?"


class _Values(NamedTuple):
    power_kw: float
    amps: tuple[float, ...] | None


class _Steady(NamedTuple):
    """The last reading behind which our own draw was known, in amps."""

    metered: float
    controlled: float
    # When the other loads last changed.
    others_moved: float


class Generation(NamedTuple):
    """What could be feeding the site besides the grid."""

    # Infinite if it is not metered.
    solar_kw: float
    # Whether a battery or an inverter is at work, and so may hold a sound meter at exactly zero.
    may_hold_zero: bool


class MeterCheck:
    """`fault` is set while the meter cannot be used at all, and `flaw` while its currents can't."""

    def __init__(self, meter: Meter, kw_per_amp: float) -> None:
        self._meter, self._kw_per_amp = meter, kw_per_amp
        self.flaw: str | None = None
        self._is_frozen = self._is_unsigned = self._is_resting = False
        # Whether a solar meter accounts for whatever export it shows.
        self._is_explained = False
        self._too_small: float | None = None
        self._last: _Values | None = None
        self._same_since, self._controlled_then = -inf, ControlledDraw([], [], [])
        # Since when our draw has moved while the reading has not.
        self._unmoved_since, self._test_after = inf, _FIRST_TEST_SECONDS
        # By axis: steps that it followed, less those that it went against; steps that it went
        # against while other loads moved too; and the last steady values.
        self._credit, self._strikes = [0] * len(AXES), [0] * len(AXES)
        self._steady: list[_Steady | None] = [None] * len(AXES)
        self._suspected = self._flipped = -inf
        self._cause = ""
        self._exporting_since = self._unproven_since = inf

    @property
    def fault(self) -> str | None:
        if self._is_frozen:
            return "is frozen: its reading stays the same while the chargers' or battery's changes"
        return self._cause if min(self._credit) < 0 else None

    def is_in_doubt(self, mono: float) -> bool:
        """Such a reading would turn each rise of ours into a fall of the other loads."""
        has_flipped = mono - self._flipped < _TEST_SECONDS and self._unproven_since < inf
        return has_flipped or self._unmoved_since < inf or self.fault is not None

    def test_amps(self, mono: float) -> float:
        """The step down that it wants to see now: to show that it lives, as a real meter is never
        quite still, or that the export which it shows while we draw is real."""
        if self._last is None or self._is_resting or self.fault:
            return 0
        if self._unproven_since < inf:
            return _DIRECTION_AMPS * (
                (mono - self._unproven_since) % _TEST_SECONDS < _TEST_SECONDS / 2
            )
        still_seconds = (mono - self._same_since) % (self._test_after + _TEST_SECONDS)
        return _LIFE_AMPS * (still_seconds >= self._test_after)

    def metered(
        self,
        reading: MeterReading,
        controlled: ControlledDraw,
        generation: Generation,
        taken: float,
    ) -> list[float | None]:
        """By axis, with None for a current that is missing or wrong."""
        amps = self._currents(reading, taken) if self._meter.check_readings else reading.amps
        values: list[float | None] = [reading.power_kw, *(amps or ())]
        values += [None] * (len(AXES) - len(values))
        if self._meter.check_readings:
            power_kw = reading.power_kw
            self._is_resting = generation.may_hold_zero and abs(power_kw) < _ZERO_KW
            self._check_flip(power_kw, generation, taken)
            self._check_life(reading, controlled, taken)
            self._check_export(power_kw, controlled, generation, taken)
            self._check_direction(values, controlled, taken)
        return values

    def _currents(self, reading: MeterReading, taken: float) -> tuple[float, ...] | None:
        amps, power_kw, self.flaw = reading.amps, reading.power_kw, None
        if not amps:
            return None
        is_dead = max(map(abs, amps)) < _QUIET_AMPS / 2
        most_kw = sum(map(abs, amps)) * self._kw_per_amp * _HIGHEST_VOLTS + _NOISE_KW
        if abs(power_kw) > most_kw and (len(amps) == 3 or is_dead):
            self._too_small = taken if self._too_small is None else self._too_small
            if taken - self._too_small >= _SKEW_SECONDS:
                self.flaw = "gives currents too small for its power; check its clamps and units"
            # Too low a current would pass for room, so even the first is not used.
            return None if self.flaw or is_dead else amps
        self._too_small = None
        if power_kw > _NOISE_KW and sum(amps) * self._kw_per_amp < -_NOISE_KW:
            self.flaw = "gives currents that run against its power; are its clamps reversed?"
            return tuple(map(abs, amps))
        self._is_unsigned = min(amps) >= 0 and (self._is_unsigned or power_kw < -_NOISE_KW)
        if self._is_unsigned:
            self.flaw = "gives currents with no sign, so export is told from import by its power"
            return signed_by_total(amps, power_kw / self._kw_per_amp)
        return amps

    def _check_life(self, reading: MeterReading, controlled: ControlledDraw, taken: float) -> None:
        if (values := _Values(reading.power_kw, reading.amps)) != self._last or self._is_resting:
            if self._last and taken - self._same_since > self._test_after:
                self._test_after = _LATER_TEST_SECONDS
            self._last, self._same_since, self._controlled_then = values, taken, controlled
            self._is_frozen = False
            self._unmoved_since = inf
            return
        then = self._controlled_then
        step_kw = max(controlled.least[KW] - then.most[KW], then.least[KW] - controlled.most[KW])
        is_unmoved = step_kw > _LIFE_AMPS / 2 * self._kw_per_amp
        self._unmoved_since = min(self._unmoved_since, taken) if is_unmoved else inf
        self._is_frozen |= taken - self._unmoved_since >= _SLOWEST_SECONDS
        # The range narrows as devices report, and all of it was behind this same reading.
        if (
            not is_unmoved
            and controlled.most[KW] - controlled.least[KW] < then.most[KW] - then.least[KW]
        ):
            self._controlled_then = controlled

    def _check_flip(self, power_kw: float, generation: Generation, taken: float) -> None:
        """Import that turns into as much export may be a clamp put back the wrong way round."""
        before_kw = self._last.power_kw if self._last else 0
        is_mirrored = abs(power_kw + before_kw) < _MIRROR_SHARE * before_kw - _NOISE_KW / 10
        if is_mirrored and not before_kw < generation.solar_kw < inf and self._credit[KW] >= 0:
            self._credit[KW], self._strikes[KW], self._flipped = 0, 1, taken

    def _check_direction(
        self, values: list[float | None], controlled: ControlledDraw, taken: float
    ) -> None:
        for axis, value in enumerate(values):
            per_amp = self._kw_per_amp if axis == KW else 1
            least, most = controlled.least[axis] / per_amp, controlled.most[axis] / per_amp
            if value is None:
                self._steady[axis], self._credit[axis] = None, 0
            elif self._unmoved_since < inf:
                self._steady[axis] = None
            elif most - least <= _QUIET_AMPS:
                self._compare(axis, value / per_amp, most, taken)

    def _compare(self, axis: int, metered: float, controlled: float, taken: float) -> None:
        """In amps, from before a step in our own draw to after it. Another load may switch just
        then, so a meter that has proved itself is allowed a miss. One that fails is tried again
        by the very cut that follows."""
        before, credit = (
            self._steady[axis] or _Steady(metered, controlled, -inf),
            self._credit[axis],
        )
        step, moved = controlled - before.controlled, metered - before.metered
        # Where we follow the sun or a load, that goes on moving while our step takes effect.
        have_others_moved = abs(step) < _STEP_AMPS and abs(moved - step) > _QUIET_AMPS
        self._steady[axis] = _Steady(
            metered, controlled, taken if have_others_moved else before.others_moved
        )
        if abs(step) >= _STEP_AMPS and abs(moved / step - 1) < _LOOSENESS:
            self._credit[axis], self._strikes[axis] = min(max(credit, 0) + 1, _PROVEN), 0
        elif abs(step) >= _STEP_AMPS and abs(moved / step + 1) < _LOOSENESS:
            # Only import that passes for export puts a fuse at risk.
            is_risky = metered < 0 and not self._is_explained
            self._strikes[axis] += is_risky
            is_telling = (
                taken - before.others_moved > _QUIET_SECONDS or self._strikes[axis] > 1 + credit
            )
            if is_telling and is_risky:
                where = "" if axis == KW else f" on phase {axis}"
                cause = f"falls{where} when a car or battery draws more; is it reversed?"
                self._suspect(axis, cause, taken, min(credit, 1) - 1)
        elif credit < 0:
            has_lapsed = credit == -1 and taken - self._suspected > _SUSPECT_SECONDS
            if has_lapsed or metered > _SHOWN_SHARE * controlled > _STEP_AMPS:
                self._credit[axis] = 0

    def _check_export(
        self, power_kw: float, controlled: ControlledDraw, generation: Generation, taken: float
    ) -> None:
        """Loads give no power, so the rest of the site can export only what the sun gives."""
        most_export_kw = _SOLAR_TOLERANCE * generation.solar_kw + 2 * _NOISE_KW
        is_impossible = controlled.least[KW] - power_kw > most_export_kw
        self._is_explained = _NOISE_KW < generation.solar_kw < inf and not is_impossible
        is_drawing = controlled.most[KW] > _STEP_AMPS * self._kw_per_amp
        is_unproven = (
            self._credit[KW] == 0
            and is_drawing
            and power_kw < -_NOISE_KW
            and not self._is_explained
        )
        self._unproven_since = min(self._unproven_since, taken) if is_unproven else inf
        self._exporting_since = min(self._exporting_since, taken) if is_impossible else inf
        if taken - self._exporting_since < _LASTING_SECONDS:
            if self._cause in (_EXPORTS, _DEAD) and self._credit[KW] == -1 and not is_impossible:
                self._credit[KW] = 0
        elif power_kw == 0 and self._credit[KW] >= 0:
            self._suspect(KW, _DEAD, taken, -1)
        elif self._credit[KW] == 0:
            # One that has proved itself may just have a roof that we do not know of.
            self._suspect(KW, _EXPORTS, taken, -1)

    def _suspect(self, axis: int, cause: str, taken: float, credit: int) -> None:
        if credit < 0 and min(self._credit) >= 0:
            self._cause = cause
        self._credit[axis], self._suspected = credit, taken
