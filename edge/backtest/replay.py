"""Drives the core through a scenario, step by step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edge.backtest.scenario import Scenario
from edge.backtest.world import Messages, World
from edge.controllers.core import Core
from edge.controllers.optimisation.programme import Unsolved
from edge.controllers.plan import Strategy
from edge.errors import Refusal
from edge.files.templates import read_templates
from edge.learners.habits import Arrival
from edge.timeline import DAY, Now, Steps

# The far leads of the forecasters take months to settle.
_POWER_HISTORY = 120 * DAY


class ScheduleRow(NamedTuple):
    step: int
    id: str
    power_kw: float


def replay(
    scenario: Scenario, strategy: Strategy, on_step: Callable[[], None] = lambda: None
) -> list[ScheduleRow]:
    steps, world = scenario.steps, World(scenario)
    core = Core(world.site, Now(steps.start, steps.start))
    _warm_start(core, scenario)

    def hear(messages: Messages) -> None:
        for topic, message in messages:
            try:
                core.observe(topic, message, now)
            except Refusal:
                continue

    trace = []
    for step, utc in enumerate(range(steps.start, steps.end, steps.seconds)):
        now = Now(utc, utc)
        hear(world.messages(step))
        plan_request = core.ask(now)
        try:
            core.adopt(plan_request, strategy.plan(plan_request.snapshot))
        except Unsolved:
            core.adopt(plan_request, None)
        trace += [ScheduleRow(step, *power) for power in world.obey(step, core.command(now))]
        hear(world.responses(step))
        on_step()
    return trace


def _warm_start(core: Core, scenario: Scenario) -> None:
    start = scenario.steps.start
    for name, samples in (("load", scenario.load), ("solar", scenario.pv)):
        if stream := core.learning.signals.get(name):
            count = _POWER_HISTORY // stream.seconds
            steps = Steps((start // stream.seconds - count) * stream.seconds, stream.seconds, count)
            stream.warm(steps, samples.over(steps) if samples else np.zeros(count))
    core.uptakes.load(read_templates(scenario.site.strategy.tail_templates))
    for stay in sorted(scenario.earlier_stays, key=lambda stay: stay.departure):
        departure, kwh = stay.departure, stay.energy_kwh
        stated = stay.stated or (departure, kwh)
        arrival = Arrival(stay.arrival, stay.charger, stay.vehicle, *stated)
        core.recall(arrival, departure, kwh)
    core.past_stays.sort(key=lambda stay: stay.arrival)
