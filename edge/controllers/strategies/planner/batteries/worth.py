"""What stored energy is worth, by dynamic programming over the paths that might happen.

Going back from the horizon, each stage of each path takes the power with the least cost now plus
worth later. It may know only what has happened by then, so the worth later is a mean over all the
paths that have so far looked like it.

A curve gives the worth of a further kWh in each of SLICES equal slices, from empty to full.
"""

import numpy as np

from edge.controllers.strategies.planner.batteries.pool import MarginalCosts, Pool
from edge.controllers.strategies.planner.batteries.stages import Stages
from edge.timeline import Floats

SLICES = 32
# How long a surprise lasts: a load far above its forecast, and a spike in the price.
SURPRISE_HOURS, _SPIKE_HOURS = 2.0, 1.0
# Paths are alike if their errors over about this long are, within this many standard deviations.
_LOAD_MEMORY_HOURS, _PRICE_MEMORY_HOURS = 4.0, 2.0
_BANDWIDTH = 0.7


def worth_curves(
    pool: Pool, stages: Stages, marginal_costs: MarginalCosts, at_end: Floats, error_kw: float
) -> Floats:
    """The curve at the end of each stage."""
    slice_kwh, count = pool.size_kwh / SLICES, stages.net_kw.shape[1]
    levels = np.arange(SLICES + 1.0)
    edges, prices = (
        marginal_costs.edges_kwh[..., None] / slice_kwh,
        marginal_costs.per_kwh[..., None],
    )
    lows, highs = edges[:, :-1], edges[:, 1:]
    idle = levels - lows[:, 1:].sum(axis=1)
    alike, insurance = _alike(stages), _running_sum(_insurance(pool, stages, error_kw))
    first_cells, ones = np.arange(count)[:, None] * len(levels), np.ones((SLICES, 1))
    # `value` is what each level is worth in all, by path. `worth` is its slope.
    value, worth = np.tile(_running_sum(at_end), (count, 1)), np.zeros((count, len(levels)))
    values = [value]
    for stage in range(len(stages.hours) - 1, 0, -1):
        value = alike[stage] @ value
        np.subtract(value[:, 1:], value[:, :-1], out=worth[:, :-1])
        # In each tier it moves towards the level where a kWh is worth the tier's price.
        targets = (worth[:, :-1] > prices[stage]) @ ones
        moves = np.minimum(np.maximum(targets - levels, lows[stage]), highs[stage])
        after = moves.sum(axis=0) + idle[stage]
        below = after.astype(np.intp)
        cells = first_cells + below
        value = value.take(cells) + (after - below) * worth.take(cells)
        value += insurance[stage] - (moves * prices[stage]).sum(axis=0)
        values.append(value)
    curves: Floats = np.diff(np.array(values[::-1]).mean(axis=1))
    return curves


def curve_beyond(pool: Pool, stages: Stages) -> Floats:
    """The curve at the horizon, if the day after is like this one. What outlasts both days is
    worth no more than the sun that it keeps out, or than using it."""
    kept_out = stages.sold.mean() / pool.charge_efficiency
    used = (stages.bought.mean() - pool.wear_per_kwh) * pool.discharge_efficiency
    leftover = np.full(SLICES, max(min(kept_out, used), 0))
    curve: Floats = worth_curves(pool, stages, pool.marginal_costs(stages), leftover, 0)[0]
    return curve


def reserve_worth(stored_kwh: Floats, room_kw: Floats | float, error_kw: float) -> Floats:
    """The chance, for each hour, that a surprise comes which passes the room under a ceiling and
    needs more than this energy. Its tail falls as the fourth power, like real loads' errors."""
    errors = np.maximum(room_kw + stored_kwh / SURPRISE_HOURS, 0) / max(error_kw, 1e-9)
    chance: Floats = 0.5 / (1 + errors**2 / 2) ** 2 / SURPRISE_HOURS
    return chance


def _insurance(pool: Pool, stages: Stages, error_kw: float) -> Floats:
    """By stage, the curve of holding energy against events too rare for the paths to show."""
    stored_kwh = (np.arange(SLICES) + 0.5) * (pool.size_kwh / SLICES * pool.discharge_efficiency)
    per_hour = np.zeros((len(stages.hours), SLICES))
    if error_kw and (ceiling := stages.ceiling).import_kw.min() < np.inf:
        room_kw = (ceiling.import_kw - stages.firm_kw)[:, None]
        per_hour += ceiling.penalty_per_kwh[:, None] * reserve_worth(stored_kwh, room_kw, error_kw)
    if stages.spike_per_kwh.any():
        spike_kwh = _SPIKE_HOURS * max(pool.export_kw, float(stages.net_kw.clip(0).mean()), 1e-9)
        per_hour += np.outer(stages.spike_per_kwh / _SPIKE_HOURS, np.exp(-stored_kwh / spike_kwh))
    return per_hour * stages.hours[:, None]


def _alike(stages: Stages) -> Floats:
    """By stage, the chance that a path goes on as each other one does."""
    elapsed, distance = stages.hours.cumsum(), np.zeros(1)
    ago = elapsed[:, None] - elapsed
    for signal, hours in (
        (stages.net_kw, _LOAD_MEMORY_HOURS),
        (stages.bought, _PRICE_MEMORY_HOURS),
    ):
        errors = signal - signal.mean(axis=1, keepdims=True)
        if distance.ndim == 1 or abs(errors).max() > 1e-9:
            lately = ((ago >= 0) * np.exp(-abs(ago) / hours) * stages.hours) @ errors
            lately /= _BANDWIDTH * np.sqrt((lately**2).mean(axis=1, keepdims=True)) + 1e-9
            distance = distance + (lately[:, :, None] - lately[:, None, :]) ** 2
    weights: Floats = np.exp(distance / -2)
    weights /= weights.sum(axis=2, keepdims=True)
    return weights


def _running_sum(curves: Floats) -> Floats:
    return np.cumsum(np.insert(curves, 0, 0, axis=-1), axis=-1)
