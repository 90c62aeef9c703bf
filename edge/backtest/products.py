"""A backtest's costs by product, and whether its quotes were kept."""

from collections import defaultdict
from dataclasses import dataclass

from edge.backtest.replay import ScheduleRow
from edge.backtest.scenario import Scenario
from edge.controllers.plan import Plan, Snapshot, StepCosts, Strategy
from edge.controllers.strategies.aggregator.ledger import Ledger
from edge.messages import ProductCosts, Quote

_NOTABLE_KWH = 0.01


@dataclass(frozen=True)
class Products:
    costs: dict[str, ProductCosts]
    quotes: int
    quotes_missed: int
    # Of what was quoted, the energy that had not come by the finish.
    late_kwh: float


class Witness:
    """A strategy that notes what another one quotes, and the costs of each step."""

    def __init__(self, strategy: Strategy, scenario: Scenario) -> None:
        self._strategy, self._scenario = strategy, scenario
        self._step_costs: dict[int, StepCosts] = {}
        self._quotes: dict[str, Quote] = {}

    def plan(self, snapshot: Snapshot) -> Plan:
        plan, scenario = self._strategy.plan(snapshot), self._scenario
        if plan.step_costs:
            step = scenario.steps.index(snapshot.now)
            self._step_costs[step] = plan.step_costs
            for stay in scenario.stays if plan.quotes else ():
                if stay.charger in plan.quotes and stay.arrival <= snapshot.now < stay.departure:
                    self._quotes[stay.id] = plan.quotes[stay.charger]
        return plan

    def products(self, trace: list[ScheduleRow]) -> Products | None:
        """At the prices that were billed. None for a strategy that keeps no accounts."""
        if not self._step_costs:
            return None
        scenario, steps = self._scenario, self._scenario.steps
        prices = scenario.rates.import_prices(steps, scenario.market_per_kwh)
        stays = {stay.id for stay in scenario.stays}
        by_step = defaultdict(list)
        for row in trace:
            if row.id in stays:
                by_step[row.step].append(row)
        ledger, step_costs = Ledger(), StepCosts(0, None, 0)
        late_kwh = {name: quote.energy_kwh for name, quote in self._quotes.items()}
        for step, rows in by_step.items():
            for _, name, power_kw in rows:
                quote = self._quotes.get(name)
                ledger.enter(power_kw * steps.hours, quote)
                if quote and step < steps.index(quote.finish.timestamp() + steps.seconds - 1):
                    late_kwh[name] -= power_kw * steps.hours
            step_costs = self._step_costs.get(step, step_costs)
            ledger.close(step_costs._replace(per_kwh=float(prices[step])), steps.hours)
        missed = [kwh for kwh in late_kwh.values() if kwh > _NOTABLE_KWH]
        return Products(ledger.report(), len(late_kwh), len(missed), float(sum(missed)))
