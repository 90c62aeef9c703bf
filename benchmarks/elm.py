"""FL-AELM at 50 neurons: time and error over a million samples with faults and a new level."""

import time

import numpy as np

from edge.learners.elm.model import Elm
from tests.support.streams import NOISE, troubled_stream

SAMPLES = 1_000_000
TENTH = SAMPLES // 10


def main() -> None:
    model, errors, seconds = Elm(neurons=50), np.empty(SAMPLES), 0.0
    stream = troubled_stream(SAMPLES)
    for first in range(0, SAMPLES, 10_000):
        batch = [next(stream) for _ in range(10_000)]
        began = time.process_time()
        for index, (x, y) in enumerate(batch, first):
            errors[index] = model.predict_one(x) - y
            model.learn_one(x, y)
        seconds += time.process_time() - began
        assert np.isfinite(model.recursion.p).all()
    rmse = np.sqrt(np.nanmean(errors.reshape(-1, TENTH) ** 2, axis=1))
    print(f"predict and learn: {seconds / SAMPLES * 1e6:.0f} µs of CPU a sample")
    print(f"RMSE by tenth, with noise of {NOISE}: {' '.join(f'{value:.3f}' for value in rmse)}")
