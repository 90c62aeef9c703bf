"""Batteries that take only modes, or can only be read, in closed loop with the core."""

import numpy as np
import pytest

from edge.errors import InputError
from edge.timeline import HOUR, MINUTE
from tests.support.sites import CHEAP_NIGHTS, EVENING, make_site
from tests.untidy.loop import Loop, battery, charger, meter

NIGHT = EVENING + 10.5 * HOUR
FLAT = "[tariff]\nenergy = [{per_kwh = 0.3}]\n"


def house(*tables, tariff=CHEAP_NIGHTS, load_kw=1, **general):
    loop = Loop(tariff, meter(), *tables, **general)
    loop.set_load(load_kw)
    return loop


def modes_over(loop, seconds):
    return [loop.run(1).commands["battery"].mode for _ in range(seconds)]


def test_a_battery_with_modes_charges_at_full_power_when_cheap_and_covers_the_house_when_dear():
    loop = house(battery(control="modes", initial_soc=0.1), start=NIGHT + HOUR).run(5 * MINUTE)
    assert loop.commands["battery"][::2] == (5, "power")
    assert loop.grid_kw[-1] == pytest.approx(6)
    loop.run(30 * MINUTE)
    assert loop.commands["battery"].mode == "self_consume"
    assert loop.grid_kw[-1] == pytest.approx(0)
    assert loop.alerts == {}


def test_it_is_held_rather_than_charged_where_its_full_power_would_pass_the_limit():
    loop = house(battery(control="modes", initial_soc=0.1), start=NIGHT + HOUR, import_limit_kw=5)
    assert set(modes_over(loop.run(30), 5 * MINUTE)) == {"hold"}
    assert loop.core.plan.batteries["battery"].power_kw[:5].max() == pytest.approx(0, abs=1e-6)


def test_an_oven_ends_its_charge_at_once_and_its_thermostat_does_not_toggle_the_mode():
    loop = house(battery(control="modes", initial_soc=0.1), start=NIGHT + HOUR, import_limit_kw=8)
    assert loop.run(MINUTE).commands["battery"].mode == "power"
    modes = []
    for _ in range(8):
        for load_kw in (4, 1):
            loop.set_load(load_kw)
            modes += modes_over(loop, 30)
    assert loop.longest_overload(power_kw=8) <= 15
    assert np.count_nonzero(np.array(modes[1:]) != modes[:-1]) <= 4


def test_it_is_held_while_a_car_charges_that_it_may_not_feed():
    loop = house(battery(control="modes", may_charge_cars=False), charger(), tariff=FLAT)
    assert loop.run(5 * MINUTE).commands["battery"].mode == "self_consume"
    loop.plug(mode="now")
    assert loop.run(2 * MINUTE).commands["battery"].mode == "hold"
    assert loop.world.batteries["battery"].power_kw == 0


def test_it_leaves_a_hold_to_keep_the_house_under_the_limit():
    loop = house(battery(control="modes", wear_per_kwh=1), tariff=FLAT, import_limit_kw=5)
    assert loop.run(MINUTE).commands["battery"].mode == "hold"
    loop.set_load(7)
    assert loop.run(20).commands["battery"].mode == "self_consume"
    assert loop.grid_kw[-1] == pytest.approx(2)


def test_one_that_discharges_through_a_hold_raises_an_alert():
    deaf = battery(control="modes", wear_per_kwh=1, simulation={"obeys": False})
    assert "disobeys/battery" in house(deaf, tariff=FLAT).run(2 * MINUTE).alerts


@pytest.mark.parametrize("strategy", ["planner", "self-consumption"])
def test_a_battery_that_is_only_read_gets_no_setpoint_and_no_alert(strategy):
    loop = house(battery(control="read_only"), start=NIGHT, strategy=strategy).run(3 * MINUTE)
    assert (loop.commands, loop.alerts) == ({}, {})
    assert loop.grid_kw[-1] == pytest.approx(0)


def test_the_plan_expects_a_battery_that_is_only_read_to_serve_the_house_until_it_is_empty():
    loop = house(battery(control="read_only"), start=NIGHT).run(6 * MINUTE)
    power_kw = loop.core.plan.batteries["battery"].power_kw
    assert power_kw.max() == 0
    assert -power_kw.sum() / 12 == pytest.approx(0.4 * 10 * 0.95, abs=0.15)


@pytest.mark.parametrize("control", ["modes", "read_only"])
def test_a_steered_battery_shares_the_load_with_another_and_neither_charges_the_other(control):
    other = battery("other", control=control, max_discharge_kw=1)
    both = battery(max_discharge_kw=2), other
    loop = house(*both, tariff=FLAT, load_kw=3, strategy="self-consumption").run(MINUTE)
    assert [each.power_kw for each in loop.world.batteries.values()] == pytest.approx([-2, -1])
    loop.set_load(0.5)
    powers_kw = [each.power_kw for each in loop.run(2 * MINUTE).world.batteries.values()]
    assert max(powers_kw) <= 0
    assert sum(powers_kw) == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"control": "modes", "may_export": True}, 'need control = "power"'),
        ({"control": "read_only", "chemistry": "flow"}, 'need control = "power"'),
        ({"control": "modes", "holds_meter": False}, "holds the meter by itself"),
        ({"control": "read_only", "may_charge_cars": False}, "cannot be kept from"),
    ],
)
def test_what_a_battery_cannot_be_told_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        make_site(battery(**keys))
