"""Sparse ADMM in its sharing form: cars answer prices, and prices answer the cars' total.

`Agents` see no other car and no cost. A `Pricer` sees nothing of the cars but their total.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge.controllers.plan import Snapshot
from edge.controllers.strategies.fleet.needs import Needs
from edge.controllers.strategies.fleet.strategy import FleetStrategy
from edge.controllers.strategies.fleet.supply import SupplyCurve
from edge.timeline import Floats

# Of the cars' highest total at the start.
_TOLERANCE = 1e-3
REWEIGHTINGS = 15
_DENSE_ROUNDS, _STAGE_ROUNDS, _LAST_ROUNDS = 40, 4, 300
# Every so many rounds rho is doubled or halved, if one residual is so many times the other.
_BALANCE_ROUNDS, _IMBALANCE = 10, 5
# As multiples of its first value.
_LEAST_RHO, _MOST_RHO = 1 / 16, 256
# Near a corner the iterates circle for long at next to no cost, so the tolerance then widens.
_PATIENT_ROUNDS, _DOUBLING_ROUNDS = 100, 25
# Of a car's greatest power: a step that is used this much pays half of the surcharge.
_SLIGHT = 0.2
# Counting the steps on either side favours one run over several.
_NEIGHBOURS = 0.5
# Reweighting cannot choose among steps that are used alike, as in a flat valley. So at first each
# car leans towards hours of its own, and the golden ratio spreads those evenly over any fleet.
_LEAN, _LEAN_HOURS, _LEAN_FADE, _GOLDEN = 0.5, 8, 0.8, (5**0.5 - 1) / 2


class PriceSignal(NamedTuple):
    per_kwh: Floats
    # ADMM's rho: the difference in price that moves the receiver's power by one kW in one round.
    rho: float

    def plus(self, other: "PriceSignal") -> "PriceSignal":
        return PriceSignal(self.per_kwh + other.per_kwh, self.rho + other.rho)


class Agents:
    """Any stage of cars, each with its own problem, solved side by side."""

    def __init__(self, needs: Needs, start_kw: Floats | None = None, first: int = 0) -> None:
        """The cars are numbered from `first`, which should differ between sites."""
        self._needs, self._numbers = needs, first + np.arange(len(needs))[:, None]
        self._lean = _LEAN
        self.power_kw = needs.nearest(0 * needs.most_kw if start_kw is None else start_kw)
        self._surcharge: Floats | float = 0.0

    @property
    def total_kw(self) -> Floats:
        total_kw: Floats = self.power_kw.sum(axis=0)
        return total_kw

    def move(self, price: PriceSignal) -> None:
        """Minimises (price + surcharge) × power + rho / 2 × (the change in power)²."""
        step_kw = (price.per_kwh + self._surcharge) / (price.rho * len(self._needs))
        self.power_kw = self._needs.nearest(self.power_kw - step_kw)

    def reweigh(self, per_kwh: float) -> None:
        """Reweighted L1: the less that a step and its neighbours are used, the dearer it gets."""
        greatest_kw = np.maximum(self._needs.most_kw.max(axis=1, keepdims=True), 1e-9)
        use = np.pad(self.power_kw / greatest_kw, ((0, 0), (1, 1)))
        around = use[:, 1:-1] + _NEIGHBOURS * (use[:, :-2] + use[:, 2:])
        turns = self._needs.hours.cumsum() / _LEAN_HOURS + _GOLDEN * self._numbers
        around *= 1 + self._lean * np.cos(2 * np.pi * turns)
        self._surcharge = per_kwh * _SLIGHT / (around + _SLIGHT)
        self._lean *= _LEAN_FADE


class Pricer:
    """Raises the price where the cars ask for more than the supply offers at it."""

    def __init__(self, supply: SupplyCurve, total_kw: Floats) -> None:
        self.is_settled = False
        # The greatest difference between what is asked and what is offered.
        self.gap_kw = 0.0
        self._supply = supply
        self._level_kw = max(float(total_kw.max()), 1)
        self._rho = self._first_rho = supply.typical_per_kwh / self._level_kw
        self._offer_kw = total_kw
        self._dual_per_kwh = supply.marginal_per_kwh(total_kw)
        self._rounds = 0
        self.price = PriceSignal(self._dual_per_kwh, self._rho)

    def hear(self, total_kw: Floats) -> None:
        rho, tolerance_kw = self._rho, _TOLERANCE * self._level_kw
        # Aiming under the ceiling by the tolerance lets the total come to keep to it exactly.
        asked_kw = total_kw + self._dual_per_kwh / rho
        offer_kw = self._supply.offer_kw(asked_kw, rho, tolerance_kw)
        excess_kw = total_kw - offer_kw
        self._dual_per_kwh = self._dual_per_kwh + rho * excess_kw
        self.gap_kw = float(abs(excess_kw).max())
        moved_kw = float(abs(offer_kw - self._offer_kw).max())
        self._offer_kw = offer_kw
        # With a high rho the offer moves little even if wrong, so its move is taken as a price.
        scale = max(self._supply.typical_per_kwh, float(abs(self._dual_per_kwh).max()))
        dual_residual_kw = moved_kw * rho / scale * self._level_kw
        self._rounds += 1
        tolerance_kw *= 2 ** (max(self._rounds - _PATIENT_ROUNDS, 0) / _DOUBLING_ROUNDS)
        is_under = bool((total_kw <= self._supply.room_kw + 1e-9).all())
        self.is_settled = is_under and max(self.gap_kw, dual_residual_kw) <= tolerance_kw
        if self._rounds % _BALANCE_ROUNDS == 0 and not self.is_settled:
            self._balance(dual_residual_kw)
        self.price = PriceSignal(self._dual_per_kwh + self._rho * excess_kw, self._rho)

    def _balance(self, dual_residual_kw: float) -> None:
        if self.gap_kw > _IMBALANCE * dual_residual_kw:
            self._rho = min(2 * self._rho, _MOST_RHO * self._first_rho)
        elif dual_residual_kw > _IMBALANCE * self.gap_kw:
            self._rho = max(self._rho / 2, _LEAST_RHO * self._first_rho)


class Reweighting:
    """First the dense problem, then one stage for each reweighting."""

    def __init__(self, reweightings: int) -> None:
        self.stage = 0
        self.is_over = False
        self._last = reweightings
        self._rounds = 0

    def count_round(self, is_settled: bool) -> None:
        self._rounds += 1
        if self.stage == self._last:
            self.is_over = is_settled or self._rounds >= _LAST_ROUNDS
        elif self.stage == 0:
            if is_settled or self._rounds >= _DENSE_ROUNDS:
                self.stage, self._rounds = 1, 0
        elif self._rounds >= _STAGE_ROUNDS:
            # A settled total says little here: cars may be trading steps beneath it.
            self.stage, self._rounds = self.stage + 1, 0


def rounds(agents: Agents, supply: SupplyCurve, sparsity: float) -> Iterator[Pricer]:
    """The whole exchange in one process. Yields after each round."""
    pricer, reweighting = (
        Pricer(supply, agents.total_kw),
        Reweighting(REWEIGHTINGS if sparsity else 0),
    )
    while not reweighting.is_over:
        agents.move(pricer.price)
        pricer.hear(agents.total_kw)
        stage = reweighting.stage
        reweighting.count_round(pricer.is_settled)
        if reweighting.stage != stage:
            agents.reweigh(sparsity * supply.typical_per_kwh)
        yield pricer


def solve(
    needs: Needs, supply: SupplyCurve, sparsity: float, start_kw: Floats | None = None
) -> Floats:
    agents = Agents(needs, start_kw)
    for _ in rounds(agents, supply, sparsity):
        pass
    return agents.power_kw


class Admm(FleetStrategy):
    """`admm`: the cars answer the site's prices with sparse profiles until both settle."""

    def _settle(
        self, snapshot: Snapshot, needs: Needs, supply: SupplyCurve, start_kw: Floats
    ) -> Floats:
        return solve(needs, supply, self._site.fleet.sparsity, start_kw)
