"""Rounds a schedule's first step to what chargers can give: their least current, or nothing."""

import numpy as np

from edge.controllers.plan import NOTHING_KW, Schedule, Snapshot
from edge.timeline import HOUR


def whole_minimums(
    snapshot: Snapshot, wanted_kw: dict[str, float], room_kw: float
) -> dict[str, float]:
    """Rounding up is paid for by the least urgent cars, once `room_kw` is used."""
    next_step = snapshot.steps.start + snapshot.steps.seconds
    running = [car for car in snapshot.cars if wanted_kw[car.id] > NOTHING_KW]
    running.sort(key=lambda car: car.last_start)
    now_kw = dict.fromkeys(wanted_kw, 0.0)
    for car in running:
        # A car that is nearly done takes only what it lacks.
        least_kw = min(car.min_kw, car.remaining_kwh * HOUR / (next_step - snapshot.now))
        if car.last_start < next_step:
            now_kw[car.id] = max(wanted_kw[car.id], least_kw)
        elif room_kw >= least_kw - NOTHING_KW:
            now_kw[car.id] = least_kw
        room_kw -= now_kw[car.id]
    for car in running:
        if now_kw[car.id]:
            more_kw = max(min(wanted_kw[car.id] - now_kw[car.id], room_kw), 0)
            now_kw[car.id] += more_kw
            room_kw -= more_kw
    return now_kw


def in_whole_minimums(
    snapshot: Snapshot, schedules: dict[str, Schedule], room_kw: float
) -> dict[str, Schedule]:
    """For a schedule of mean powers, which understate what a step that is cut short needs."""
    next_step = snapshot.steps.start + snapshot.steps.seconds
    wanted_kw = {name: float(schedule.power_kw[0]) for name, schedule in schedules.items()}
    room_kw = max(room_kw, sum(wanted_kw.values()))
    for car in snapshot.cars:
        if car.departure < next_step and wanted_kw[car.id] > NOTHING_KW:
            wanted_kw[car.id] = car.max_kw
    now_kw = whole_minimums(snapshot, wanted_kw, room_kw)
    return {
        name: Schedule(
            np.append(now_kw[name], schedule.power_kw[1:]),
            "its turn in the schedule" if now_kw[name] else "waiting for its turn in the schedule",
            schedule.shortfall_kwh,
        )
        for name, schedule in schedules.items()
    }
