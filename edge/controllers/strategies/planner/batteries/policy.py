"""From what stored energy is worth to what each battery does, now and as far as can be expected."""

import numpy as np

from edge.controllers.plan import PowerRange
from edge.controllers.strategies.planner.batteries.pool import MarginalCosts, Pool, earned_per_kwh
from edge.controllers.strategies.planner.batteries.stages import Stages
from edge.controllers.strategies.planner.batteries.worth import SLICES
from edge.timeline import Floats

# Shares of a typical price. Where the gain is less, a battery does what it would by itself,
_TIE = 1e-4
# but stays out of the cars: the house comes first.
FOR_CARS = 0.01


def power_ranges(
    pool: Pool, curve: Floats, hours: float, bought: float, sold: float, typical_per_kwh: float
) -> list[PowerRange]:
    """A battery's low edge is its best power at the price of buying, and its high at selling."""

    def power_range(number: int) -> PowerRange:
        battery, lacking_kwh = pool.batteries[number], pool.lacking_kwh[number]
        low_kw, high_kw, for_cars_kw = (
            _best_kw(pool, number, curve, hours, price)
            for price in (
                bought + _TIE * typical_per_kwh,
                sold - _TIE * typical_per_kwh,
                bought - FOR_CARS * typical_per_kwh,
            )
        )
        if lacking_kwh:
            refill_kw = min(lacking_kwh / battery.charge_efficiency / hours, battery.max_charge_kw)
            low_kw = max(low_kw, refill_kw)
        return PowerRange(low_kw, max(high_kw, low_kw), feeds_cars=for_cars_kw < 0)

    return [power_range(number) for number in range(len(pool.batteries))]


def first_powers_kw(
    pool: Pool,
    ranges: list[PowerRange],
    hours: float,
    base_kw: float,
    cars_kw: float,
    ceiling_kw: float,
) -> Floats:
    """What the limiter will have them do if the meters stay as they are. Each has a share by how
    far it could go, which keeps their charges level."""
    net_kw, batteries = base_kw + cars_kw, list(zip(pool.batteries, pool.socs, ranges, strict=True))
    lows_kw = np.array([b.own_power_kw(r.low_kw, soc, hours) for b, soc, r in batteries])
    highs_kw = np.array([b.own_power_kw(r.high_kw, soc, hours) for b, soc, r in batteries])
    served_kw = net_kw if any(r.feeds_cars for r in ranges) else min(net_kw, max(base_kw, 0))
    total_kw = min(max(-served_kw, lows_kw.sum()), highs_kw.sum())
    if total_kw > ceiling_kw - net_kw:
        total_kw = ceiling_kw - net_kw
        if all(battery.control == "modes" for battery in pool.batteries):
            total_kw = min(total_kw, max(-net_kw, 0))  # They buy at full power or not at all.
        lows_kw = np.array([b.own_power_kw(-np.inf, soc, hours) for b, soc, _ in batteries])
    if total_kw < 0:
        for_cars_kw = sum(b.max_discharge_kw for b in pool.batteries if b.may_charge_cars)
        allowed_kw = max(min(net_kw, max(base_kw, 0) + for_cars_kw), 0) + pool.export_kw
        total_kw = max(total_kw, -allowed_kw, lows_kw.clip(None, 0).sum())
    reaches_kw = highs_kw.clip(0) if total_kw > 0 else lows_kw.clip(None, 0)
    powers_kw: Floats = total_kw * reaches_kw / (reaches_kw.sum() or 1)
    return powers_kw


def expected_kw(
    pool: Pool,
    stages: Stages,
    marginal_costs: MarginalCosts,
    curves: Floats,
    typical_per_kwh: float,
) -> Floats:
    """The pool's power in each step, for the page: the mean of what it would do on each path."""
    lows_kwh, highs_kwh = marginal_costs.edges_kwh[:, :-1], marginal_costs.edges_kwh[:, 1:]
    is_buying = lows_kwh + highs_kwh > -2 * (stages.net_kw * stages.hours[:, None])[:, None]
    prices = marginal_costs.per_kwh + np.where(is_buying, _TIE, -_TIE) * typical_per_kwh
    idle_kwh, slice_kwh = lows_kwh[:, 1:].sum(axis=1), pool.size_kwh / SLICES
    levels_kwh = [np.full(stages.net_kw.shape[1], pool.level_kwh)]
    for stage, (curve, price) in enumerate(zip(-curves, -prices, strict=True)):
        moves_kwh = curve.searchsorted(price) * slice_kwh - levels_kwh[-1]
        moves_kwh = np.minimum(np.maximum(moves_kwh, lows_kwh[stage]), highs_kwh[stage])
        levels_kwh.append(levels_kwh[-1] + moves_kwh.sum(axis=0) - idle_kwh[stage])
    stored_kw = np.diff(np.mean(levels_kwh, axis=1)) / stages.hours
    losses = np.where(stored_kw > 0, 1 / pool.charge_efficiency, pool.discharge_efficiency)
    return np.repeat(stored_kw * losses, stages.step_counts)


def _best_kw(pool: Pool, number: int, curve: Floats, hours: float, price: float) -> float:
    """A battery takes its share of the way to the level where a kWh is worth the price. Towards
    either end it may go as fast as it can, since its own management will stop it."""
    battery, stored_kwh = pool.batteries[number], pool.stored_kwh[number]
    filled = np.count_nonzero(curve * battery.charge_efficiency > price) / SLICES
    earned = earned_per_kwh(price, battery.charge_efficiency * battery.discharge_efficiency)
    kept = (
        np.count_nonzero(curve > (earned - pool.wears[number]) * battery.discharge_efficiency)
        / SLICES
    )
    if filled == 1:
        return battery.max_charge_kw
    if kept == 0 and battery.floor_soc == battery.min_soc:
        return -battery.max_discharge_kw
    if (more_kwh := filled * pool.size_kwh - pool.level_kwh) > 0:
        more_kwh *= (pool.sizes_kwh[number] - stored_kwh) / (pool.size_kwh - pool.level_kwh)
        return float(min(more_kwh / battery.charge_efficiency / hours, battery.max_charge_kw))
    if (less_kwh := pool.level_kwh - kept * pool.size_kwh) > 0:
        less_kwh *= stored_kwh / pool.level_kwh
        return -float(
            min(less_kwh * battery.discharge_efficiency / hours, battery.max_discharge_kw)
        )
    return 0.0
