"""Follows one stay's current against what is offered, and says what the car is doing.

The phase is "pilot" while the offer holds the car, "constant" while it keeps to a current of its
own, "tail" while that current falls, and "done" when it draws nothing.
"""

from statistics import median_high, median_low
from typing import NamedTuple

from msgspec import Struct

from edge.learners.tails.criteria import LIVE
from edge.messages import ChargePhase
from edge.timeline import HOUR, MINUTE

# The time between samples: closer ones are skipped, and a longer gap starts the filters afresh.
_LEAST_INTERVAL, _USUAL_INTERVAL, _LONGEST_INTERVAL = 1.0, 5.0, 2 * HOUR
_SMOOTHING_SECONDS = LIVE.response_seconds / 2
# Between sparse samples, the one before counts too: the car may be following a change since then.
_SPARSE_MEMORY_SECONDS = 1.5 * LIVE.response_seconds
# A sample this many times the median is of a car that is ramping up, which the median lags.
_RAMP_RATIO = 1.1
# A smaller rise of the current may be noise.
_RISE_AMPS = 1.0
# An offer that moves by less than this is steady.
_STEADY_OFFER_AMPS = 0.5

# The plateau is a median. Cabin heating and cell balancing come in bursts under half its span.
_PLATEAU_SECONDS = 16 * MINUTE
_PLATEAU_INTERVAL, _LEAST_PLATEAU_SECONDS = 30, MINUTE
# A plateau of more than this many times the offer dates from a higher offer.
_OUTDATED_PLATEAU_RATIO = 1.02
_USUAL_PILOT_SHARE, _MOST_SHARES = 0.9, 32

# A car has a ceiling of its own when it stays this far below the offer.
_CEILING_GAP_AMPS = 1.5
# A car may be unable to show that it wants more, so an unconfirmed ceiling lapses.
_CEILING_SECONDS = 10 * MINUTE

# How long a new phase must be seen. One low sample may be noise, so a fall needs more than one
# interval, unless that would take minutes.
_RISE_SECONDS, _DONE_SECONDS = MINUTE, 2 * MINUTE
_FALL_INTERVALS, _LEAST_FALL_SECONDS, _MOST_FALL_SECONDS = 1.5, 20, 1.5 * MINUTE

# A tail gains a point when its charge has grown by this ratio and these amp-hours.
_POINT_RATIO, _POINT_AMP_HOURS = 1.02, 0.05
_MOST_POINTS = 64


class TailPoint(NamedTuple):
    # Since the tail began.
    amp_hours: float
    amps: float


class _Sample(NamedTuple):
    time: float
    amps: float
    offered_amps: float


class _PlateauSample(NamedTuple):
    time: float
    amps: float


