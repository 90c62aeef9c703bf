"""Gives the learners what they would have seen before a backtest's window."""

import numpy as np

from edge.backtest.scenario import Scenario
from edge.controllers.core import Core
from edge.controllers.plan import PastStay
from edge.files.templates import read_templates
from edge.timeline import DAY, Steps

_POWER_HISTORY = 60 * DAY


def warm_up(core: Core, scenario: Scenario) -> None:
    start = scenario.steps.start
    for name, samples in (("load", scenario.load), ("solar", scenario.pv)):
        if stream := core.learning.signals.get(name):
            count = _POWER_HISTORY // stream.seconds
            steps = Steps((start // stream.seconds - count) * stream.seconds, stream.seconds, count)
            stream.warm(steps, samples.over(steps) if samples else np.zeros(count))
    core.cars.load(read_templates(scenario.site.strategy.tail_templates))
    max_kw = {charger.id: charger.max_kw for charger in scenario.site.chargers}
    core.past_stays = [
        PastStay(stay.arrival, stay.departure, stay.energy_kwh, max_kw[stay.charger], stay.charger)
        for stay in scenario.earlier_sessions
    ]
