"""The figures of a report: each strategy's power and monthly bills, and a typical day."""

from dataclasses import dataclass

import numpy as np

from edge.backtest.outcome import Outcome, operation_in
from edge.backtest.replay import ScheduleRow
from edge.backtest.scenario import Scenario
from edge.controllers.accounting.baseline import Operation
from edge.timeline import DAY, HOUR, MINUTE, Floats, stamp

_FINEST_SLOT = 30 * MINUTE


@dataclass(frozen=True)
class Course:
    """What the grid's meter would have seen under one way of running the site."""

    name: str
    net_kw: Floats
    monthly_bills: dict[str, float]


def usual_strategies(scenario: Scenario) -> list[str]:
    """The site's own, a simple rule that suits the site, and the bound on them all."""
    site = scenario.site
    names = [site.strategy.name, "planner"]
    if scenario.stays and site.tariff.market:
        names.append("ccms")
    if site.batteries and site.tariff.demand:
        names.append("peak-shaver")
    return [*(name for name in dict.fromkeys(names) if name != "hindsight"), "hindsight"]


def course_by_itself(scenario: Scenario) -> Course:
    return _course(scenario, "hardware by itself", scenario.by_itself)


def course_of(scenario: Scenario, outcome: Outcome, trace: list[ScheduleRow]) -> Course:
    return _course(scenario, outcome.strategy, operation_in(scenario, trace))


class TypicalDay:
    """Means by the time on the site's wall clock."""

    def __init__(self, scenario: Scenario) -> None:
        steps, zone = scenario.steps, scenario.site.zone
        seconds = max(steps.seconds, _FINEST_SLOT)
        times = (stamp(start, zone) for start in steps.starts.tolist())
        self._slots = np.array([(t.hour * HOUR + t.minute * MINUTE) // seconds for t in times])
        self._counts = np.bincount(self._slots, minlength=DAY // seconds)

    def of(self, values: Floats) -> Floats:
        totals = np.bincount(self._slots, values, len(self._counts))
        return np.where(self._counts > 0, totals / np.maximum(self._counts, 1), np.nan)


def _course(scenario: Scenario, name: str, operation: Operation) -> Course:
    bills = {
        month.name: bill.total for month, bill in scenario.bill_inputs.monthly_bills(operation)
    }
    return Course(name, scenario.base_kw + operation.controlled_kw, bills)
