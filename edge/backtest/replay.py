"""Drives the core through a scenario, step by step."""

from collections.abc import Callable
from typing import NamedTuple

from edge.backtest.history import warm_up
from edge.backtest.scenario import Scenario
from edge.backtest.world import Messages, World
from edge.controllers.core import Core
from edge.controllers.optimisation.programme import Unsolved
from edge.controllers.plan import Strategy
from edge.errors import Refusal
from edge.timeline import Now


class ScheduleRow(NamedTuple):
    step: int
    id: str
    power_kw: float


def replay(
    scenario: Scenario, strategy: Strategy, on_step: Callable[[], None] = lambda: None
) -> list[ScheduleRow]:
    steps, world = scenario.steps, World(scenario)
    core = Core(world.site, Now(steps.start, steps.start))
    warm_up(core, scenario)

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
