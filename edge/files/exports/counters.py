"""A meter's running total, as the energy between its readings."""

import numpy as np

from edge.timeline import Floats

_LONGEST_DIP = 50
# A counter falls in at most this share of its changes, and is this many usual rises from zero.
_MOST_FALLS, _FAR_RISES = 0.15, 50
# So many rises raise a doubt, prove a counter far from zero, and prove one that never falls.
_SOME_RISES, _MANY_RISES, _UNBROKEN_RISES = 6, 12, 48
# A dip is over once this share of it is regained.
_RECOVERED_SHARE = 0.1


def is_counter(values: Floats) -> bool | None:
    """None where the values could be either a counter or the energy of each interval."""
    changes = np.diff(values)
    rises, falls = changes[changes > 0], np.count_nonzero(changes < 0)
    if not len(rises) or falls > _MOST_FALLS * (len(rises) + falls):
        return False
    is_far_from_zero = np.median(values) > _FAR_RISES * np.median(rises)
    if len(rises) >= _MANY_RISES and (
        is_far_from_zero or (not falls and len(rises) >= _UNBROKEN_RISES)
    ):
        return True
    return None if is_far_from_zero or len(rises) >= _SOME_RISES else False


def increments(moments: Floats, totals: Floats) -> tuple[Floats, Floats, list[str]]:
    """The sound readings' times, the energy from each to the next, and remarks."""
    is_sound = np.ones(len(totals), bool)
    for at in np.flatnonzero(np.diff(totals) < 0) + 1:
        before, low = totals[at - 1], totals[at]
        if not is_sound[at]:
            continue
        if at > 1 and is_sound[at - 2] and 0 < totals[at - 2] <= low:
            is_sound[at - 1] = False
            continue
        # After a reset a counter climbs; after a glitch it leaps back to where it was.
        later = totals[at : at + _LONGEST_DIP]
        recovered = np.flatnonzero(later > low + _RECOVERED_SHARE * (before - low))
        if len(recovered) and later[recovered[0]] >= before:
            is_sound[at : at + recovered[0]] = False
    moments, totals = moments[is_sound], totals[is_sound]
    energy = np.diff(totals)
    fell = energy < 0
    # A replaced meter may start anywhere, and then the energy across the change is unknown.
    is_from_zero = totals[1:] <= np.minimum(2 * energy.max(initial=0), totals[:-1] / 2)
    energy[fell] = np.where(is_from_zero, totals[1:], np.nan)[fell]
    counts = {"stray readings dropped": (~is_sound).sum(), "resets": fell.sum()}
    return moments, energy, [f"{label}: {count}" for label, count in counts.items() if count]
