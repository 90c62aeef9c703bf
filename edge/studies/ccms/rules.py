"""Which steps of a stay each rule charges in. As in the paper, a step's price is known in it."""

from collections.abc import Sequence

import numpy as np

from edge.controllers.optimisation.cheapest import cheapest_steps
from edge.learners.price.adjuster import RtpAdjuster
from edge.messages import Verdict
from edge.timeline import Floats


def verdicts_on(prices: Floats) -> list[Verdict]:
    adjuster, verdicts = RtpAdjuster(), []
    for step, price in enumerate(prices.tolist()):
        adjuster.learn_one(price)
        verdicts.append(adjuster.predict_one(price, step / len(prices)))
    return verdicts


def cheapest(prices: Floats, needed: int) -> Floats:
    return cheapest_steps(prices, np.ones(len(prices)), needed)


def dropping(schedule: Floats, verdicts: Sequence[Verdict], needed: int) -> Floats:
    """The paper's adjuster: low outliers are added until the car is full, and high ones lost.

    >>> dropping(np.array([0.0, 1, 1, 0]), ["usual", "high", "usual", "usual"], 2)
    array([0., 0., 1., 0.])
    """
    chosen = np.array(
        [
            verdict == "low" or (verdict == "usual" and is_scheduled)
            for is_scheduled, verdict in zip(schedule.tolist(), verdicts, strict=True)
        ],
        dtype=np.float64,
    )
    chosen[chosen.cumsum() > needed] = 0
    return chosen


def cheaper_later(forecast: Floats) -> list[int]:
    """For each step, how many of those after it are forecast to cost less."""
    counts: list[int] = np.triu(forecast < forecast[:, None]).sum(axis=1).tolist()
    return counts


def making_up(cheaper: Sequence[int], verdicts: Sequence[Verdict], needed: int) -> Floats:
    """`ccms-adjusted`, which schedules again at each step.

    A step is in its own new schedule if the better ones after it cannot hold what is still needed.

    >>> making_up(cheaper_later(np.array([4.0, 1, 2, 3])), ["usual", "high", "usual", "usual"], 2)
    array([0., 0., 1., 1.])
    """
    chosen, last = np.zeros(len(verdicts)), len(verdicts) - 1
    for step, verdict in enumerate(verdicts):
        better = cheaper[step] if verdict == "usual" else last - step if verdict == "high" else 0
        if better < needed:
            chosen[step] = 1
            needed -= 1
    return chosen
