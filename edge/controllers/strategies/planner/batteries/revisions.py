"""Doubts a sudden rise in the forecast before a peak is raised on it.

A load that comes half an hour early looks like one that is higher and will stay so. A raised peak
is paid for all month, while waiting to see costs only a little stored energy. It costs more if a
car leaves soon, since that has little time left in which to catch up.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from edge.controllers.plan import Snapshot
from edge.timeline import HOUR, Floats, Steps

_MEMORY = HOUR
_DOUBTED_SHARE = 0.75
_SOON = 4 * HOUR


class Revisions:
    def __init__(self) -> None:
        self._earlier: deque[tuple[Steps, Floats]] = deque()

    def tempered(self, snapshot: Snapshot) -> Snapshot:
        """With most of the last hour's rise in the forecast taken out of its load."""
        steps, earlier, base_kw = snapshot.steps, self._earlier, snapshot.base_kw
        if earlier and earlier[-1][0].start > steps.start:
            earlier.clear()  # The clock was set back.
        if not earlier or earlier[-1][0].start < steps.start:
            earlier.append((steps, base_kw))
        while earlier[0][0].start < steps.start - _MEMORY:
            earlier.popleft()
        then, then_kw = earlier[0]
        then_kw = then_kw[then.index(steps.start) :][: steps.count]
        rise_kw, ahead = np.zeros(steps.count), slice(1, len(then_kw))
        rise_kw[ahead] = np.maximum(base_kw[ahead] - then_kw[ahead] - _pressing_kw(snapshot), 0)
        return replace(snapshot, load=snapshot.load.shifted(-_DOUBTED_SHARE * rise_kw))


def _pressing_kw(snapshot: Snapshot) -> float:
    """The mean power that is needed by the cars that leave soon."""
    return sum(
        car.remaining_kwh * HOUR / max(seconds, snapshot.steps.seconds)
        for car in snapshot.cars
        if (seconds := car.departure - snapshot.now) < _SOON
    )
