"""The tiers of a URDB period, as what each adds to the price of the first."""

from itertools import pairwise
from typing import NamedTuple

from edge.tariffs.urdb.record import UrdbTier

ENERGY_LIMITS = {"kwh": "up_to_kwh", "kwh daily": "up_to_kwh_per_day"}
DEMAND_PRICES = {"kw": "per_kw", "kw daily": "per_kw_per_day"}


class Added(NamedTuple):
    # The site file's key for the limit.
    key: str
    limit: float | None
    price: float


def energy_tiers(tiers: list[UrdbTier]) -> tuple[Added, ...] | None:
    """Empty if the price never changes; None if the site file cannot say how it does."""
    units = {plain(tier.unit) for tier in tiers[:-1] if tier.unit} or {"kwh"}
    return _added(tiers, ENERGY_LIMITS.get(units.pop()) if len(units) == 1 else None)


def demand_tiers(tiers: list[UrdbTier], unit: str) -> tuple[Added, ...] | None:
    is_usable = plain(unit) == "kw" and all(tier.price >= 0 for tier in tiers)
    return _added(tiers, "up_to_kw" if is_usable else None)


def plain(unit: str) -> str:
    return " ".join(unit.lower().split())


def _added(tiers: list[UrdbTier], key: str | None) -> tuple[Added, ...] | None:
    """The last tier has no end, whatever limit it states."""
    if all(tier.price == tiers[0].price for tier in tiers):
        return ()
    limits = [tier.max or 0.0 for tier in tiers[:-1]]
    if key is None or not all(low < high <= 1e6 for low, high in pairwise([0.0, *limits])):
        return None
    prices = (round(tier.price - tiers[0].price, 9) for tier in tiers)
    return tuple(Added(key, *pair) for pair in zip([*limits, None], prices, strict=True))
