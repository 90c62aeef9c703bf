"""Several series of a file as one, with import and export kept apart."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge.common.units import KWH
from edge.errors import InputError
from edge.files.exports.choice import SignedChannel
from edge.files.exports.reading import Reading
from edge.timeline import DAY, Floats, Steps

_MAX_YEARS = 20


class Flows(NamedTuple):
    starts: Floats
    seconds: float
    # The file's own interval, which `seconds` may divide.
    row_seconds: float
    net: Floats
    # What flowed both ways within each interval; None unless the file lists its exports.
    counterflow: Floats | None


def summed(
    path: Path, terms: list[SignedChannel], readings: list[Reading], gaps: str | None
) -> Flows:
    starts, seconds, means = _on_common_steps(path, readings, fills_gaps=gaps == "zero")
    signs = np.array([term.sign for term in terms])
    # Some files write exports as negative numbers.
    is_negative = ~(means > 0).any(axis=1)
    is_export = np.array([t.channel.role == "export" for t in terms]) & (is_negative | (signs < 0))
    signs[is_export & is_negative] = 1
    signed = np.nan_to_num(means) * signs[:, None]
    # Meters often leave out the exports of intervals that have none, and the idle register.
    leads = [term.sign == terms[0].sign for term in terms]
    known = ~np.isnan(means[leads]).all(axis=0) | signed.any(axis=0) | (gaps == "zero")
    net, counterflow = signed.sum(axis=0)[known], None
    if is_export.any() and not is_export.all():
        exported = -signed[is_export].sum(axis=0)[known]
        counterflow = np.minimum(net + exported, exported).clip(0)
    row_seconds = max(float(np.median(each.intervals.lengths)) for each in readings)
    return Flows(starts[known], seconds, row_seconds, net, counterflow)


def _on_common_steps(
    path: Path, readings: list[Reading], *, fills_gaps: bool
) -> tuple[Floats, float, Floats]:
    """The steps' starts and length, and a row of means for each series."""
    series = [reading.intervals for reading in readings]
    start = min(
        reading.span[0] if fills_gaps else reading.intervals.starts[0] for reading in readings
    )
    end = max(each.starts[-1] + each.lengths[-1] for each in series)
    if fills_gaps:
        end = max(reading.span[1] for reading in readings)
    if end - start > _MAX_YEARS * 366 * DAY:
        raise InputError(f"{path}: its times span more than {_MAX_YEARS} years")
    starts, lengths, _ = series[0]
    are_alike = all(
        np.array_equal(each.starts, starts) and (each.lengths == lengths[0]).all()
        for each in series
    )
    if are_alike and not fills_gaps:
        return starts, float(lengths[0]), np.array([each.values for each in series])
    steps = Steps.covering(start, end, min(each.step_seconds() for each in series))
    means = [each.intervals.over(steps, keeps_total=each.unit in KWH) for each in readings]
    return steps.starts, steps.seconds, np.array(means)
