"""Finds the last fall of a stay's current that the car chose and the pilot did not."""

from dataclasses import dataclass

import numpy as np

from edge.common.tails import Recording
from edge.learners.tails.criteria import CLEARLY_FALLEN, RECORDED
from edge.learners.tails.preprocess import DRAWING_AMPS, Curve, preprocess
from edge.timeline import HOUR, MINUTE, Floats, Mask

_LEAST_SAMPLES = 4
_LEAST_FULL_AMPS = 2.0
# The full current lasts this long, and for one in this many of the samples with any current.
_LASTING_SECONDS, _LASTING_ONE_IN = 2 * MINUTE, 25
# The current that a tail falls from is the median of at most this long before it.
_PLATEAU_SECONDS = 2 * HOUR
# Fractions of the full current.
_TRICKLE, _NEARLY_FULL, _STILL_FULL = 0.08, 0.93, 0.99
# Full current weighs more: it is rare within a tail, while dips before one can be long.
_FULL_WEIGHT = 3
# A quicker fall is a car switching off.
_LEAST_SECONDS = 75
# Current after a longer rest is cabin heating or a top-up.
_REST_SECONDS = 15 * MINUTE
# A run with the energy of this long at full current is a charge, and not a burst.
_CHARGE_SECONDS = 20 * MINUTE
# A tail is seen to end if the recording goes on this long after it.
_END_SECONDS = 2 * MINUTE


@dataclass(frozen=True)
class Tail:
    """`taper` is the fall and `bursts` what followed it, as fractions of `full_amps`."""

    start: float
    step: float
    full_amps: float
    taper: Floats
    bursts: Floats
    has_head: bool = True
    has_end: bool = True

    @property
    def seconds(self) -> float:
        return (len(self.taper) - 0.5) * self.step

    @property
    def fractions(self) -> Floats:
        return np.concatenate([self.taper, self.bursts])


def extract_tail(recording: Recording) -> Tail | None:
    if len(recording.times) < _LEAST_SAMPLES:
        return None
    curve = preprocess(recording)
    full = _full_amps(curve)
    if full < _LEAST_FULL_AMPS:
        return None
    ends = _ends(curve, full)
    if ends is None:
        return None
    end, last = ends
    amps, free = curve.smooth[:end], ~curve.held[:end]
    fallen = _first_fallen(amps, free, full)
    if fallen is None or not _is_taper(amps[fallen:][free[fallen:]] / full, curve.step):
        return None
    plateau = amps[:fallen][amps[:fallen] >= RECORDED.fallen_amps(full)]
    full = float(np.median(plateau[-int(_PLATEAU_SECONDS / curve.step) - 1 :]))
    was_full = amps[fallen - 1] >= RECORDED.fallen_amps(full)
    has_head = was_full or amps[fallen] >= CLEARLY_FALLEN * full
    start = _last_at_full(amps, fallen, full)
    # Up to the fall, "held" says only that the car takes about all that it is offered.
    free[: fallen + 1] = True
    taper = _without_pilot(amps[start:], free[start:]) / full
    is_seen_resting = (len(curve.held) - end) * curve.step >= _END_SECONDS
    has_end = bool(is_seen_resting and free[-1] and not curve.held[end])
    bursts = curve.smooth[end:last] / full
    began = curve.start + start * curve.step
    return Tail(began, curve.step, full, taper, bursts, bool(has_head), has_end)


