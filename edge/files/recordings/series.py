"""One stay's samples, put in order and checked."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from edge.common.tails import Recording
from edge.errors import InputError
from edge.timeline import DAY, Floats

MAX_SAMPLES = 20_000_000
_MAX_DAYS = 31
_MAX_AMPS = 5000


def make_recording(
    path: Path, name: str, times: ArrayLike, amps: ArrayLike, pilot: tuple[ArrayLike, ArrayLike]
) -> Recording:
    """`pilot` has times of its own, and each of its values holds until the next."""
    moments, currents = _known(times, amps)
    pilot_moments, offers = _known(*pilot)
    place = f'{path}, session "{name[:40]}"'
    if len(moments) and moments[-1] - moments[0] > _MAX_DAYS * DAY:
        raise InputError(f"{place}: its times span more than {_MAX_DAYS} days")
    if len(moments) and np.abs(currents).max() > _MAX_AMPS:
        raise InputError(f"{place}: has a current over {_MAX_AMPS:,} A; check the column's unit")
    # A logger that has no pilot to record may write zeros.
    if not offers.any():
        return Recording(name, moments, currents, np.full(len(moments), np.inf))
    latest = np.maximum(np.searchsorted(pilot_moments, moments, side="right") - 1, 0)
    return Recording(name, moments, currents, np.maximum(offers[latest], 0))


def grid_size(recording: Recording) -> float:
    """Its samples with the gaps filled, which is what the work depends on."""
    gaps = np.diff(recording.times)
    return float(gaps.sum() / max(5, np.median(gaps))) if len(gaps) else 1


def _known(times: ArrayLike, values: ArrayLike) -> tuple[Floats, Floats]:
    """Without missing values; of two at one time, the later in the file."""
    numbers = np.asarray(values, float)[::-1]
    is_known = ~np.isnan(numbers)
    moments, firsts = np.unique(np.asarray(times, float)[::-1][is_known], return_index=True)
    return moments, numbers[is_known][firsts]
