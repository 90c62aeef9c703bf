"""The horizon as a battery meets it: in stages that grow longer, each with tiers of price."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edge.controllers.optimisation.costs import Ceiling
from edge.controllers.optimisation.programme import Indices
from edge.controllers.plan import Snapshot
from edge.controllers.strategies.planner.batteries.paths import SamplePaths
from edge.site.model import Site
from edge.timeline import HOUR, MINUTE, Floats

# Up to each of these leads, a stage is this long. It is never shorter than a step.
_LENGTHS = ((HOUR, 0), (2 * HOUR, 30 * MINUTE), (16 * HOUR, HOUR), (np.inf, 2 * HOUR))


class Tier(NamedTuple):
    """A grid power above which the price rises, and by how much."""

    above_kw: Floats | float
    rise_per_kwh: Floats


@dataclass(frozen=True)
class Stages:
    """Arrays are by stage, and then by path. The first stage is what is left of this step."""

    first_steps: Indices
    step_counts: Indices
    hours: Floats
    # What the grid would supply with these batteries idle; and the same without the cars.
    net_kw: Floats
    base_kw: Floats
    # The mean load that cannot give way to a surprise.
    firm_kw: Floats
    bought: Floats
    sold: Floats
    ceiling: Ceiling
    spike_per_kwh: Floats
    export_limit_kw: float

    @property
    def tiers(self) -> list[Tier]:
        tiers, ceiling = [Tier(0.0, self.bought - self.sold)], self.ceiling
        if self.export_limit_kw < np.inf:
            tiers.append(Tier(-self.export_limit_kw, self.sold - self.lowest_price))
        if ceiling.import_kw.min() < np.inf:
            tiers.append(Tier(ceiling.import_kw[:, None], ceiling.penalty_per_kwh[:, None]))
        return tiers

    @property
    def lowest_price(self) -> Floats:
        """Sun beyond the export limit earns nothing."""
        return np.minimum(self.sold, 0) if self.export_limit_kw < np.inf else self.sold

    def cost(self, power_kw: Floats) -> Floats:
        """What a battery's power adds to the bill in an hour. Leading axes are kept."""
        cost = self.lowest_price * power_kw
        for above_kw, rise in self.tiers:
            room_kw = above_kw - self.net_kw
            cost = cost + rise * ((power_kw - room_kw).clip(0) - (-room_kw).clip(0))
        return cost


def in_stages(
    site: Site, snapshot: Snapshot, paths: SamplePaths, cars_kw: Floats, ceiling: Ceiling
) -> Stages:
    steps = snapshot.steps
    firsts, counts = _boundaries(steps.start % (2 * HOUR), steps.seconds, steps.count)

    def mean(values: Floats) -> Floats:
        means: Floats = (np.add.reduceat(values, firsts, axis=-1) / counts).T
        return means

    base_kw = net_kw = mean(paths.base_kw)
    import_kw = np.minimum.reduceat(ceiling.import_kw, firsts)
    if cars_kw.any():
        # Where the load is above its forecast, the limiter has the cars give way.
        net_kw = base_kw + mean(cars_kw)[:, None]
        planned_kw = np.maximum(import_kw, net_kw.mean(axis=1))[:, None]
        net_kw = np.minimum(net_kw, np.maximum(base_kw, planned_kw))
    bought, sold, limit_kw = mean(paths.bought), mean(paths.sold), site.general.export_limit_kw
    return Stages(
        first_steps=firsts,
        step_counts=counts,
        hours=np.add.reduceat(steps.hours_left(snapshot.now), firsts),
        net_kw=net_kw,
        base_kw=base_kw,
        # Cars that share a limit can catch up later, but those that fill a peak have no room to.
        firm_kw=(net_kw if site.tariff.demand else base_kw).mean(axis=1),
        bought=bought,
        sold=np.minimum(sold.clip(0), bought) if site.curtailable else sold,
        ceiling=Ceiling(import_kw, mean(ceiling.penalty_per_kwh)),
        spike_per_kwh=mean(paths.spike_per_kwh),
        export_limit_kw=np.inf if limit_kw is None else limit_kw,
    )


@lru_cache(maxsize=64)
def _boundaries(start: int, seconds: int, count: int) -> tuple[Indices, Indices]:
    leads = np.arange(count) * seconds
    is_first = np.zeros(count, bool)
    for until, length in _LENGTHS:
        is_first |= (leads <= until) & ((start + leads) % max(length, seconds) == 0)
    firsts = np.flatnonzero(is_first)
    return firsts, np.diff(firsts, append=count)
