"""What the cars of each product have cost and paid: Clairand's equations 5 to 13."""

from collections.abc import Iterable
from math import inf

from msgspec import Struct, field

from edge.controllers.plan import StepCosts
from edge.controllers.state.stays import Stay
from edge.messages import ProductCosts, Quote
from edge.timeline import HOUR

_NO_PRODUCT = "none"


class ProductAccount(Struct):
    kwh: float = 0.0
    cost: float = 0.0
    over_kwh: float = 0.0
    penalty: float = 0.0
    revenue: float = 0.0

    def report(self) -> ProductCosts:
        per_kwh = (self.cost + self.penalty) / self.kwh if self.kwh > 0 else 0.0
        figures = self.kwh, self.cost, self.over_kwh, self.penalty, self.revenue, per_kwh
        return ProductCosts(*(round(figure, 5) for figure in figures))


class Ledger(Struct):
    """Energy is entered as it is measured, and priced when its step is closed."""

    accounts: dict[str, ProductAccount] = {}
    open_kwh: dict[str, float] = {}
    # None under a strategy that keeps no accounts.
    step_costs: StepCosts | None = field(default=None, name="terms")
    since: float | None = None
    closed: float | None = None

    def count(self, stay: Stay) -> None:
        if self.step_costs:
            self.enter(stay.delivered_kwh - stay.booked_kwh, stay.quote)
            stay.booked_kwh = stay.delivered_kwh

    def enter(self, kwh: float, quote: Quote | None) -> None:
        if kwh:
            name = quote.product if quote else _NO_PRODUCT
            self.open_kwh[name] = self.open_kwh.get(name, 0.0) + kwh
            account = self.accounts.setdefault(name, ProductAccount())
            account.revenue += kwh * quote.per_kwh if quote else 0.0

    def begin_step(self, stays: Iterable[Stay], utc: float, step_seconds: int) -> None:
        """Close the last step, if a new one has begun."""
        start = utc // step_seconds * step_seconds
        if self.step_costs and start != self.closed:
            for stay in stays:
                self.count(stay)
            # After an outage the energy is that of all the time away, and not of one step.
            seconds = step_seconds if self.closed is None else start - self.closed
            self.close(self.step_costs, max(seconds, step_seconds) / HOUR)
            self.since = self.since or self.closed or start - step_seconds
        self.closed = start

    def close(self, step_costs: StepCosts, hours: float) -> None:
        """The products share what passed the ceiling as they shared the step's energy."""
        total_kwh = sum(self.open_kwh.values())
        room_kwh = inf if step_costs.room_kw is None else max(step_costs.room_kw, 0) * hours
        over_share = 1 - room_kwh / total_kwh if total_kwh > room_kwh else 0.0
        for name, kwh in self.open_kwh.items():
            account = self.accounts[name]
            account.kwh += kwh
            account.cost += kwh * step_costs.per_kwh
            account.over_kwh += kwh * over_share
            account.penalty += kwh * over_share * step_costs.penalty_per_kwh
        self.open_kwh = {}

    def report(self) -> dict[str, ProductCosts]:
        return {name: account.report() for name, account in sorted(self.accounts.items())}
