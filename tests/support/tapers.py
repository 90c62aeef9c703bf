"""Generated currents of cars that taper."""

import numpy as np

from edge.learners.tails.detector import TailDetector

SHAPES = {
    "linear": lambda x: 1 - x,
    "exponential": lambda x: np.exp(-2.5 * x),
    "concave": lambda x: 1 - x**2,
    "stepped": lambda x: 0.75 - np.floor(3 * x) / 4,
}


def curve(shape, tail_seconds, full=30):
    """An hour at full current, the tail, and half an hour's rest, every 5 s."""
    x = np.arange(0, tail_seconds, 5) / tail_seconds
    return np.concatenate([np.full(720, 1.0), SHAPES[shape](x), np.zeros(360)]) * full


def watched(amps, offers=32, noise=0.0, seed=0):
    offers = np.broadcast_to(offers, amps.shape)
    amps = amps * (1 + noise * np.random.default_rng(seed).normal(size=len(amps)))
    watch = TailDetector()
    samples = enumerate(zip(amps.tolist(), offers.tolist(), strict=True))
    return watch, [watch.learn_one(5 * n, drawn, offer) for n, (drawn, offer) in samples]
