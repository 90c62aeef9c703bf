"""Turns the programme's solution into a plan that real chargers and batteries can follow."""

from dataclasses import replace
from math import inf

import numpy as np

from edge.controllers.optimisation.costs import Ceiling, Costs
from edge.controllers.optimisation.minimums import whole_minimums
from edge.controllers.plan import NOTHING_KW, Plan, Schedule, Snapshot
from edge.controllers.strategies.planner.batteries.valuation import Valuation
from edge.controllers.strategies.planner.batteries.worth import SURPRISE_HOURS
from edge.controllers.strategies.planner.model import PlannerModel
from edge.timeline import Floats

# Less than this over the import limit is not worth a warning.
_NOTABLE_KW = 0.1
# With less room than this, it is the peak or the limit that decides, and not the price.
_TIGHT_KW = 0.5


def read_plan(model: PlannerModel, solution: Floats, snapshot: Snapshot, costs: Costs) -> Plan:
    imported = sum(solution[power] for power in model.imports) + np.zeros(model.count)
    grid_kw = float(imported[0] - solution[model.sold[0]])
    peaks_kw = model.planned_peaks(solution)
    target_kw = min((kw for kw, window in peaks_kw if window.intervals[0, 0] == 0), default=inf)
    spare_kw = min(target_kw, costs.limit_kw[0]) - grid_kw
    wanted_kw = {name: float(solution[car.power[0]]) for name, car in model.cars.items()}
    room_kw = sum(wanted_kw.values()) + max(spare_kw, 0)
    if model.has_long_intervals:
        # The limiter runs a car at its least power for as much of the interval as the peak allows.
        room_kw = max([room_kw, *(car.min_kw for car in snapshot.cars)])
    now_kw = whole_minimums(snapshot, wanted_kw, room_kw)
    cars = {}
    for car in snapshot.cars:
        power, sun = solution[model.cars[car.id].power], model.sun.get(car.id)
        power[0] = now_kw[car.id]
        if sun is not None and solution[sun[0]] >= power[0] - NOTHING_KW:
            power[0] = 0  # The limiter follows the surplus as it really is.
        reason = _car_reason(bool(power[0]), spare_kw, sun is not None)
        cars[car.id] = Schedule(power, reason, float(solution[model.cars[car.id].shortfall][0]))
    warnings = {}
    if (over_kw := float((imported - costs.limit_kw).max())) > _NOTABLE_KW:
        warnings["limit"] = f"other loads are expected to pass the import limit by {over_kw:.1f} kW"
    return Plan(
        snapshot.steps,
        cars,
        peak_target_kw=target_kw,
        keeps_limits=True,
        fills_peak=target_kw - grid_kw < NOTHING_KW,
        due_cars=snapshot.due_cars if model.has_long_intervals else frozenset(),
        warnings=warnings,
    )


def with_batteries(
    plan: Plan,
    model: PlannerModel,
    solution: Floats,
    snapshot: Snapshot,
    costs: Costs,
    valuation: Valuation | None,
) -> Plan:
    """The programme's own schedule for the batteries holds only if the forecast does, so they get
    a policy instead, for the cars' power and the peaks that the programme has chosen."""
    if valuation is None:
        return plan
    cars_kw, ceiling = _cars_kw(model, solution, plan), _ceiling(model, solution, costs)
    valuation.value(snapshot, costs, cars_kw, ceiling)
    return replace(
        plan, batteries=valuation.schedules(snapshot, costs, cars_kw[0], ceiling.import_kw[0])
    )


def _cars_kw(model: PlannerModel, solution: Floats, plan: Plan) -> Floats:
    """Of the cars that are there and those that are expected."""
    cars_kw = np.zeros(model.count)
    for car in (*model.cars.values(), *model.expected_cars):
        cars_kw[car.steps] += solution[car.power]
    cars_kw[0] = sum(schedule.power_kw[0] for schedule in plan.cars.values())
    return cars_kw


def _ceiling(model: PlannerModel, solution: Floats, costs: Costs) -> Ceiling:
    """In each step the lowest of the import limit and the planned peaks."""
    import_kw, per_kwh = costs.limit_kw.copy(), np.full(model.count, model.penalty)
    for peak_kw, window in sorted(model.planned_peaks(solution), key=lambda peak: -peak.kw):
        steps = np.unique(window.intervals)
        steps = steps[peak_kw <= import_kw[steps]]
        # Charges whose peaks are level rise together.
        is_level = (import_kw[steps] - peak_kw < NOTHING_KW) & (per_kwh[steps] != model.penalty)
        per_kwh[steps] = is_level * per_kwh[steps] + window.per_kw * costs.demand / SURPRISE_HOURS
        import_kw[steps] = peak_kw
    return Ceiling(import_kw, per_kwh)


def _car_reason(is_charging: bool, spare_kw: float, wants_sun: bool) -> str:
    if is_charging:
        return (
            "among the cheapest times before it leaves"
            if spare_kw > _TIGHT_KW
            else "sharing the site's power"
        )
    if wants_sun:
        return "waiting for the sun"
    return "waiting for cheaper power" if spare_kw > _TIGHT_KW else "waiting, to keep the peak down"
