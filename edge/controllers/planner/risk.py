"""What it costs to keep a car waiting when its departure is only guessed."""

import numpy as np

from edge.controllers.plan import Car, Situation
from edge.controllers.planner.costs import Costs
from edge.site.model import Site
from edge.timeline import HOUR, Floats

# A wait that is just as sure as the site asks must save this share of a typical price.
_WORTH = 0.1
# Twice the risk must save nearly three times as much.
_AVERSION = 1.5
# A demand charge is taken to be spread over this many hours of charging.
_DEMAND_HOURS = 200
# No saving is worth more, and the programme's numbers stay in scale.
_MOST_PRICES = 20


def risk_per_kwh(site: Site, car: Car, situation: Situation, costs: Costs) -> Floats:
    """For each step, from the chance that a kWh put off until then is never delivered.

    The chance is worked out again as the car draws. Brief stays take little, so they drop out of
    the spread once the first kWh are in, and the rest can then wait.
    """
    steps, spread = situation.steps, car.spread
    if spread is None:
        return np.zeros(steps.count)
    # A car that takes more than is planned needs the time for that as well.
    ends = spread.departures - (spread.kwh - car.remaining_kwh) / car.max_kw * HOUR
    missed_from = ((ends - steps.start) // steps.seconds).clip(1, steps.count).astype(int)
    chance = np.bincount(missed_from, spread.chances, steps.count + 1)[:-1].cumsum()
    per_kw = costs.demand * sum(charge.per_kw for charge in site.tariff.demand)
    tolerated = max(1 - site.learners.certainty, 1e-6)
    prices = np.minimum(_WORTH * (chance / tolerated) ** _AVERSION, _MOST_PRICES)
    risk: Floats = prices * (costs.scale + per_kw / _DEMAND_HOURS)
    return risk
