"""Cars are ready, and people are told the truth, on a site that is not tidy."""

import numpy as np
import pytest

from edge.controllers import reports
from edge.timeline import HOUR
from tests.support import sites
from tests.support.bench import Bench
from tests.untidy.loop import Loop, charger, meter, simulation

LAST_HOUR = '[tariff]\nenergy = [{hours = "19:30-20:00", per_kwh = 0.1}, {per_kwh = 0.3}]\n'
DEMAND = "[tariff]\nenergy = [{per_kwh = 0.2}]\ndemand = [{per_kw = 10}]\n"
SLOWLY = {"report_seconds": 10}


@pytest.mark.parametrize("habits", [{"car_amps": 10}, {"car_phases": 1}, {"gain": 0.9}])
def test_a_new_car_is_tried_at_plug_in_and_so_is_ready(habits):
    loop = Loop(LAST_HOUR, charger(car_phases=3, simulation=habits | SLOWLY), simulation(volts=215))
    car = loop.plug(hours=2, energy_kwh=5)
    assert loop.run(30).commands["a"].reason.startswith("trying the car")
    assert not loop.run(270).commands["a"].reason.startswith("trying the car")
    assert loop.run(2 * HOUR - 300) and car.counter_kwh > 4.98
    assert not loop.alerts


def test_a_car_that_has_been_here_before_is_not_tried_again():
    loop = Loop(LAST_HOUR, charger())
    car = loop.plug(hours=2, energy_kwh=3)
    loop.run(300)
    car.leave()
    loop.run(30).plug(hours=1.9, energy_kwh=3)
    assert loop.run(60) and car.starts == 1


def test_supper_does_not_shrink_the_nights_plan():
    loop = Loop(sites.CHEAP_NIGHTS, charger(), meter(), fuse_amps=25, import_limit_kw=15)
    loop.set_load(9, pulse_kw=2.3)
    loop.run(2400).set_load(1)
    loop.run(600).plug(hours=12, energy_kwh=60)
    planned_kw = loop.run(300).core.plan.cars["a"].power_kw
    assert planned_kw[: 3 * 12].sum() == 0
    assert not loop.alerts


def test_cars_defend_the_peak_and_a_pulsing_heater_does_not_ratchet_it():
    heater = simulation(pulse_kw=3, pulse_seconds=240, pulse_period_seconds=780)
    loop = Loop(DEMAND, charger(phases=1, max_amps=32, simulation=SLOWLY), meter(), heater)
    car = loop.plug(hours=3, energy_kwh=9)
    quarters_kw = np.reshape(loop.run(3 * HOUR).grid_kw, (-1, 900)).mean(axis=1)
    assert car.counter_kwh > 8.95
    assert quarters_kw.max() < 4.5  # 3.9 kW would be level.


def test_a_plan_gives_no_room_to_a_car_that_must_wait_out_its_time_off():
    chargers = (sites.charger(name, min_off_minutes=30) for name in "ab")
    bench = Bench(*chargers, import_limit_kw=8)
    bench.car(name="a")
    bench.decide()
    bench.request("off", name="a")
    bench.decide()
    bench.request("smart", hours=9, energy_kwh=40, name="a")
    bench.core.prompted.clear()
    bench.car(name="b")
    bench.request(hours=9, energy_kwh=32, name="b")
    assert (bench.amps("a"), bench.amps("b")) == (0, 32)
    assert bench.core.plan.cars["a"].power_kw[:6].sum() == 0


@pytest.mark.parametrize("strategy", ["immediate", "ccms", "peak-shaver", "planner", "game"])
@pytest.mark.parametrize(("kwh", "short_kwh"), [(7, 0), (12, 4)])
def test_shortfalls_allow_for_a_shared_fuse_under_every_strategy(strategy, kwh, short_kwh):
    bench = Bench(sites.charger("a"), sites.charger("b"), strategy=strategy, fuse_amps=40)
    for name in "ab":
        bench.car(name=name)
        bench.request(hours=2, energy_kwh=kwh, name=name)
    bench.decide()
    stays = reports.stays(bench.core, bench.now).values()
    assert sum(stay.shortfall_kwh for stay in stays) == pytest.approx(short_kwh, abs=0.1)


def test_a_state_of_charge_that_sticks_is_counted_on_in_kwh():
    bench, amps, kwh = Bench(sites.charger(car_capacity_kwh=10, car_efficiency=1)), 0, 0
    bench.request("now", target_soc=0.6)
    for _ in range(60):
        bench.car(amps, soc=0.5)
        amps = bench.amps()
        bench.car(amps, soc=0.5)
        bench.wait(30)
        kwh += amps / 4 * 30 / HOUR
    assert kwh == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("seconds", "mode"), [(5, "off"), (30, "solar")])
def test_a_few_seconds_unplugged_do_not_end_a_stay_and_a_new_one_has_the_default_mode(
    seconds, mode
):
    loop = Loop(charger(mode="solar"), meter())
    car = loop.plug(mode="off")
    loop.run(20)
    car.leave()
    loop.run(seconds).plug()
    assert loop.run(20).core.loadpoints["a"].stay.request.mode == mode
    assert (len(loop.core.finished), car.starts) == (mode == "solar", 0)


def test_a_blip_that_a_slow_charger_happens_to_report_does_not_end_the_stay():
    bench = Bench(sites.charger(unplug_seconds=15))
    bench.request("off")
    for plugged in (True, True, False, True):
        bench.car(plugged=plugged)
        bench.wait(30)
        assert bench.amps() == 0
    assert not bench.core.finished


def test_a_new_car_is_tried_at_full_current_under_a_demand_charge_too():
    loop = Loop(DEMAND, charger(), meter())
    car = loop.run(100).plug(hours=9, energy_kwh=9)
    assert loop.run(90) and car.amps == 16


def test_a_stay_ends_though_the_charger_says_no_more_after_the_unplugging():
    bench = Bench(sites.charger(unplug_seconds=15))
    bench.car()
    bench.car(plugged=False)
    assert bench.amps() == 0 and bench.stay()
    bench.wait(15)
    assert bench.amps() == 0 and not bench.stay()


def test_a_car_that_has_its_charge_may_warm_itself_before_it_leaves():
    bench = Bench(sites.charger(preheat_minutes=20), strategy="immediate")
    bench.car()
    bench.request(hours=1, energy_kwh=0)
    assert bench.run(1.1) == [0] * 40 + [32] * 20 + [0] * 6
