"""A day's charging scheduled with and without tails (equations 3.17 to 3.25)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Literal

import numpy as np

from edge.controllers.optimisation.programme import Solver
from edge.controllers.optimisation.site_model import SiteModel
from edge.studies.tails.cars import Car
from edge.timeline import Floats

STEP_MINUTES = (1, 2, 3, 5, 6, 10, 12, 15)
_EMISSIONS_WEIGHT = 0.5
_DEMAND_PER_KW = 15.5 / 15


@dataclass(frozen=True)
class Rates:
    """Flexible energy is for each day; satisfaction is the mean over cars, by what a
    schedule does with tails.
    """

    step_minutes: int
    flexible_kwh: float
    flexible_percent: float
    satisfaction_ignored_percent: float
    satisfaction_capped_percent: float
    satisfaction_reserved_percent: float


def rates(days: Sequence[Sequence[Car]], step_minutes: int) -> Rates:
    step = step_minutes / 60
    cars = [car for day in days for car in day]
    blind = [kw for day in days for kw in schedule(day, step, "ignored")]
    aware = [kw for day in days for kw in schedule(day, step, "capped")]
    reserved = [kw for day in days for kw in schedule(day, step, "reserved")]
    lean = [kw for day in days for kw in schedule(day, step, "optional")]
    blind_kwh, lean_kwh = (step * float(np.concatenate(plans).sum()) for plans in (blind, lean))

    def satisfaction(plans: list[Floats]) -> float:
        pairs = zip(cars, plans, strict=True)
        return 100 * float(
            np.mean([car.takes_kwh(kw, step) / car.request_kwh for car, kw in pairs])
        )

    flexible = blind_kwh - lean_kwh
    shares = 100 * flexible / blind_kwh, *map(satisfaction, (blind, aware, reserved))
    return Rates(step_minutes, flexible / len(days), *shares)


def schedule(
    cars: Sequence[Car], step: float, tails: Literal["ignored", "capped", "reserved", "optional"]
) -> list[Floats]:
    """Each car's kW in each step of its stay. `step` is in hours.

    Equation 3.23 caps the last steps, but lets a plan put the tail's energy earlier at full
    power, which the car will not take. "reserved" keeps that energy in those steps.
    """
    spans = [(int(car.arrival / step), ceil(car.parked / step - 1e-9)) for car in cars]
    count = max(first + length for first, length in spans)
    per_kwh = _cost_per_kwh((np.arange(count) * step % 24).astype(float))
    per_kw = (1 - _EMISSIONS_WEIGHT) * _DEMAND_PER_KW
    model = SiteModel(np.full(count, step), np.zeros(count), per_kwh, per_kw)
    model.grid_import()
    model.peak("day", np.arange(count)[:, None], per_kw)
    powers = []
    for number, (car, (first, length)) in enumerate(zip(cars, spans, strict=True)):
        least_kw, most_kw = np.zeros(length), np.full(length, car.full_kw, float)
        needed_kwh = car.request_kwh
        if tails != "ignored":
            tail_kw, tail_kwh = _tail_steps(car, step)
            most_kw[length - len(tail_kw) :] = tail_kw
            if tails == "reserved":
                least_kw[length - len(tail_kw) :] = np.minimum(tail_kwh / step, tail_kw)
            elif tails == "optional":
                needed_kwh = max(0, needed_kwh - tail_kwh.sum())
        powers.append(model.car(number, most_kw, needed_kwh, first=first, least_kw=least_kw).power)
    solution = Solver(presolve=True).solve(model)
    return [solution[power] for power in powers]


def _tail_steps(car: Car, step: float) -> tuple[Floats, Floats]:
    """Equation 3.24: the most kW in each whole step of the tail, and each step's kWh."""
    count = int(car.tail_hours / step + 1e-9)
    edges = car.hours[-1] - np.arange(count * 8, -1, -1) * step / 8
    kwh = car.unhindered_kwh(edges).reshape(count, 8)
    return kwh.max(axis=1) * 8 / step, kwh.sum(axis=1)


def _cost_per_kwh(hours: Floats) -> Floats:
    """Made up, like a Californian winter: cheap and clean by day, dear in the early evening."""
    price = np.select(
        [(hours >= 8) & (hours < 16), (hours >= 16) & (hours < 21)], [0.08, 0.3], 0.13
    )
    kg = 0.4 - 0.2 * np.exp(-(((np.floor(hours) - 12) / 3) ** 2))
    cost: Floats = (1 - _EMISSIONS_WEIGHT) * price + _EMISSIONS_WEIGHT * kg
    return cost
