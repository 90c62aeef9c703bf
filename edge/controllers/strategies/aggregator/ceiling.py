"""The operator's ceiling on import, which may be passed at a price."""

from math import inf

import numpy as np

from edge.controllers.optimisation.costs import Ceiling
from edge.controllers.plan import Snapshot
from edge.site.aggregator import AggregatorSettings
from edge.timeline import DAY, Floats

# A site with only chargers forecasts its meter's noise, which is no ground for a ceiling.
_LEAST_LOAD_KW = 0.1


def critical_kw(load_kw: Floats, margin: float) -> float:
    """Clairand's equation 2. What the load leaves of it is for the cars, which is equation 1.

    >>> critical_kw(np.array([40.0, 100, 60]), 0.05)
    105.0
    """
    return (1 + margin) * float(load_kw.max())


def ceiling_of(settings: AggregatorSettings, snapshot: Snapshot) -> Ceiling:
    """The operator's word replaces the forecast's. Of events that overlap, the lowest counts."""
    steps = snapshot.steps
    import_kw = np.full(steps.count, inf)
    penalty = np.full(steps.count, settings.penalty_per_kwh, float)
    for event in snapshot.events:
        if event.ceiling_kw is not None:
            during = steps.hours_between(max(event.begins, snapshot.now), event.end.timestamp())
            lowest = (during > 0) & (event.ceiling_kw < import_kw)
            import_kw[lowest] = event.ceiling_kw
            given = event.penalty_per_kwh
            penalty[lowest] = settings.penalty_per_kwh if given is None else given
    day_kw = snapshot.load.mean[: DAY // steps.seconds]
    if settings.forecast_ceiling and day_kw.max() > _LEAST_LOAD_KW:
        import_kw[import_kw == inf] = critical_kw(day_kw, settings.ceiling_margin)
    return Ceiling(import_kw, penalty)
