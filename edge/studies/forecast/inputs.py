"""The inputs of tables 2.1 and 2.4, for any regression, as they stood when a forecast was due."""

from collections.abc import Iterator
from math import isnan, tau
from typing import NamedTuple

import numpy as np

from edge.learners.forecaster import Surroundings
from edge.learners.power.forecaster import SIGNALS
from edge.learners.power.leads import persistence
from edge.learners.power.signals.almanac import SATURDAY
from edge.learners.power.signals.base import Expected
from edge.studies.forecast.dataset import Dataset
from edge.timeline import Floats, Steps


class Features(NamedTuple):
    """A row for each lead. A regression is to find what must be added to `guess`."""

    inputs: Floats
    guess: Floats
    # Zero where the answer is certain to be zero, as for solar at night.
    scale: Floats


def features(dataset: Dataset, leads: list[int], stop: int) -> Iterator[Features]:
    """One for each step after the first and before `stop`, from the values before that step."""
    surroundings, seconds = Surroundings(), dataset.steps.seconds
    signal = SIGNALS[dataset.kind](dataset.site, seconds, surroundings)
    rows = np.array(leads) - 1
    lasting = persistence(np.array(leads), seconds)
    missed = 0
    for index in range(stop - 1):
        dataset.reveal(index, surroundings)
        step, value = Steps(dataset.start_of(index), seconds, 1), dataset.values[index]
        if isnan(value):
            missed += 1
        else:
            value = max(value, signal.least)
            signal.learn(step, value, signal.expect(step), missed)
            missed = 0
        ahead = Steps(step.end, seconds, leads[-1])
        expected = Expected(*(column[rows] for column in signal.expect(ahead)))
        hints = signal.inputs(expected, signal.recent[None])
        slot, weekday = (column[rows] for column in signal.almanac.calendar(ahead))
        angle, sun = tau / signal.per_day * slot, signal.almanac.sun(ahead)[rows]
        context = np.array([expected.usual, sun, np.sin(angle), np.cos(angle), weekday >= SATURDAY])
        guess = expected.usual + lasting * hints[:, 0]
        yield Features(np.concatenate([hints, context.T], axis=1), guess, expected.scale)
