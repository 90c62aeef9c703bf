"""Sites on the bench that the planner's tests share."""

import numpy as np

from edge.timeline import DAY, HOUR, Steps
from tests.support.bench import Bench
from tests.support.sites import (
    EVENING,
    GRID,
)

FLAT = "[tariff]\nenergy = [{per_kwh = 0.1}]\n"
DEMAND = FLAT + "demand = [{per_kw = 15}]\n"
MORNING = EVENING - 10 * HOUR


def remember(bench, signal, by_hour):
    """Ten days of a profile, by the hour counted from 18:00."""
    steps = Steps.covering(bench.now.utc - 10 * DAY, bench.now.utc, 900)
    values = np.array([by_hour((start - EVENING) % DAY / HOUR) for start in steps.starts], float)
    bench.core.learning.signals[signal].warm(steps, values)


def home(*tables, soc=0.8, load_kw=2, **general):
    bench = Bench(*tables, GRID, **general)
    remember(bench, "load", lambda _: load_kw)
    for each in bench.site.chargers:
        bench.car(name=each.id)
    bench.battery(soc)
    bench.meter(load_kw)
    return bench


def battery_kw(bench):
    return bench.decide()["battery"].level
