"""Gives the learners what they would have seen before a backtest's window."""

import numpy as np

from edge.backtest.scenario import Scenario
from edge.controllers.core import Core
from edge.files.templates import read_templates
from edge.learners.habits import Arrival
from edge.timeline import DAY, Steps

_POWER_HISTORY = 60 * DAY


def warm_up(core: Core, scenario: Scenario) -> None:
    start = scenario.steps.start
    for name, samples in (("load", scenario.load), ("solar", scenario.pv)):
        if stream := core.learning.signals.get(name):
            count = _POWER_HISTORY // stream.seconds
            steps = Steps((start // stream.seconds - count) * stream.seconds, stream.seconds, count)
            stream.warm(steps, samples.over(steps) if samples else np.zeros(count))
    core.uptakes.load(read_templates(scenario.site.strategy.tail_templates))
    for session in sorted(scenario.earlier_sessions, key=lambda session: session.departure):
        departure, kwh = session.departure, session.energy_kwh
        stated = session.stated or (departure, kwh)
        arrival = Arrival(session.arrival, session.charger, session.vehicle, *stated)
        core.recall(arrival, departure, kwh)
    core.past_stays.sort(key=lambda stay: stay.arrival)
