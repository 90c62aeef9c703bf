"""A running mean that forgets."""

from river import stats


class FadingMean(stats.Mean):
    """The plain mean until `memory` samples have come, and an exponential one from then on.

    river's EWMean would instead give its first sample the weight of a whole memory.

    >>> mean = FadingMean(memory=2)
    >>> for value in (8, 0, 0):
    ...     mean.update(value)
    >>> mean.get()
    2.0
    """

    def __init__(self, memory: float) -> None:
        super().__init__()
        self.memory = memory

    def update(self, x: float, w: float = 1.0) -> None:
        self.n = min(self.n, max(self.memory - w, 0))
        super().update(x, w)
