"""A recording on an even grid, smoothed, with the samples that the pilot held down marked."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.common.tails import Recording
from edge.learners.tails.criteria import RECORDED
from edge.timeline import Floats, Mask

FINEST_SECONDS = 5.0
_SMOOTHING_SECONDS = 100
# Samples further apart than this many steps have a gap in the record between them.
_GAP_STEPS = 3
# Only a current above this tells of the car's full current, or of its share of the pilot.
DRAWING_AMPS = 1.0
# The car's share of the pilot is this quantile of its shares, which a tail does not pull down.
_SHARE_QUANTILE = 0.75


@dataclass(frozen=True)
class Curve:
    start: float
    step: float
    smooth: Floats
    held: Mask


def preprocess(recording: Recording) -> Curve:
    times = recording.times - recording.times[0]
    step = max(FINEST_SECONDS, float(np.median(np.diff(times))))
    grid = np.arange(round(times[-1] / step) + 1) * step
    amps = _resample(times, np.maximum(recording.amps, 0), grid, step)
    pilot = recording.pilot_amps[np.searchsorted(times, grid + step / 10, side="right") - 1]
    # Unlike a mean, a median leaves a sudden stop sudden.
    smooth = np.median(_around(amps, int(_SMOOTHING_SECONDS / 2 / step)), axis=1)
    return Curve(float(recording.times[0]), step, smooth, _held(smooth, pilot, step))


def stretch(values: Floats, count: int) -> Floats:
    """`count` evenly spaced values from the first to the last.

    >>> stretch(np.array([1.0, 0.0]), 3)
    array([1. , 0.5, 0. ])
    """
    return np.interp(np.linspace(0, len(values) - 1, count), np.arange(len(values)), values)


def non_increasing(values: Floats) -> Floats:
    """The nearest series that never rises, by pooling neighbours that do.

    >>> non_increasing(np.array([4.0, 1, 3, 0]))
    array([4., 2., 2., 0.])
    """
    means: list[float] = []
    counts: list[int] = []
    for mean in values.tolist():
        count = 1
        while means and means[-1] < mean:
            earlier = counts.pop()
            mean = (mean * count + means.pop() * earlier) / (count + earlier)
            count += earlier
        means.append(mean)
        counts.append(count)
    return np.repeat(means, counts)


def _resample(times: Floats, amps: Floats, grid: Floats, step: float) -> Floats:
    cells = np.rint(times / step).astype(int)
    counts = np.bincount(cells, minlength=len(grid))
    means = np.bincount(cells, amps, len(grid)) / np.maximum(counts, 1)
    # A line drawn across a gap in the record would look like a taper.
    before = np.searchsorted(times, grid, side="right") - 1
    in_gap = np.diff(times, append=np.inf)[before] > _GAP_STEPS * step
    between = np.where(in_gap, amps[before], np.interp(grid, times, amps))
    return np.where(counts > 0, means, between)


def _held(amps: Floats, pilot: Floats, step: float) -> Mask:
    offered = np.isfinite(pilot) & (pilot > 0) & (amps > DRAWING_AMPS)
    shares = amps[offered] / pilot[offered]
    share = RECORDED.pilot_share(float(np.quantile(shares, _SHARE_QUANTILE))) if len(shares) else 1
    # Cars answer late, and the two series are seldom stamped by one clock.
    lowest = _around(pilot, int(np.ceil(RECORDED.response_seconds / step))).min(axis=1)
    held: Mask = amps >= RECORDED.free_amps(lowest, share)
    return held


def _around(values: Floats, reach: int) -> Floats:
    return sliding_window_view(np.pad(values, reach, mode="edge"), 2 * reach + 1)
