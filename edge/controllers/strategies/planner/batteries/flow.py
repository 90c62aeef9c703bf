"""When a flow battery should fill and empty, if at all, by dynamic programming within its rules.

It charges at one rate for two hours at a time. Once it discharges it must go on to empty, and then
rest for two hours. Those rules make its worth jump, so this works on totals rather than on curves.
"""

import numpy as np

from edge.controllers.limiting.flow import HOLD_SECONDS
from edge.controllers.plan import FlowPhase, PowerRange, Schedule
from edge.controllers.strategies.planner.batteries.pool import Pool
from edge.controllers.strategies.planner.batteries.stages import Stages
from edge.timeline import HOUR, Floats

_LEVELS = 25
# Of its greatest rate.
_RATES = np.array([0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.55, 0.75, 1])
_HOLD_HOURS = HOLD_SECONDS / HOUR
# A cycle must gain this share of a typical price for each kWh, since it cannot be undone.
_MARGIN = 0.02


class FlowCycle:
    """`filling` and `emptying` hold the least cost from each stage on, by the energy stored."""

    def __init__(self, pool: Pool, stages: Stages, typical_per_kwh: float) -> None:
        (self._battery,), self._pool, self._stages = pool.batteries, pool, stages
        self._levels_kwh = np.linspace(0, pool.size_kwh, _LEVELS)
        starts = np.append(0, stages.hours.cumsum())
        self._after_hold = np.searchsorted(starts, starts + _HOLD_HOURS - 1e-6).clip(
            0, len(starts) - 1
        )
        least_kw, most_kw = pool.power_range(stages)

        self._rates_kw = _RATES * self._battery.max_charge_kw
        rates_kw = self._rates_kw[:, None, None]
        hourly = stages.cost(rates_kw).mean(axis=2) + _MARGIN * typical_per_kwh * rates_kw[..., 0]
        spent = np.insert((hourly * stages.hours).cumsum(axis=1), 0, 0, axis=1)
        self._hold_cost = np.array(
            [np.interp(starts + _HOLD_HOURS, starts, s) - s for s in spent]
        ).T
        self._hold_cost[:-1][self._rates_kw > np.median(most_kw, axis=1)[:, None]] = np.inf

        # It may cover what is above the ceiling, or the whole load, or give all that it can.
        above_kw = stages.net_kw - stages.ceiling.import_kw[:, None]
        self._drains_kw = np.clip([above_kw, stages.net_kw, -least_kw], 0, -least_kw)
        hourly = stages.cost(-self._drains_kw) + pool.wear_per_kwh * self._drains_kw
        self._drain_per_kwh = hourly / np.maximum(self._drains_kw, 1e-9) * pool.discharge_efficiency

        self._filling, self._emptying = np.zeros((2, len(starts), _LEVELS))
        for stage in range(len(stages.hours) - 1, 0, -1):
            drain = self._draining(stage, self._levels_kwh).min(axis=0)
            wait = self._filling[stage + 1]
            fill = np.minimum(self._charging(stage, self._levels_kwh).min(axis=0), wait)
            self._filling[stage] = np.minimum(drain, fill).mean(axis=0)
            self._emptying[stage] = np.minimum(drain, self._emptying[stage + 1]).mean(axis=0)
            self._emptying[stage, 0] = self._filling[self._after_hold[stage], 0]

    def schedule(self, phase: FlowPhase) -> Schedule:
        level_kwh = np.array([self._pool.level_kwh])
        later = self._emptying if phase == "emptying" else self._filling
        options = [(float(np.interp(level_kwh, self._levels_kwh, later[1])[0]) - 1e-9, 0.0, 0.0)]
        if phase != "refreshing":
            _, covering, selling = self._draining(0, level_kwh)[:, 0, 0].tolist()
            most_kw = self._battery.max_discharge_kw
            options += [(covering - 1e-10, -most_kw, 0.0), (selling, -most_kw, -most_kw)]
        if phase == "filling":
            costs = self._charging(0, level_kwh)[:, 0]
            options += zip(costs.tolist(), *[self._rates_kw.tolist()] * 2, strict=True)
        _, low_kw, high_kw = min(options)
        power_kw = min(max(-float(self._stages.net_kw[0, 0]), low_kw), high_kw)
        return Schedule(np.array([power_kw]), "", power_range=PowerRange(low_kw, high_kw))

    def _charging(self, stage: int, levels_kwh: Floats) -> Floats:
        """By rate and level. It stops early if it is full."""
        whole_kwh = self._rates_kw[:, None] * _HOLD_HOURS * self._pool.charge_efficiency
        gained_kwh = np.minimum(whole_kwh, self._pool.size_kwh - levels_kwh)
        later = np.interp(
            levels_kwh + gained_kwh, self._levels_kwh, self._filling[self._after_hold[stage]]
        )
        share = np.maximum(gained_kwh / whole_kwh, 1e-3)
        costs: Floats = self._hold_cost[stage, :, None] * share + later
        return costs

    def _draining(self, stage: int, levels_kwh: Floats) -> Floats:
        """By way of draining, path and level."""
        hours = self._stages.hours[stage] / self._pool.discharge_efficiency
        drained_kwh = np.minimum(self._drains_kw[:, stage, :, None] * hours, levels_kwh)
        later = np.interp(levels_kwh - drained_kwh, self._levels_kwh, self._emptying[stage + 1])
        costs = drained_kwh * self._drain_per_kwh[:, stage, :, None] + later
        return np.where(drained_kwh > 0, costs, np.inf)