def _full_amps(curve: Curve) -> float:
    """The highest current that lasted."""
    active = np.sort(curve.smooth[curve.smooth > DRAWING_AMPS])
    lasting = max(2, int(_LASTING_SECONDS / curve.step), len(active) // _LASTING_ONE_IN)
    if len(active) < lasting:
        return 0.0
    return float(np.median(active[active >= _NEARLY_FULL * active[-lasting]]))


def _ends(curve: Curve, full: float) -> tuple[int, int] | None:
    """Where the charge ends, and where the bursts after it do."""
    idle = RECORDED.idle_amps(full)
    active = np.flatnonzero(curve.smooth > idle)
    # Only a rest that the car chose ends a run; a pause by the pilot does not.
    rested = np.cumsum(~curve.held & (curve.smooth <= idle)) * curve.step
    rests = np.diff(rested[active])
    runs = np.split(active, np.flatnonzero(rests) + 1)
    seconds_at_full = np.array([curve.smooth[run].sum() / full * curve.step for run in runs])
    charges = np.flatnonzero(seconds_at_full >= min(_CHARGE_SECONDS, seconds_at_full.max() / 2))
    if not len(charges):
        return None
    main = last = int(charges[-1])
    rests = rests[rests > 0]
    while last < len(rests) and rests[last] < _REST_SECONDS:
        last += 1
    # A charge that stopped at full current and soon went on had only paused.
    if main < last and curve.smooth[runs[main][-3:]].max() >= RECORDED.fallen_amps(full):
        after = curve.smooth[runs[main + 1]] / full
        main += bool(after.max() >= RECORDED.fallen_fraction and _is_taper(after, curve.step))
    return int(runs[main][-1]) + 1, int(runs[last][-1]) + 1


def _first_fallen(amps: Floats, free: Mask, full: float) -> int | None:
    """The split with the most full current before it and the most lower current after it.

    So neither a dip before the tail nor a burst within it misleads.
    """
    is_full = amps >= RECORDED.fallen_amps(full)
    is_low = free & ~is_full
    score = np.cumsum(_FULL_WEIGHT * is_full - is_low * (amps > _TRICKLE * full))
    score[: int(is_full.argmax())] = score.min() - 1
    split = int(score.argmax())
    later = np.flatnonzero(is_low[split:])
    if not len(later) or not is_full[: split + 1].any():
        return None
    fallen = split + int(later[0])
    # A car that is slow to ramp up when the pilot lets go is not yet falling.
    while fallen + 1 < len(amps) and amps[fallen + 1] > amps[fallen] > amps[fallen - 1]:
        fallen += 1
    return fallen


def _is_taper(fractions: Floats, step: float) -> bool:
    between = np.count_nonzero((fractions > _TRICKLE) & (fractions < RECORDED.fallen_fraction))
    if between < max(2, _LEAST_SECONDS / step):
        return False
    return bool(np.median(fractions[-max(1, len(fractions) // 4) :]) < CLEARLY_FALLEN)


def _last_at_full(amps: Floats, fallen: int, full: float) -> int:
    """Back from the clear fall to where it began, or to where the pilot stopped hiding it."""
    start, earliest = fallen, max(0, 2 * fallen - len(amps) - 1)
    top, bottom = _STILL_FULL * full, CLEARLY_FALLEN * full
    while start > earliest and amps[start] < top and amps[start - 1] >= bottom:
        start -= 1
    return start


def _without_pilot(amps: Floats, free: Mask) -> Floats:
    """Bridges each held span by a line as long as the car would have taken unhindered."""
    known = np.flatnonzero(free)
    lengths = np.diff(known).astype(float)
    for gap in np.flatnonzero(lengths > 1):
        left, right = known[gap], known[gap + 1]
        unhindered_amps = max((amps[left] + amps[right]) / 2, RECORDED.least_idle_amps)
        by_energy = amps[left:right].sum() / unhindered_amps
        # Some cars taper by the clock, even while held. The slope on either side tells.
        reach = right - left
        sides = (known[(known >= a) & (known <= a + reach)] for a in (left - reach, right))
        slopes = [(amps[s[0]] - amps[s[-1]]) / (s[-1] - s[0]) for s in sides if len(s) > 1]
        slope = float(np.mean(slopes)) if slopes else 0.0
        by_slope = (amps[left] - amps[right]) / slope if slope > 0 else 0.0
        lengths[gap] = max(1, min(max(by_energy, by_slope), reach))
    places = np.append(0, np.cumsum(lengths))
    return np.interp(np.arange(round(places[-1]) + 1), places, amps[known])
