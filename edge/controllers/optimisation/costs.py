"""What a kWh costs a strategy: money and emissions, weighted as in Xue's equation 3.17."""

from typing import NamedTuple

import numpy as np

from edge.controllers.plan import Snapshot
from edge.controllers.state.events import event_effects
from edge.site.devices import Battery
from edge.site.model import Site
from edge.tariffs.rates import Rates
from edge.timeline import Floats

# With no tariff, buying is still taken to cost more than selling earns.
_NOMINAL_PER_KWH = 0.2
# What wear costs where the site file does not say, as a share of a typical price.
_WEAR = 0.05


class Ceiling(NamedTuple):
    """By step: the import to stay under, and what a kWh above it costs besides its price."""

    # Infinite in a step that has none.
    import_kw: Floats
    penalty_per_kwh: Floats


class Costs(NamedTuple):
    bought: Floats
    sold: Floats
    limit_kw: Floats
    # A multiple of each demand charge: (1 − ω) γ.
    demand: float

    @property
    def typical_per_kwh(self) -> float:
        return typical_price(self.bought)

    def wear_per_kwh(self, battery: Battery) -> float:
        return (
            _WEAR * self.typical_per_kwh if battery.wear_per_kwh is None else battery.wear_per_kwh
        )


def typical_price(per_kwh: Floats) -> float:
    """Small preferences are given as shares of it, so that they suit any currency."""
    return float(abs(per_kwh).sum()) / len(per_kwh) or 1.0


def costs_of(site: Site, rates: Rates, snapshot: Snapshot) -> Costs:
    steps, settings = snapshot.steps, site.strategy
    per_kwh = import_prices(rates, snapshot)
    if not site.tariff.prices_energy:
        per_kwh += _NOMINAL_PER_KWH
    extra_per_kwh, limit_kw = event_effects(snapshot.events, steps)
    return Costs(
        weighted(site, per_kwh + extra_per_kwh, snapshot),
        weighted(site, export_prices(rates, snapshot), snapshot),
        np.minimum(limit_kw, site.general.import_limit_kw or np.inf),
        (1 - settings.emission_weight) * settings.demand_weight,
    )


def import_prices(rates: Rates, snapshot: Snapshot) -> Floats:
    """What one more kWh bought is expected to add to the bill."""
    return rates.retail_prices(snapshot.steps, snapshot.market.mean) + snapshot.tier_per_kwh


def export_prices(rates: Rates, snapshot: Snapshot) -> Floats:
    prices = rates.export_prices(snapshot.steps, snapshot.market.mean, snapshot.export_market.mean)
    return prices + snapshot.tier_per_kwh if rates.tariff.net_metering else prices


def weighted(site: Site, per_kwh: Floats, snapshot: Snapshot) -> Floats:
    if not (omega := site.strategy.emission_weight):
        return per_kwh
    return (1 - omega) * per_kwh + omega * site.strategy.co2_per_kg * snapshot.emissions_kg_per_kwh
