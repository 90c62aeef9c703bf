"""`self-consumption`: cars charge on arrival, and the batteries hold the meter at zero."""

from dataclasses import replace

import numpy as np

from edge.controllers.plan import Plan, Situation, Track, Window
from edge.controllers.strategies.immediate import Immediate


class SelfConsumption(Immediate):
    def plan(self, situation: Situation) -> Plan:
        batteries = {
            b.id: Track(np.zeros(1), "", window=Window(-b.max_discharge_kw, b.max_charge_kw))
            for b, _ in situation.batteries
        }
        return replace(super().plan(situation), batteries=batteries)