class TailDetector(Struct):
    """Times are in seconds on any steady clock. The state file stores every field by its name."""

    phase: ChargePhase = "pilot"
    # The highest steady current so far; and the most that the car takes now, if that is known.
    full_amps: float = 0.0
    ceiling_amps: float | None = None
    # Its constant current, if that is its own choice and not the pilot's.
    own_limit_amps: float | None = None
    # How much of an offer it draws when nothing else holds it.
    pilot_share: float | None = None
    # The tail so far, wherever the pilot did not hide it.
    tail: list[TailPoint] = []
    # For how long the car has been offered current without drawing any since.
    ignored_seconds: float = 0.0
    # The samples within the car's response time, and those under a steady offer.
    _recent: list[_Sample] = []
    _steady: list[_PlateauSample] = []
    _shares: list[float] = []
    _plateau_amps: float = 0.0
    # Since the ceiling was last confirmed.
    _ceiling_seconds: float = 0.0
    _has_drawn_on_offer: bool = False
    _tail_amp_hours: float = 0.0
    # For how long the phase has lasted, and for how long another has been seen.
    _phase_seconds: float = 0.0
    _doubt_seconds: float = 0.0

    @property
    def is_drawing(self) -> bool:
        return self._has_drawn_on_offer

    def learn_one(self, time: float, amps: float, offered_amps: float) -> ChargePhase:
        """`offered_amps` is what was on offer up to this sample."""
        if self.ceiling_amps is not None and amps > self.ceiling_amps + _RISE_AMPS:
            self.ceiling_amps = None  # It wants more: whatever was lent comes back at once.
        seconds = time - self._recent[-1].time if self._recent else _USUAL_INTERVAL
        if 0 <= seconds < _LEAST_INTERVAL:
            return self.phase
        if not 0 < seconds <= _LONGEST_INTERVAL:
            self._recent, self._steady, seconds = [], [], _USUAL_INTERVAL
        is_sparse = seconds > _SMOOTHING_SECONDS
        since = time - (_SPARSE_MEMORY_SECONDS if is_sparse else LIVE.response_seconds)
        self._recent = [sample for sample in self._recent if sample.time > since]
        self._recent.append(_Sample(time, amps, offered_amps))
        self._phase_seconds += seconds
        self._tail_amp_hours += amps * seconds / HOUR

        # The car may still be following the lowest of the recent offers.
        offers = [sample.offered_amps for sample in self._recent]
        pilot_amps = min(offers)
        is_offered, is_idle = pilot_amps > 0, self._is_idle(amps)
        self._has_drawn_on_offer = not is_idle or (self._has_drawn_on_offer and is_offered)
        is_ignored = is_offered and not self._has_drawn_on_offer
        self.ignored_seconds = self.ignored_seconds + seconds if is_ignored else 0.0
        if is_ignored or not is_offered:
            if self.phase == "constant":
                self._enter("pilot")
            return self.phase

        smooth = median_high([s.amps for s in self._recent if s.time >= time - _SMOOTHING_SECONDS])
        is_steady_offer = max(offers) - pilot_amps < _STEADY_OFFER_AMPS
        self._update_plateau(time, min(smooth, pilot_amps), pilot_amps, is_steady_offer)
        # Between sparse samples, a moving offer may have been lower than any that is seen.
        may_be_pilot = is_sparse and not is_steady_offer and not is_idle
        if not may_be_pilot or self.phase in ("tail", "done"):
            self._update_phase(amps if amps > _RAMP_RATIO * smooth else smooth, pilot_amps, seconds)
        self._update_ceiling(amps, smooth, pilot_amps, seconds)
        return self.phase

    @property
    def _share(self) -> float:
        return self.pilot_share or _USUAL_PILOT_SHARE

    def _is_idle(self, amps: float) -> bool:
        return amps <= LIVE.idle_amps(self.full_amps)

    def _update_plateau(self, time: float, amps: float, pilot_amps: float, is_steady: bool) -> None:
        is_held = amps > LIVE.held_amps(pilot_amps, self._share)
        if self._plateau_amps > _OUTDATED_PLATEAU_RATIO * pilot_amps or (is_held and not is_steady):
            self._steady, self._plateau_amps = [], 0.0
        if not is_steady or (self._steady and time - self._steady[-1].time < _PLATEAU_INTERVAL):
            return
        self._steady = [sample for sample in self._steady if sample.time > time - _PLATEAU_SECONDS]
        self._steady.append(_PlateauSample(time, amps))
        if time - self._steady[0].time < _LEAST_PLATEAU_SECONDS or self.phase in ("tail", "done"):
            return
        steady_amps = median_low([sample.amps for sample in self._steady])
        self._plateau_amps = max(self._plateau_amps, steady_amps)
        self.full_amps = max(self.full_amps, steady_amps)
        # An offer that was lowered to fit the car says nothing of its share.
        if is_held and self.ceiling_amps is None:
            self._shares = [*self._shares, amps / pilot_amps][-_MOST_SHARES:]
            self.pilot_share = LIVE.pilot_share(median_high(self._shares))

    def _update_phase(self, amps: float, pilot_amps: float, seconds: float) -> None:
        held_amps = LIVE.held_amps(pilot_amps, self._share)
        expected_amps = max(self._plateau_amps, min(self.full_amps, held_amps))
        is_free = amps < LIVE.free_amps(pilot_amps, self._share)
        seen: ChargePhase = "constant" if is_free else "pilot"
        if self._is_idle(amps):
            seen = "done"
        elif amps < LIVE.fallen_amps(expected_amps) or self._is_tail_hidden(amps, pilot_amps):
            seen = "tail"

        if seen == self.phase or {seen, self.phase} == {"pilot", "constant"}:
            self.phase, self._doubt_seconds = seen, 0.0
        else:
            self._doubt_seconds += seconds
            if self._doubt_seconds >= self._seconds_to_confirm(seen, seconds):
                self._enter(seen, expected_amps)

        has_passed_own_limit = amps > (self.own_limit_amps or amps) + _RISE_AMPS
        if self.phase == seen == "constant" and self._plateau_amps:
            self.own_limit_amps = self.full_amps
        elif has_passed_own_limit and self.full_amps >= amps - _RISE_AMPS:
            self.own_limit_amps = None
        if self.phase == seen == "tail" and is_free:
            self._extend_tail(amps)

    def _is_tail_hidden(self, amps: float, pilot_amps: float) -> bool:
        """Under a low offer, a tail is hidden but not over."""
        if self.phase != "tail":
            return False
        return pilot_amps < self.tail[0].amps and amps <= self.tail[-1].amps + _RISE_AMPS

    def _seconds_to_confirm(self, seen: ChargePhase, interval: float) -> float:
        """The longer a tail or a rest has lasted, the longer a burst must be to end it."""
        is_rise = self.phase == "done" or (self.phase == "tail" and seen != "done")
        if is_rise:
            seconds = _RISE_SECONDS + self._phase_seconds - self._doubt_seconds
            return min(seconds, _PLATEAU_SECONDS / 2)
        if seen == "done":
            return _DONE_SECONDS
        return max(_LEAST_FALL_SECONDS, min(_FALL_INTERVALS * interval, _MOST_FALL_SECONDS))

    def _enter(self, phase: ChargePhase, from_amps: float = 0) -> None:
        if phase == "tail" and not self.tail:
            self.tail = [TailPoint(0.0, from_amps)]
            self._tail_amp_hours = from_amps * self._doubt_seconds / HOUR
        elif phase in ("constant", "pilot"):
            self.tail = []
        self.phase, self._phase_seconds, self._doubt_seconds = phase, 0.0, 0.0

    def _extend_tail(self, amps: float) -> None:
        """A tail does not rise, so a burst leaves no mark."""
        last = self.tail[-1]
        is_due = self._tail_amp_hours > last.amp_hours * _POINT_RATIO + _POINT_AMP_HOURS
        if is_due and amps <= last.amps + _RISE_AMPS:
            self.tail.append(TailPoint(self._tail_amp_hours, amps))
        if len(self.tail) > _MOST_POINTS:
            del self.tail[1:-1:2]

    def _update_ceiling(
        self, amps: float, smooth: float, pilot_amps: float, seconds: float
    ) -> None:
        below_amps = min(pilot_amps - _CEILING_GAP_AMPS, LIVE.held_amps(pilot_amps, self._share))
        self._ceiling_seconds += seconds
        if self.phase == "done" and self._is_idle(amps):
            self.ceiling_amps = 0.0
        elif not self._is_idle(smooth) and max(amps, smooth) < below_amps:
            self.ceiling_amps, self._ceiling_seconds = smooth, 0.0
        elif self._ceiling_seconds > _CEILING_SECONDS and self.phase != "tail":
            self.ceiling_amps = None
