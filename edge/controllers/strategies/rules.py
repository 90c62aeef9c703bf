"""`immediate` and `self-consumption`: what a site does with no gateway."""

from dataclasses import replace

import numpy as np

from edge.controllers.optimisation.cheapest import fill_cheapest
from edge.controllers.plan import Plan, PowerRange, Schedule, Snapshot
from edge.site.model import Site


def on_arrival(snapshot: Snapshot) -> dict[str, Schedule]:
    flat = np.zeros(snapshot.steps.count)
    return fill_cheapest(snapshot, lambda _: flat, lambda *_: "charging on arrival")


class Immediate:
    """`immediate`: every car charges on arrival, as it would with no gateway."""

    def __init__(self, site: Site) -> None:
        pass

    def plan(self, snapshot: Snapshot) -> Plan:
        return Plan(snapshot.steps, on_arrival(replace(snapshot, rooms={})))


class SelfConsumption(Immediate):
    """`self-consumption`: cars charge on arrival, and the batteries hold the meter at zero."""

    def plan(self, snapshot: Snapshot) -> Plan:
        batteries = {
            b.id: Schedule(
                np.zeros(1), "", power_range=PowerRange(-b.max_discharge_kw, b.max_charge_kw)
            )
            for b, _ in snapshot.batteries
        }
        return replace(super().plan(snapshot), batteries=batteries)
