"""Mode `solar`: delays, priority, hidden sun and phases."""

import numpy as np
import pytest

from edge import topics
from edge.messages import Price
from edge.simulation import generated
from edge.timeline import HOUR, stamp
from tests.untidy.loop import NOON, Loop, battery, charger, meter

SELLING = "[tariff]\nenergy = [{per_kwh = 0.3}]\nexport_per_kwh = 0.08\n"


def sunny(*tables, sun_kw=9, solar=None, **general):
    loop = Loop(*tables, meter(), meter("solar", **solar or {}), start=NOON, **general)
    loop.set_sun(sun_kw)
    loop.set_load(1)
    return loop, loop.plug(mode="solar")


@pytest.mark.parametrize(("seconds", "starts"), [(45, 1), (120, 2)])
def test_a_kettle_or_a_cloud_is_ridden_out_and_a_long_one_is_not(seconds, starts):
    loop, car = sunny(charger(car_phases=3))
    loop.run(300).set_sun(2)
    loop.run(seconds).set_sun(9)
    assert loop.run(60) and (car.starts, car.amps) == (starts, 11)


def test_a_gap_in_the_clouds_starts_no_car():
    loop, car = sunny(charger(car_phases=3), sun_kw=2)
    loop.run(120).set_sun(9)
    loop.run(20).set_sun(2)
    assert loop.run(60) and car.starts == 0


def test_under_broken_cloud_most_of_the_charge_is_sun():
    slow = {"follow_seconds": 5, "start_seconds": 20, "report_seconds": 5, "late_seconds": 3}
    loop, car = sunny(charger(car_phases=3, simulation=slow))
    loop.world.house.sun_kw = lambda utc: {"solar": 9 * generated.cloud_share(utc, seed=1)}
    loop.run(HOUR)
    assert car.counter_kwh > 3
    assert loop.bought_kwh() < 0.15 * car.counter_kwh
    assert car.starts <= 12


@pytest.mark.parametrize("strategy", ["planner", "immediate"])
@pytest.mark.parametrize(("priority_soc", "amps", "battery_kw"), [(0, 14, 0.34), (0.8, 7, 5)])
def test_surplus_is_given_once_by_priority(strategy, priority_soc, amps, battery_kw):
    cell = battery(priority_soc=priority_soc)
    loop, car = sunny(SELLING, charger(car_phases=3), cell, sun_kw=11, strategy=strategy)
    loop.run(80)
    assert (car.amps, loop.world.batteries["battery"].power_kw) == pytest.approx((amps, battery_kw))
    assert loop.grid_kw[-1] < 0.01


def test_the_sun_is_found_behind_an_inverter_that_may_not_export():
    loop, car = sunny(charger(), export_limit_kw=0)
    assert loop.run(600) and car.amps == 11
    assert loop.bought_kwh() < 0.02


@pytest.mark.parametrize("late_seconds", [0, 4])
def test_the_sun_is_found_behind_our_own_curtailment(late_seconds):
    spot = "[tariff]\nexport_market_share = 1\n[tariff.market]\n"
    loop, car = sunny(
        spot, charger(), solar={"curtail": True, "simulation": {"late_seconds": late_seconds}}
    )
    car.leave()
    loop.send(topics.PRICE, "feed", Price(stamp(NOON), -0.05, 60))
    assert loop.run(60).grid_kw[-1] == pytest.approx(0, abs=0.1)
    loop.plug(mode="solar")
    assert loop.run(900) and car.amps == 11
    assert loop.bought_kwh() < 0.03 and not loop.alerts


@pytest.mark.parametrize("keys", [{}, {"holds_meter": False}])
def test_an_empty_battery_finds_the_sun_behind_an_inverter_that_may_not_export(keys):
    loop = Loop(
        SELLING, battery(initial_soc=0.1, **keys), meter(), meter("solar"), export_limit_kw=0
    )
    loop.set_sun(4)
    assert loop.run(600).world.batteries["battery"].power_kw == pytest.approx(4, abs=0.25)


def test_a_weak_sun_charges_on_one_phase_and_each_switch_has_a_pause_around_it():
    loop, car = sunny(charger(switch_phases=True, car_phases=3), sun_kw=3.5)
    assert loop.run(300) and (car.phases, car.amps) == (1, 10)
    loop.set_sun(9)
    assert loop.run(600) and (car.phases, car.amps) == (1, 16)
    assert loop.run(1200) and (car.phases, car.amps) == (3, 11)
    assert car.live_switches == 0
    assert loop.bought_kwh() < 0.02


def test_a_driver_in_a_hurry_gets_three_phases_at_once():
    loop, car = sunny(charger(switch_phases=True, car_phases=3), sun_kw=3.5, fuse_amps=16)
    loop.run(300).plug(mode="now")
    assert loop.run(90) and (car.phases, car.amps, car.live_switches) == (3, 16, 0)


@pytest.mark.parametrize(("car_phases", "sun_kw", "phases"), [(3, 3.5, 1), (1, 9, 3)])
def test_a_restart_of_the_gateway_switches_nothing_under_load(car_phases, sun_kw, phases):
    keys = {"car_phases": car_phases, "simulation": {"car_phases": car_phases}}
    loop, car = sunny(charger(switch_phases=True, **keys), sun_kw=sun_kw)
    loop.run(300).restart()
    assert loop.run(60).commands["a"].phases == phases
    loop.plug(mode="now")
    assert loop.run(90) and (car.phases, car.amps, car.live_switches) == (car_phases, 16, 0)


def test_phases_are_switched_only_a_few_times_a_day():
    loop, car = sunny(charger(switch_phases=True, car_phases=3, car_capacity_kwh=200))
    phases = []
    for spell in range(10):
        loop.set_sun(9 if spell % 2 else 3.5)
        phases.append(loop.run(1900) and car.phases)
    assert np.count_nonzero(np.diff(phases, prepend=3)) == 6


def test_a_charger_that_cannot_switch_is_sent_no_phases():
    assert sunny(charger(), sun_kw=3.5)[0].run(10).commands["a"].phases is None
