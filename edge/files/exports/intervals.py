"""Values over intervals of any length, and their means over equal steps."""

from typing import NamedTuple

import numpy as np

from edge.timeline import HOUR, MINUTE, Floats, Steps

_USUAL = np.array([1, 5, 10, 15, 30, 60]) * MINUTE
_SHORTEST_RUN = 6
# Shares of all gaps: of the commonest if it is the usual one, and of that in a regular file.
_COMMON_SHARE, _REGULAR_SHARE = 0.3, 0.9


class Intervals(NamedTuple):
    starts: Floats
    lengths: Floats
    values: Floats

    def known(self) -> "Intervals":
        return Intervals(*(each[~np.isnan(self.values)] for each in self))

    def over(self, steps: Steps, *, keeps_total: bool = False) -> Floats:
        """The mean of what is known of each step; NaN where nothing is."""
        starts = self.starts
        lengths = np.minimum(np.diff(starts, append=np.inf), self.lengths)
        edges = np.append(steps.starts, steps.end)
        latest = np.maximum(np.searchsorted(starts, edges, side="right") - 1, 0)
        into_latest = np.clip(edges - starts[latest], 0, lengths[latest])

        def integral(rates: Floats) -> Floats:
            before = np.append(0, np.cumsum(rates * lengths))
            totals: Floats = before[latest] + rates[latest] * into_latest
            return np.diff(totals)

        covered = integral(np.ones(len(lengths)))
        seconds = steps.seconds if keeps_total else np.maximum(covered, 1e-9)
        # Rounding removes the running sum's noise, which would break ties between equal prices.
        return np.where(covered > 0, (integral(self.values) / seconds).round(8), np.nan)

    def step_seconds(self) -> int:
        """The shortest length that recurs, if the rest are multiples; else a usual one."""
        lengths, counts = np.unique(self.lengths, return_counts=True)
        shortest = lengths[counts >= min(3, counts.max())][0]
        if shortest in _USUAL and not (lengths % shortest).any():
            return int(shortest)
        return int(_USUAL[np.abs(np.log(_USUAL / np.median(self.lengths))).argmin()])


def usual_gap(moments: Floats) -> float:
    if len(moments) < 2:
        return HOUR
    gaps, counts = np.unique(np.diff(moments), return_counts=True)
    is_regular = counts.max() >= _COMMON_SHARE * counts.sum()
    return max(float(gaps[counts.argmax()] if is_regular else np.median(np.diff(moments))), 1)


def is_regular(moments: Floats) -> bool:
    """Whether nearly all are one usual interval apart."""
    gap = usual_gap(moments)
    return len(moments) > 2 and gap in _USUAL and (np.diff(moments) == gap).mean() >= _REGULAR_SHARE


def implied_lengths(starts: Floats) -> Floats:
    """The usual gap; but a long run of another gap is a change of interval, not missing rows."""
    gaps, lengths = np.diff(starts), np.full(len(starts), usual_gap(starts))
    firsts = np.flatnonzero(np.diff(gaps, prepend=0))
    counts = np.diff(firsts, append=len(gaps))
    is_run = (counts >= _SHORTEST_RUN) & np.isin(gaps[firsts], _USUAL)
    if not is_run.any():
        return lengths
    firsts = firsts[is_run]
    run = np.searchsorted(firsts, np.arange(len(starts)), side="right") - 1
    of_run: Floats = gaps[firsts][np.maximum(run, 0)]
    return of_run
