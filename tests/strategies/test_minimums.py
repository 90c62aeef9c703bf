import numpy as np
import pytest

from edge.controllers.optimisation.minimums import in_whole_minimums, whole_minimums
from edge.controllers.plan import Schedule
from tests.support.bench import Bench
from tests.support.sites import charger


def snapshot_of(*hours_and_kwh):
    bench = Bench(charger("bay", count=len(hours_and_kwh)), step_minutes=15)
    for name, (hours, kwh) in zip(bench.core.loadpoints, hours_and_kwh, strict=True):
        bench.car(name=name)
        bench.request(hours=hours, energy_kwh=kwh, name=name)
    return bench.core.ask(bench.now).snapshot


@pytest.mark.parametrize(("room_kw", "now_kw"), [(5, [1.5, 3.5]), (9, [1.5, 4.5]), (2, [2, 0])])
def test_the_least_urgent_car_pays_for_rounding_up(room_kw, now_kw):
    wanted_kw = {"bay-1": 2 if room_kw == 2 else 0.5, "bay-2": 4.5}
    rounded = whole_minimums(snapshot_of((2, 10), (9, 10)), wanted_kw, room_kw)
    assert list(rounded.values()) == now_kw


def test_a_car_that_leaves_within_the_step_gets_full_power_from_the_others_share():
    schedules = {"bay-1": Schedule(np.array([3.0]), ""), "bay-2": Schedule(np.array([7.0]), "")}
    rounded = in_whole_minimums(snapshot_of((1 / 6, 0.75), (9, 10)), schedules, room_kw=10)
    assert [schedule.power_kw[0] for schedule in rounded.values()] == [8, 2]
