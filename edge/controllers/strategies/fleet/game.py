"""Xue's scheduling game (algorithm 3.5): each car in turn fits what others leave of a baseline."""

import numpy as np

from edge.controllers.plan import Snapshot
from edge.controllers.strategies.fleet.baseline import BaselineProfile
from edge.controllers.strategies.fleet.needs import Needs, water_fill
from edge.controllers.strategies.fleet.strategy import FleetStrategy
from edge.controllers.strategies.fleet.supply import SupplyCurve
from edge.site.model import Site
from edge.timeline import Floats

# A car whose best response is this close to its profile in every step gains nothing by moving.
_CONTENT_KW = 0.02
_MOST_SWEEPS = 200


class Players:
    def __init__(self, needs: Needs, start_kw: Floats) -> None:
        self._needs = needs
        self.power_kw = needs.nearest(start_kw)
        # 1 / ω: a miss of the baseline matters less the further ahead it lies.
        self._weights = np.arange(1.0, len(needs.hours) + 1)

    @property
    def total_kw(self) -> Floats:
        total_kw: Floats = self.power_kw.sum(axis=0)
        return total_kw

    def play(self, target_kw: Floats, room_kw: Floats) -> bool:
        """Until no car gains by changing. True if that was so from the start."""
        for sweep in range(_MOST_SWEEPS):
            total_kw = self.total_kw
            best_kw = self._best(slice(None), total_kw, target_kw, room_kw)
            change_kw = abs(best_kw - self.power_kw).max(axis=1, initial=0)
            if not (restless := np.flatnonzero(change_kw > _CONTENT_KW)).size:
                return sweep == 0
            # All can look at once, but if all moved at once they would overshoot.
            for number in restless[np.argsort(-change_kw[restless], kind="stable")]:
                (own_kw,) = self._best(slice(number, number + 1), total_kw, target_kw, room_kw)
                total_kw += own_kw - self.power_kw[number]
                self.power_kw[number] = own_kw
        return False

    def _best(self, cars: slice, total_kw: Floats, target_kw: Floats, room_kw: Floats) -> Floats:
        """Equations 3.26 to 3.29, within the room that the others leave if the energy fits it."""
        hours, most_kw = self._needs.hours, self._needs.most_kw[cars]
        kwh, others_kw = self._needs.least_kwh[cars], total_kw - self.power_kw[cars]
        free_kw = np.minimum(np.maximum(room_kw - others_kw, 0), most_kw)
        # A car that finds too little room pushes in, and those that can then make way.
        pushes = (free_kw @ hours < kwh)[:, None]
        low, high = free_kw * pushes, np.where(pushes, most_kw, free_kw)
        return water_fill(target_kw - others_kw, self._weights, low, high, hours, kwh)


class Game(FleetStrategy):
    """`game`: the chargers play best responses against the baseline for the kind of day."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._baseline = BaselineProfile(site, self._rates)

    def _settle(
        self, snapshot: Snapshot, needs: Needs, supply: SupplyCurve, start_kw: Floats
    ) -> Floats:
        players = Players(needs, start_kw)
        players.play(self._baseline.over(snapshot.steps, snapshot, supply), supply.room_kw)
        return players.power_kw
