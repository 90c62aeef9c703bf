"""What the cars' total power costs whoever supplies it: a site, or a fleet's coordinator."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.controllers.optimisation.costs import costs_of, export_prices
from edge.controllers.optimisation.programme import Indices
from edge.controllers.plan import Snapshot
from edge.controllers.strategies.fleet.needs import water_fill
from edge.site.model import Site
from edge.tariffs.demand import demand_windows
from edge.tariffs.rates import Rates
from edge.timeline import Floats, Steps

# In typical prices. Being finite, it lets prices settle where the ceiling cannot be kept.
_OVER_CEILING = 100


class Peak(NamedTuple):
    """A demand charge on what passes `paid_kw` in any of some steps."""

    steps: Indices
    per_kw: float
    paid_kw: float


@dataclass(frozen=True)
class SupplyCurve:
    hours: Floats
    per_kwh: Floats
    # Everything but the cars.
    base_kw: Floats
    # What the ceiling leaves for the cars.
    room_kw: Floats
    typical_per_kwh: float
    # The rise in price for each kW of load, which is what fills valleys.
    slope: float = 0.0
    export_per_kwh: Floats | None = None
    peaks: tuple[Peak, ...] = ()

    def marginal_per_kwh(self, cars_kw: Floats) -> Floats:
        return self.per_kwh + self.slope * (self.base_kw + cars_kw)

    def offer_kw(self, asked_kw: Floats, rho: float, margin_kw: float) -> Floats:
        """The power that minimises its cost + rho / 2 × (power − asked)²."""
        pull, curvature = rho * (self.base_kw + asked_kw), rho + self.slope
        net_kw = (pull - self.per_kwh) / curvature
        regardless_kw = net_kw - _OVER_CEILING * self.typical_per_kwh / curvature
        if self.export_per_kwh is not None:
            net_kw = np.maximum(net_kw, np.minimum((pull - self.export_per_kwh) / curvature, 0))
        for peak in self.peaks:
            within = net_kw[peak.steps]
            worth = np.array([peak.per_kw / curvature])
            above = np.maximum(within - peak.paid_kw, 0)
            cut = water_fill(within[None], 1, 0 * above, above, self.hours[peak.steps], worth)
            net_kw[peak.steps] -= cut[0]
        ceiling_kw = self.base_kw + np.maximum(self.room_kw - margin_kw, 0)
        offer_kw: Floats = np.minimum(net_kw, np.maximum(ceiling_kw, regardless_kw)) - self.base_kw
        return offer_kw


def site_supply(site: Site, rates: Rates, snapshot: Snapshot, steps: Steps) -> SupplyCurve:
    """The site's tariff, forecasts and import limit, on steps that may be a fleet's."""
    costs, own = costs_of(site, rates, snapshot), snapshot.steps
    middles = steps.starts + steps.seconds / 2
    at = ((middles - own.start) // own.seconds).astype(int).clip(0, own.count - 1)
    base_kw = snapshot.base_kw
    earned = export_prices(rates, snapshot) * (1 - site.strategy.emission_weight)
    peaks = []
    for window in demand_windows(rates, steps) if costs.demand else ():
        within = np.unique(window.intervals)
        paid_kw = snapshot.peaks.paid_kw(window.charge, window.month)
        unavoidable_kw = max(paid_kw, base_kw[at][within].max())
        peaks.append(Peak(within, costs.demand * window.per_kw, unavoidable_kw))
    return SupplyCurve(
        hours=steps.hours_left(snapshot.now),
        per_kwh=costs.bought[at],
        base_kw=base_kw[at],
        room_kw=np.maximum(costs.limit_kw - base_kw, 0)[at],
        typical_per_kwh=costs.typical_per_kwh,
        export_per_kwh=np.minimum(earned, costs.bought)[at],
        peaks=tuple(peaks),
    )
