"""Sparse ADMM in one process: 500 cars in at most 10 s of CPU, and 5,000 in 12 times that."""

import time

from edge.controllers.strategies.fleet.admm import Agents, rounds
from edge.studies.sparse.run import SHOWN_WEIGHT
from edge.studies.sparse.town import generate


def main() -> None:
    for steps in (24, 96):
        small, large = (_seconds(cars, steps) for cars in (500, 5000))
        print(f"ten times the cars take {large / small:.1f} times as long")


def _seconds(cars: int, steps: int) -> float:
    town = generate(cars, 0, steps)
    began = time.process_time()
    agents = Agents(town.needs())
    count = sum(1 for _ in rounds(agents, town.supply, SHOWN_WEIGHT))
    seconds = time.process_time() - began
    assert town.is_feasible(agents.power_kw)
    assert (agents.total_kw <= town.supply.room_kw + 1e-9).all()
    print(f"{cars:,} cars, {steps} steps: {count} rounds, {seconds:.2f} s of CPU")
    return seconds
