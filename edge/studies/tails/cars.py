"""Stays rebuilt from a constant current and a template (algorithm 3.3), and what they take."""

from dataclasses import dataclass

import numpy as np

from edge.common.tails import TailTemplate
from edge.timeline import HOUR, Floats


@dataclass(frozen=True)
class Car:
    """Times are in hours. `hours` and `kwh` trace the charge of a car that nothing holds back."""

    arrival: float
    parked: float
    full_kw: float
    tail_hours: float
    hours: Floats
    kwh: Floats

    @property
    def request_kwh(self) -> float:
        return float(self.kwh[-1])

    def unhindered_kwh(self, hours: Floats) -> Floats:
        """The energy in each interval between these times of its charge."""
        return np.diff(np.interp(hours, self.hours, self.kwh))

    def takes_kwh(self, offered_kw: Floats, step_hours: float) -> float:
        """Algorithm 3.4: the tail begins at an energy, and then limits each step."""
        taken = 0.0
        for kw in offered_kw[offered_kw > 1e-9].tolist():
            progress = np.interp(taken, self.kwh, self.hours)
            most = float(np.interp(progress + step_hours, self.hours, self.kwh))
            taken = min(taken + kw * step_hours, most)
        return taken


def reconstruct(
    arrival: float, parked: float, request_kwh: float, full_kw: float, template: TailTemplate | None
) -> Car:
    """Full power, then the tail. The stay is lengthened if it is too short for both."""
    hours, kwh = np.zeros(1), np.zeros(1)
    if template:
        hours = np.linspace(0, template.seconds / HOUR, len(template.shape))
        kw = full_kw * np.clip(template.shape, 1e-3, 1)
        kwh = np.append(0, np.cumsum((kw[1:] + kw[:-1]) / 2 * np.diff(hours)))
    steady_kwh = request_kwh - kwh[-1]
    if steady_kwh >= 0:
        steady_hours = steady_kwh / full_kw
    else:
        # A car that arrives nearly full is already in its tail.
        steady_hours = -float(np.interp(-steady_kwh, kwh, hours))
    hours, kwh = hours + steady_hours, kwh + steady_kwh
    hours, kwh = np.append(0, hours[kwh > 0]), np.append(0, kwh[kwh > 0])
    tail_hours = hours[-1] - max(steady_hours, 0)
    return Car(arrival, max(parked, hours[-1]), full_kw, tail_hours, hours, kwh)
