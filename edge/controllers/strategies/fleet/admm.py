"""Sparse ADMM in its sharing form: cars answer prices, and prices answer the cars' total.

`Agents` see no other car and no cost. A `Pricer` sees nothing of the cars but their total.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge.controllers.strategies.fleet.needs import Needs
from edge.controllers.strategies.fleet.supply import Supply
from edge.timeline import Floats

# Of the cars' highest total at the start.
_TOLERANCE = 1e-3
REWEIGHTINGS = 15
_DENSE_ROUNDS, _STAGE_ROUNDS, _LAST_ROUNDS = 40, 4, 300
_BALANCE_ROUNDS, _IMBALANCE = 10, 5
# Near a corner the iterates circle for long at next to no cost, so the tolerance then widens.
_PATIENT_ROUNDS, _DOUBLING_ROUNDS = 100, 25
# Of a car's greatest power: a step that is used this much pays half of the surcharge.
_SLIGHT = 0.2
# Counting the steps on either side favours one run over several.
_NEIGHBOURS = 0.5
# Reweighting cannot choose among steps that are used alike, as in a flat valley. So at first each
# car leans towards hours of its own, and the golden ratio spreads those evenly over any fleet.
_LEAN, _LEAN_HOURS, _LEAN_FADE, _GOLDEN = 0.5, 8, 0.8, (5**0.5 - 1) / 2


class Price(NamedTuple):
    per_kwh: Floats
    # The difference in price that moves the receiver's power by one kW in one round.
    stiffness: float

    def plus(self, other: "Price") -> "Price":
        return Price(self.per_kwh + other.per_kwh, self.stiffness + other.stiffness)


class Agents:
    """Any number of cars, each with its own problem, solved side by side."""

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

    def move(self, price: Price) -> None:
        """Minimises (price + surcharge) × power + stiffness / 2 × (the change in power)²."""
        step_kw = (price.per_kwh + self._surcharge) / (price.stiffness * len(self._needs))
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

    def __init__(self, supply: Supply, total_kw: Floats) -> None:
        self.is_settled = False
        # The greatest difference between what is asked and what is offered.
        self.gap_kw = 0.0
        self._supply = supply
        self._level_kw = max(float(total_kw.max()), 1)
        self._stiffness = self._first_stiffness = supply.typical_per_kwh / self._level_kw
        self._offer_kw = total_kw
        self._shadow = supply.marginal_per_kwh(total_kw)
        self._rounds = 0
        self.price = Price(self._shadow, self._stiffness)

    def hear(self, total_kw: Floats) -> None:
        stiffness, tolerance_kw = self._stiffness, _TOLERANCE * self._level_kw
        # Aiming under the ceiling by the tolerance lets the total come to keep to it exactly.
        asked_kw = total_kw + self._shadow / stiffness
        offer_kw = self._supply.offer_kw(asked_kw, stiffness, tolerance_kw)
        excess_kw = total_kw - offer_kw
        self._shadow = self._shadow + stiffness * excess_kw
        self.gap_kw = float(abs(excess_kw).max())
        moved_kw = float(abs(offer_kw - self._offer_kw).max())
        self._offer_kw = offer_kw
        # A stiff price moves little even when it is wrong, so the movement is taken as a price.
        scale = max(self._supply.typical_per_kwh, float(abs(self._shadow).max()))
        unrest_kw = moved_kw * stiffness / scale * self._level_kw
        self._rounds += 1
        tolerance_kw *= 2 ** (max(self._rounds - _PATIENT_ROUNDS, 0) / _DOUBLING_ROUNDS)
        is_under = bool((total_kw <= self._supply.room_kw + 1e-9).all())
        self.is_settled = is_under and max(self.gap_kw, unrest_kw) <= tolerance_kw
        if self._rounds % _BALANCE_ROUNDS == 0 and not self.is_settled:
            self._balance(unrest_kw)
        self.price = Price(self._shadow + self._stiffness * excess_kw, self._stiffness)

    def _balance(self, unrest_kw: float) -> None:
        if self.gap_kw > _IMBALANCE * unrest_kw:
            self._stiffness = min(2 * self._stiffness, 256 * self._first_stiffness)
        elif unrest_kw > _IMBALANCE * self.gap_kw:
            self._stiffness = max(self._stiffness / 2, self._first_stiffness / 16)


class Stages:
    """First the dense problem, then one stage for each reweighting."""

    def __init__(self, reweightings: int) -> None:
        self.number = 0
        self.is_over = False
        self._last = reweightings
        self._rounds = 0

    def count_round(self, is_settled: bool) -> None:
        self._rounds += 1
        if self.number == self._last:
            self.is_over = is_settled or self._rounds >= _LAST_ROUNDS
        elif self.number == 0:
            if is_settled or self._rounds >= _DENSE_ROUNDS:
                self.number, self._rounds = 1, 0
        elif self._rounds >= _STAGE_ROUNDS:
            # A settled total says little here: cars may be trading steps beneath it.
            self.number, self._rounds = self.number + 1, 0


def rounds(agents: Agents, supply: Supply, sparsity: float) -> Iterator[Pricer]:
    """The whole exchange in one process. Yields after each round."""
    pricer, stages = Pricer(supply, agents.total_kw), Stages(REWEIGHTINGS if sparsity else 0)
    while not stages.is_over:
        agents.move(pricer.price)
        pricer.hear(agents.total_kw)
        stage = stages.number
        stages.count_round(pricer.is_settled)
        if stages.number != stage:
            agents.reweigh(sparsity * supply.typical_per_kwh)
        yield pricer


def solve(needs: Needs, supply: Supply, sparsity: float, start_kw: Floats | None = None) -> Floats:
    agents = Agents(needs, start_kw)
    for _ in rounds(agents, supply, sparsity):
        pass
    return agents.power_kw
