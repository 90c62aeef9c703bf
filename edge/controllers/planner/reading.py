"""Turns the programme's solution into a plan that real chargers and batteries can follow."""

from math import inf

import numpy as np

from edge.controllers.minimums import whole_minimums
from edge.controllers.plan import NOTHING_KW, Plan, Situation, Track
from edge.controllers.planner.costs import Costs
from edge.controllers.planner.model import SiteModel
from edge.timeline import Floats


def read_plan(model: SiteModel, solution: Floats, situation: Situation, costs: Costs) -> Plan:
    imported = sum(solution[power] for power in model.imports) + np.zeros(model.count)
    grid_kw = float(imported[0] - solution[model.sold[0]])
    target_kw = min(
        (
            max(float(solution[peak][0]), free_kw)
            for window, peak, free_kw in model.peaks
            if window.intervals[0, 0] == 0
        ),
        default=inf,
    )
    spare_kw = min(target_kw, costs.limit_kw[0]) - grid_kw
    wanted_kw = {name: float(solution[car.power[0]]) for name, car in model.cars.items()}
    now_kw = whole_minimums(situation, wanted_kw, sum(wanted_kw.values()) + max(spare_kw, 0))
    cars = {}
    for car in situation.cars:
        power, sun = solution[model.cars[car.id].power], model.sun.get(car.id)
        power[0] = now_kw[car.id]
        if sun is not None and solution[sun[0]] >= power[0] - NOTHING_KW:
            power[0] = 0  # The limiter follows the surplus as it really is.
        reason = _car_reason(bool(power[0]), spare_kw, sun is not None)
        cars[car.id] = Track(power, reason, float(solution[model.cars[car.id].shortfall][0]))
    batteries = {}
    for name, battery in model.batteries.items():
        power = battery.power_kw(solution)
        batteries[name] = Track(power, _battery_reason(power[0], grid_kw, spare_kw))
    is_active = any(abs(track.power_kw[0]) > NOTHING_KW for track in batteries.values())
    hold_kw = None
    if is_active and (abs(grid_kw) < NOTHING_KW or spare_kw < NOTHING_KW):
        hold_kw = grid_kw
    warnings = {}
    if (over_kw := float((imported - costs.limit_kw).max())) > 0.1:
        warnings["limit"] = f"other loads are expected to pass the import limit by {over_kw:.1f} kW"
    return Plan(situation.steps, cars, batteries, hold_kw, target_kw, warnings)


def _car_reason(is_charging: bool, spare_kw: float, wants_sun: bool) -> str:
    if is_charging:
        return (
            "among the cheapest times before it leaves"
            if spare_kw > 0.5
            else "sharing the site's power"
        )
    if wants_sun:
        return "waiting for the sun"
    return "waiting for cheaper power" if spare_kw > 0.5 else "waiting, to keep the peak down"


def _battery_reason(power_kw: float, grid_kw: float, spare_kw: float) -> str:
    if power_kw > NOTHING_KW:
        return "storing surplus sun" if grid_kw < NOTHING_KW else "charging for later"
    if power_kw < -NOTHING_KW:
        return "shaving the peak" if spare_kw < NOTHING_KW else "power is dear now"
    return "saving its energy for later"
