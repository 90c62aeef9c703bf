"""Follows one stay's current against what is offered, and says what the car is doing."""

from statistics import median_high, median_low

from msgspec import Struct

from edge.messages import ChargePhase
from edge.timeline import HOUR, MINUTE

IDLE_AMPS = 0.5
# A car may take this long to follow a higher offer; noise is filtered over half of it.
_LAG_SECONDS = 60
_CONFIRM_SECONDS = 20
# Cabin heating and cell balancing come in bursts shorter than half of this.
_PLATEAU_SECONDS = 16 * MINUTE
_FALL = 0.06
# A car that is held by the pilot draws a share of it, and noise may take a little more off.
_LEAST_SHARE, _USUAL_SHARE, _UNDER_SHARE = 0.85, 0.9, 0.88
# A car may be unable to show that it wants more, so an unconfirmed ceiling lapses.
_CEILING_SECONDS = 10 * MINUTE
_MOST_POINTS = 64


class TailDetector(Struct):
    """Times are in seconds on any steady clock."""

    phase: ChargePhase = "pilot"
    # The highest steady current so far; and the most that the car takes now, if that is known.
    full_amps: float = 0.0
    ceiling_amps: float | None = None
    # Its constant current, if that is its own choice and not the pilot's.
    own_limit_amps: float | None = None
    # How much of an offer it draws when nothing else holds it.
    pilot_share: float | None = None
    # The tail so far, as (amp-hours since it began, amps) wherever the pilot did not hide it.
    tail: list[tuple[float, float]] = []
    # For how long the car has been offered current without drawing any since.
    ignored_seconds: float = 0.0
    _recent: list[tuple[float, float, float]] = []
    _steady: list[tuple[float, float]] = []
    _shares: list[float] = []
    _plateau_amps: float = 0.0
    _ceiling_seconds: float = 0.0
    _has_drawn_on_offer: bool = False
    _tail_amp_hours: float = 0.0
    _phase_seconds: float = 0.0
    _doubt_seconds: float = 0.0

    @property
    def is_drawing(self) -> bool:
        return self._has_drawn_on_offer

    def learn_one(self, time: float, amps: float, offered_amps: float) -> ChargePhase:
        """`offered_amps` is what was on offer up to this sample."""
        if self.ceiling_amps is not None and amps > self.ceiling_amps + 1:
            self.ceiling_amps = None  # It wants more: whatever was lent comes back at once.
        seconds = time - self._recent[-1][0] if self._recent else 5.0
        if 0 <= seconds < 1:
            return self.phase
        if not 0 < seconds <= 2 * HOUR:
            self._recent, self._steady, seconds = [], [], 5.0
        is_sparse = seconds > _LAG_SECONDS / 2
        # The sample before counts too, if the car may still be following a change since then.
        since = time - _LAG_SECONDS * (1.5 if is_sparse else 1)
        self._recent = [sample for sample in self._recent if sample[0] > since]
        self._recent.append((time, amps, offered_amps))
        offers = [offer for _, _, offer in self._recent]
        allowed = min(offers)
        smooth = median_high([a for t, a, _ in self._recent if t >= time - _LAG_SECONDS / 2])
        self._phase_seconds += seconds
        self._tail_amp_hours += amps * seconds / HOUR
        self._has_drawn_on_offer = amps > IDLE_AMPS or (self._has_drawn_on_offer and allowed > 0)
        is_ignored = allowed > 0 and not self._has_drawn_on_offer
        self.ignored_seconds = self.ignored_seconds + seconds if is_ignored else 0.0
        if allowed > 0 and not is_ignored:
            is_steady_offer = max(offers) - allowed < 0.5
            self._note_plateau(time, min(smooth, allowed), allowed, is_steady_offer)
            # Between sparse samples, a moving offer may have been lower than any that is seen.
            may_be_pilot = is_sparse and not is_steady_offer and amps > IDLE_AMPS
            if not may_be_pilot or self.phase in ("tail", "done"):
                # The median lags behind a car that is still ramping up.
                self._judge(amps if amps > 1.1 * smooth else smooth, allowed, seconds)
            self._note_ceiling(amps, smooth, allowed, seconds)
        elif self.phase == "constant":
            self._enter("pilot")
        return self.phase

    def _held_amps(self, allowed: float) -> float:
        """The least that the car draws if it is the pilot that holds it."""
        return _UNDER_SHARE * (self.pilot_share or _USUAL_SHARE) * allowed

    def _note_ceiling(self, amps: float, smooth: float, allowed: float, seconds: float) -> None:
        is_under = max(amps, smooth) < min(allowed - 1.5, self._held_amps(allowed))
        self._ceiling_seconds += seconds
        if self.phase == "done" and amps <= IDLE_AMPS:
            self.ceiling_amps = 0.0
        elif smooth > IDLE_AMPS and is_under:
            self.ceiling_amps, self._ceiling_seconds = smooth, 0.0
        elif self._ceiling_seconds > _CEILING_SECONDS and self.phase != "tail":
            self.ceiling_amps = None

    def _note_plateau(self, time: float, amps: float, allowed: float, is_steady: bool) -> None:
        is_held = amps > self._held_amps(allowed)
        if self._plateau_amps > 1.02 * allowed or (is_held and not is_steady):
            self._steady, self._plateau_amps = [], 0.0
        if is_steady and (not self._steady or time - self._steady[-1][0] >= 30):
            self._steady = [bin for bin in self._steady if bin[0] > time - _PLATEAU_SECONDS]
            self._steady.append((time, amps))
            if time - self._steady[0][0] >= MINUTE and self.phase in ("constant", "pilot"):
                steady_amps = median_low([a for _, a in self._steady])
                self._plateau_amps = max(self._plateau_amps, steady_amps)
                self.full_amps = max(self.full_amps, steady_amps)
                # An offer that was lowered to fit the car says nothing of its share.
                if is_held and self.ceiling_amps is None:
                    self._shares = [*self._shares[-31:], amps / allowed]
                    self.pilot_share = max(median_high(self._shares), _LEAST_SHARE)

    def _judge(self, amps: float, allowed: float, seconds: float) -> None:
        expected = max(self._plateau_amps, min(self.full_amps, self._held_amps(allowed)))
        is_at_pilot = amps >= self._held_amps(allowed) - 0.3
        seen: ChargePhase = "pilot" if is_at_pilot else "constant"
        if amps <= IDLE_AMPS:
            seen = "done"
        elif amps < min(expected * (1 - _FALL), expected - 0.5):
            seen = "tail"
        elif self.phase == "tail" and allowed < self.tail[0][1] and amps <= self.tail[-1][1] + 1:
            seen = "tail"  # Under a low offer, a tail is hidden but not over.
        if seen == self.phase or {seen, self.phase} == {"pilot", "constant"}:
            self.phase, self._doubt_seconds = seen, 0.0
        else:
            self._doubt_seconds += seconds
            if self._doubt_seconds >= self._proof_seconds(seen, seconds):
                self._enter(seen, expected)
        if self.phase == seen == "constant" and self._plateau_amps:
            self.own_limit_amps = self.full_amps
        elif amps > (self.own_limit_amps or amps) + 1 and self.full_amps >= amps - 1:
            self.own_limit_amps = None
        if self.phase == seen == "tail" and not is_at_pilot:
            self._trace(amps)

    def _proof_seconds(self, seen: ChargePhase, interval: float) -> float:
        """The longer a tail or a rest has lasted, the longer a burst must be to end it."""
        is_rise = self.phase == "done" or (self.phase == "tail" and seen != "done")
        if is_rise:
            return min(MINUTE + self._phase_seconds - self._doubt_seconds, _PLATEAU_SECONDS / 2)
        if seen == "done":
            return 2 * MINUTE
        # One low sample may be noise, but minutes are too long to wait for a second.
        return max(_CONFIRM_SECONDS, min(1.5 * interval, 1.5 * MINUTE))

    def _enter(self, phase: ChargePhase, from_amps: float = 0) -> None:
        if phase == "tail" and not self.tail:
            self.tail, self._tail_amp_hours = (
                [(0.0, from_amps)],
                from_amps * self._doubt_seconds / HOUR,
            )
        elif phase in ("constant", "pilot"):
            self.tail = []
        self.phase, self._phase_seconds, self._doubt_seconds = phase, 0.0, 0.0

    def _trace(self, amps: float) -> None:
        """A tail does not rise, so a burst leaves no mark."""
        last_amp_hours, last_amps = self.tail[-1]
        if self._tail_amp_hours > last_amp_hours * 1.02 + 0.05 and amps <= last_amps + 1:
            self.tail.append((self._tail_amp_hours, amps))
        if len(self.tail) > _MOST_POINTS:
            del self.tail[1:-1:2]
