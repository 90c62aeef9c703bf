"""The planner under demand charges."""

from dataclasses import replace

import numpy as np
import pytest

from edge.controllers.core import persistence
from edge.controllers.plan import PastStay
from edge.controllers.strategies.planner.batteries.revisions import Revisions
from edge.timeline import DAY, HOUR
from tests.strategies.homes import DEMAND, MORNING, battery_kw, home
from tests.support.bench import Bench
from tests.support.sites import (
    BATTERY,
    GRID,
    charger,
)


def test_the_months_peak_is_metered_and_kept_across_a_restart():
    bench = Bench(DEMAND, charger(), GRID)
    for minute in range(31):
        bench.meter(9 if minute < 5 else 3)
        bench.wait(30)
        bench.meter(9 if minute < 5 else 3)
        bench.wait(30)
    again = Bench(DEMAND, charger(), GRID, start=bench.now.utc)
    persistence.restore(again.core, persistence.save(bench.core))
    assert list(again.core.demand.peaks_kw.values()) == [5]
    again.car()
    again.meter(0)
    again.request(hours=12, energy_kwh=12)
    assert again.amps() == 20


def test_between_plans_the_battery_holds_the_quarter_hour_under_its_peak():
    bench = home(DEMAND, BATTERY + "wear_per_kwh = 0.2\n", soc=1.0, step_minutes=15)
    bench.core.demand.peaks_kw[0, 2026 * 12 + 4] = 4
    power_kw, imports = battery_kw(bench), []
    for tick in range(90):
        load_kw = 2 if tick < 20 else 8
        bench.battery(0.9, power_kw)
        bench.meter(load_kw + power_kw)
        imports.append(load_kw + power_kw)
        power_kw = bench.core.command(bench.now)["battery"].level
        bench.wait(10)
    assert np.mean(imports) == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize(("hours", "later_kw"), [(8, 1.5), (2, 3)])
def test_a_sudden_rise_in_the_forecast_is_doubted_unless_a_car_would_fall_behind(hours, later_kw):
    bench = Bench(DEMAND, charger(), GRID, BATTERY)
    bench.meter(1)
    bench.battery(0.5)
    bench.car()
    bench.request(hours=hours, energy_kwh=6)
    before = bench.core.ask(bench.now).snapshot
    revisions = Revisions()
    revisions.tempered(replace(before, load=before.load.shifted(1 - before.base_kw)))
    after = revisions.tempered(replace(before, load=before.load.shifted(3 - before.base_kw)))
    assert after.base_kw[:3] == pytest.approx([3, later_kw, later_kw])


def garage(past_stays):
    bench = Bench(DEMAND, charger("bay", count=4), start=MORNING, step_minutes=15)
    bench.core.past_stays = [
        PastStay(MORNING - back * DAY + start * HOUR, MORNING - back * DAY + end * HOUR, kwh, 8)
        for back in range(1, 29)
        for start, end, kwh in past_stays
    ]
    bench.car(name="bay-1")
    bench.request(hours=8, energy_kwh=16, name="bay-1")
    bench.decide()
    return bench.core.plan.cars["bay-1"].power_kw


def test_with_no_past_a_car_is_spread_to_keep_the_peak_low():
    assert garage([]) == pytest.approx(np.full(32, 2.0))


def test_a_peak_that_the_month_will_reach_anyway_is_used():
    assert garage([(12, 14, 12)])[0] == pytest.approx(6)


def test_room_is_left_for_cars_that_usually_come_later():
    power_kw = garage([(3, 8, 30)])
    assert power_kw[12:].sum() == 0
