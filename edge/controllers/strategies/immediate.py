"""`immediate`: every car charges on arrival, as it would with no gateway."""

from dataclasses import replace

from edge.controllers.plan import Plan, Situation
from edge.controllers.strategies.cheapest import on_arrival
from edge.site.model import Site


class Immediate:
    def __init__(self, site: Site) -> None:
        pass

    def plan(self, situation: Situation) -> Plan:
        return Plan(situation.steps, on_arrival(replace(situation, rooms={})))
