"""A finish time that can be kept, and a price, for each car that has named a product."""

from dataclasses import replace
from math import ceil

import numpy as np

from edge.controllers.optimisation.costs import Costs
from edge.controllers.optimisation.programme import SOLVER_SECONDS, Solver
from edge.controllers.plan import Car, Snapshot
from edge.controllers.state.stays import MET_KWH
from edge.controllers.strategies.aggregator.model import QuotedModel
from edge.controllers.strategies.planner.peaks import MonthlyPeaks
from edge.messages import Quote
from edge.site.model import Site
from edge.tariffs.rates import Rates
from edge.timeline import HOUR, Floats, stamp


class Quoter:
    def __init__(self, site: Site, rates: Rates, peaks: MonthlyPeaks) -> None:
        self._site, self._rates, self._peaks = site, rates, peaks

    def quotes(self, snapshot: Snapshot, limit_kw: Floats, prices: Floats) -> dict[str, Quote]:
        cars = [car for car in snapshot.cars if car.order and car.order.finish is None]
        if not cars:
            return {}
        hoped = {car.id: self._product_finish(car, snapshot) for car in cars}
        # Only what is possible matters here, so prices are flat, and no battery is counted on.
        flat = Costs(np.ones(snapshot.steps.count), np.zeros(snapshot.steps.count), limit_kw, 0)
        alone = replace(snapshot, batteries=[])
        model = QuotedModel(self._site, self._rates, alone, flat, self._peaks, hoped=hoped)
        solution, steps, quotes = Solver(SOLVER_SECONDS).solve(model), snapshot.steps, {}
        for car in cars:
            variables, finish = model.cars[car.id], hoped[car.id]
            used = np.flatnonzero(solution[variables.power] * steps.hours > MET_KWH)
            if len(used) and (end := steps.start + (int(used[-1]) + 1) * steps.seconds) > finish:
                # Cars that share a limit take turns at their least currents, which may cost a step.
                finish = min(end + steps.seconds, car.departure)
            shortfall_kwh = float(solution[variables.shortfall][0])
            quotes[car.id] = self._quote(car, finish, shortfall_kwh, snapshot, prices)
        return quotes

    def _product_finish(self, car: Car, snapshot: Snapshot) -> float:
        """Equation 3, to the end of a step; no faster than the car, no later than its driver."""
        assert car.order
        hours = self._site.aggregator.hours(car.order.product, car.remaining_kwh)
        finish = snapshot.now + max(hours, car.remaining_kwh / car.max_kw) * HOUR
        seconds = snapshot.steps.seconds
        return min(ceil(finish / seconds - 1e-6) * seconds, car.departure)

    def _quote(
        self, car: Car, finish: float, shortfall_kwh: float, snapshot: Snapshot, prices: Floats
    ) -> Quote:
        assert car.order
        settings = self._site.aggregator.of(car.order.product)
        kwh = max(car.remaining_kwh - shortfall_kwh, 0)
        per_kwh = settings.per_kwh
        if per_kwh is None:
            most_kwh = car.max_kw * snapshot.steps.hours_between(snapshot.now, finish)
            per_kwh = _least_per_kwh(prices, most_kwh, kwh) + settings.markup_per_kwh
        return Quote(
            time=stamp(snapshot.now),
            product=car.order.product,
            finish=stamp(finish + car.order.tail_seconds),
            energy_kwh=round(kwh, 3),
            per_kwh=round(per_kwh, 5),
            price=round(per_kwh * kwh, 2),
            currency=self._site.tariff.currency,
            shortfall_kwh=round(shortfall_kwh, 3),
        )


def _least_per_kwh(prices: Floats, most_kwh: Floats, kwh: float) -> float:
    """The mean price of the cheapest steps that hold the energy: more time never costs more."""
    order = np.argsort(prices, kind="stable")
    taken = np.diff(np.minimum(most_kwh[order].cumsum(), kwh), prepend=0)
    return float(prices[order] @ taken / taken.sum() if taken.any() else prices[0])
