"""Limits hold on what really flows, though devices are late, slow, inexact or wrong."""

import os
from random import Random

import numpy as np
import pytest
from msgspec.structs import replace

from edge.errors import InputError
from edge.timeline import HOUR
from tests.support.sites import CHEAP_NIGHTS, EVENING, make_site
from tests.untidy.loop import NOON, Loop, battery, charger, meter, simulation, table

FLAT = "[tariff]\nenergy = [{per_kwh = 0.3}]\n"


def drawn_site(seed):
    """With the time that it takes for the meter to show an overload and for all to follow."""
    random = Random(seed)

    def habits(**more):
        every = random.choice([1, 2, 5, 10, 30])
        return {"report_seconds": every, "late_seconds": random.randint(0, 5)} | more

    grid, tables = habits(), [FLAT]
    cars = [
        habits(
            follow_seconds=random.randint(2, 15),
            start_seconds=random.randint(2, 40),
            gain=random.choice([0.9, 1, 1.1]),
            car_phases=random.choice([1, 3, 3]),
        )
        for _ in range(random.randint(1, 3))
    ]
    for n, car in enumerate(cars):
        order = random.sample([1, 2, 3], 3)
        tables.append(charger(f"c{n}", max_amps=32, phase_order=order, simulation=car))
    lag = 0
    if random.random() < 0.4:
        lag = random.randint(1, 8)
        own = habits(follow_seconds=lag, obeys=random.random() < 0.7)
        tables.append(battery(simulation=own))
    if random.random() < 0.5:
        tables.append(meter("solar", stale_seconds=90, simulation=habits()))
    tables.append(meter(stale_seconds=90, simulation=grid))
    period = random.randint(150, 400)
    pulse = {"pulse_kw": random.uniform(1, 3), "pulse_period_seconds": period}
    tables.append(
        simulation(
            volts=random.randint(210, 253),
            load_kw=random.uniform(0.5, 2),
            broken_cloud=True,
            pulse_seconds=random.randint(60, period - 60),
            **pulse,
        )
    )
    follow = max(lag, *(car["follow_seconds"] for car in cars))
    return tables, grid["report_seconds"] + grid["late_seconds"] + follow + 1


@pytest.mark.parametrize("seed", range(int(os.environ.get("SITES", 16))))
def test_on_any_untidy_site_overloads_are_brief_cars_charge_and_sound_meters_are_trusted(seed):
    tables, response_seconds = drawn_site(seed)
    loop = Loop(*tables, start=NOON, fuse_amps=40)
    for name in loop.cars:
        loop.plug(name, "now")
        loop.run(60)
    loop.run(1200)
    # A cut may fall short once: a cloud goes on thickening, or a car's gain is not yet known.
    assert loop.longest_overload(40) <= 2 * response_seconds + 20
    assert (np.abs(loop.amps).max(axis=1) > 40.5).mean() < 0.25
    for name, car in loop.cars.items():
        assert car.starts <= 2
        assert loop.changes[name] <= 100
    assert np.max(loop.amps[300:], axis=1).mean() > 30 or all(
        command.level == 32 for name, command in loop.commands.items() if name in loop.cars
    )
    assert not [key for key in loop.alerts if key.startswith(("meter/", "disobeys/c"))]


@pytest.mark.parametrize(("meter_seconds", "charger_seconds"), [(1, 1), (1, 30), (10, 2)])
def test_an_oven_is_cut_for_in_one_step_and_a_slow_start_is_never_paused(
    meter_seconds, charger_seconds
):
    car = {"report_seconds": charger_seconds, "late_seconds": 3, "follow_seconds": 10}
    loop = Loop(
        charger(max_amps=32, simulation=car | {"start_seconds": 35}),
        meter(simulation={"report_seconds": meter_seconds, "late_seconds": 4}),
        simulation(pulse_kw=2.3, pulse_seconds=90, pulse_period_seconds=240),
        fuse_amps=25,
    )
    car = loop.run(100).plug(mode="now")
    loop.run(1200)
    assert loop.longest_overload(25) <= meter_seconds + 4 + 10 + 1
    assert (car.starts, loop.changes["a"]) == (1, pytest.approx(11, abs=2))
    assert car.counter_kwh > 0.9 * (25 - 10 * 90 / 240) * 0.69 / 3


@pytest.mark.parametrize("gain", [1.01, 1.1])
@pytest.mark.parametrize("margin", [0, 2])
def test_cars_that_draw_over_their_offer_are_brought_down_to_the_fuse(gain, margin):
    cars = (charger(name, simulation={"gain": gain}) for name in "ab")
    loop = Loop(*cars, meter(), fuse_amps=25, fuse_margin_amps=margin)
    loop.plug("a"), loop.plug("b")
    assert 24 - margin < max(loop.run(90).amps[-1]) <= 25 - margin


@pytest.mark.parametrize("volts", [210, 253])
def test_a_limit_in_kw_holds_at_any_mains_voltage(volts):
    loop = Loop(charger(), meter(), simulation(volts=volts), import_limit_kw=9)
    loop.plug()
    assert 8.6 < loop.run(90).grid_kw[-1] <= 9


def test_a_paused_car_that_draws_a_little_neither_blocks_another_nor_passes_the_fuse():
    loop = Loop(charger("a"), charger("b"), meter(), fuse_amps=16)
    idler = loop.plug("a", "off")
    idler.tick, idler.amps = lambda _: None, 1.5
    loop.run(60).plug("b")
    assert 15.8 < max(loop.run(60).amps[-1]) <= 16


def test_a_battery_that_charges_harder_than_it_is_told_is_brought_down_to_the_limit():
    tariff = '[tariff]\nenergy = [{hours = "18:00-19:00", per_kwh = 0.1}, {per_kwh = 0.5}]\n'
    loop = Loop(tariff, battery(initial_soc=0.1), meter(), import_limit_kw=4)
    loop.set_load(1)
    cell = loop.world.batteries["battery"]
    obey = cell.obey
    cell.obey = lambda order, expires: obey(replace(order, power_kw=order.power_kw + 0.3), expires)
    assert loop.run(120).grid_kw[-1] == pytest.approx(3.95, abs=0.06)


def test_a_hob_that_keeps_pausing_the_car_does_not_wear_out_its_contactor():
    loop = Loop(charger(), meter(), simulation(pulse_kw=3.9), fuse_amps=20)
    car = loop.plug(mode="now")
    loop.run(HOUR)
    assert 5 <= car.starts <= 10


def test_a_car_does_not_rise_into_room_that_another_has_yet_to_give_up():
    slow = charger("a", simulation={"follow_seconds": 15})
    loop = Loop(slow, charger("b"), meter(), fuse_amps=16)
    loop.plug("a")
    loop.run(90).plug("b")
    assert loop.run(90).longest_overload(16) == 0
    assert [car.amps for car in loop.cars.values()] == [pytest.approx(8, abs=0.1)] * 2


def frozen():
    first = []

    def garble(reading):
        first.append(reading)
        return replace(first[0], time=reading.time)

    return garble


def scaled(power=1, amps=(1, 1, 1)):
    return lambda r: replace(r, power_kw=r.power_kw * power, amps=tuple(np.multiply(r.amps, amps)))


@pytest.mark.parametrize("spoiled_from", [0, 200])
@pytest.mark.parametrize(
    ("garble", "words"),
    [
        (lambda: scaled(amps=(0, 0, 0)), "too small"),
        (lambda: scaled(amps=(-1, -1, -1)), "reversed"),
        (lambda: scaled(-1, (-1, -1, -1)), "reversed"),
        (frozen, "frozen"),
    ],
)
def test_a_meter_that_misleads_is_named_and_the_fuse_holds(garble, words, spoiled_from):
    loop = Loop(charger(max_amps=32), meter(), fuse_amps=25)
    loop.set_load(1.4)
    loop.plug(mode="now")
    loop.run(spoiled_from).garble = garble()
    loop.run(200).set_load(1.4, pulse_kw=2.3)
    assert loop.run(300).longest_overload(25) <= 30
    assert max(map(max, loop.amps[-280:])) <= 25.01
    assert words in loop.alerts["meter/grid"]


@pytest.mark.parametrize("period_seconds", [47, 60, 200])
def test_a_reversed_meter_is_found_though_a_hob_pulses_all_the_while(period_seconds):
    hob = simulation(load_kw=1, pulse_kw=1.5, pulse_period_seconds=period_seconds)
    loop = Loop(charger(max_amps=32, phases=1), meter(), hob, fuse_amps=25)
    loop.garble = scaled(-1, -1)
    loop.run(30).plug(mode="now")
    assert "reversed" in loop.run(600).alerts["meter/grid"]
    assert loop.longest_overload(25) < 150 and max(map(max, loop.amps[-300:])) < 25


@pytest.mark.parametrize("tables", [(), (meter("solar"),), (battery(initial_soc=0.1),)])
def test_a_meter_that_dies_at_zero_is_not_taken_for_a_balanced_site(tables):
    loop = Loop(charger(max_amps=32), meter(), *tables, fuse_amps=25, start=EVENING + 6 * HOUR)
    loop.set_load(3)
    loop.plug(mode="now")
    loop.run(60).garble = scaled(0, 0)
    assert "meter/grid" in loop.run(300).alerts
    assert loop.longest_overload(25) < 40


def test_a_loose_clamp_on_a_single_phase_is_not_taken_for_room():
    loop = Loop(charger(max_amps=32, phases=1), meter(), simulation(load_kw=1), fuse_amps=25)
    loop.garble = lambda reading: replace(reading, amps=(0.02,))
    loop.plug(mode="now")
    assert loop.run(90).longest_overload(25) == 0 and "too small" in loop.alerts["meter/grid"]


def test_a_frozen_meter_is_found_though_the_car_takes_less_than_its_offer():
    loop = Loop(charger(max_amps=32, simulation={"car_amps": 16}), meter(), fuse_amps=25)
    loop.plug(mode="now")
    loop.run(60).garble = frozen()
    assert "frozen" in loop.run(150).alerts["meter/grid"]


@pytest.mark.parametrize("solar", [(), (meter("solar"),)])
def test_a_load_that_goes_off_in_sunshine_is_not_taken_for_a_reversed_meter(solar):
    loop = Loop(charger(car_phases=3), meter(), *solar, fuse_amps=35)
    unmetered_kw = 0 if solar else 6
    loop.set_sun(6 - unmetered_kw)
    loop.set_load(11 - unmetered_kw)
    car = loop.plug(mode="solar")
    loop.run(90).set_load(1 - unmetered_kw)
    assert loop.run(90) and car.amps == 7
    assert not loop.alerts


def test_a_request_that_is_sent_again_and_again_does_not_lift_the_cap_on_starts():
    loop = Loop(charger(), meter(), simulation(pulse_kw=3.9), fuse_amps=20)
    for _ in range(30):
        car = loop.plug(mode="now")
        loop.run(60)
    assert car.starts <= 7


def test_a_meter_that_is_mended_is_trusted_again():
    loop = Loop(charger(), meter(), fuse_amps=25)
    loop.garble, car = scaled(-1, (-1, -1, -1)), loop.plug(mode="now")
    assert loop.run(120) and car.amps == 6
    loop.garble = scaled()
    assert loop.run(60) and car.amps == 16


def test_export_that_no_sun_could_give_shows_a_reversed_meter_with_no_car_there():
    loop = Loop(meter(), meter("solar"), start=EVENING + 6 * HOUR)
    loop.set_load(8)
    loop.garble = scaled(-1, (-1, -1, -1))
    assert "more export" in loop.run(60).alerts["meter/grid"]


def test_currents_with_no_sign_do_not_keep_a_car_from_the_sun():
    loop = Loop(charger(car_phases=3), meter(), meter("solar"), fuse_amps=16)
    loop.set_sun(9)
    loop.garble = lambda reading: replace(reading, amps=tuple(map(abs, reading.amps)))
    car = loop.plug(mode="solar")
    assert loop.run(60) and car.amps == 13
    assert "no sign" in loop.alerts["meter/grid"]


@pytest.mark.parametrize("obeys", [True, False])
def test_a_battery_that_ignores_its_setpoints_is_named(obeys):
    cell = battery(simulation={"obeys": obeys, "follow_seconds": 8, "report_seconds": 10})
    loop = Loop(CHEAP_NIGHTS, charger(), cell, meter(), fuse_amps=20, start=EVENING + 8 * HOUR)
    loop.plug(mode="now")
    assert set(loop.run(200).alerts) == (set() if obeys else {"disobeys/battery"})
    assert loop.longest_overload(20) == 0


def test_a_battery_under_its_own_control_gives_up_the_sun_to_a_car():
    tables = charger(), battery(max_charge_kw=7), meter(), meter("solar")
    loop = Loop(*tables, strategy="immediate", import_limit_kw=4)
    loop.set_sun(6.6)
    car = loop.run(30).plug(mode="now")
    assert loop.run(30) and car.amps >= 15


def test_a_circuit_limits_discharge_too():
    shed = table("[[circuits]]", id="shed", max_amps=20)
    cells = (battery(name, phases=1, circuit="shed") for name in "xy")
    loop = Loop(FLAT, shed, *cells, meter())
    loop.set_load(9)
    assert loop.run(30).world.flow("shed")[1][0] == pytest.approx(-20)


def test_wiring_may_be_any_order_of_phases():
    two_phases = charger(phase_order=[2, 1, 3], simulation={"car_phases": 2})
    loop = Loop(two_phases, meter(), fuse_amps=20)
    loop.set_load(0, pulse_kw=2.3)
    loop.plug()
    assert loop.run(60).amps[-1] == pytest.approx([20, 10, 0], abs=0.2)


@pytest.mark.parametrize(("count", "amps"), [(1, 20), (3, 32)])
def test_imbalance_is_limited_unless_cars_on_the_other_phases_balance_it(count, amps):
    one_phase = {"max_amps": 32, "simulation": {"car_phases": 1}}
    cars = (charger(f"c{n}", first_phase=n + 1, **one_phase) for n in range(count))
    loop = Loop(*cars, meter(), max_imbalance_amps=20)
    for name in loop.cars:
        loop.plug(name)
    assert max(loop.run(80).amps[-1]) == pytest.approx(amps, abs=0.2)
    assert np.ptp(loop.amps, axis=1).max() <= 20


@pytest.mark.parametrize(
    ("tables", "general", "words"),
    [
        (charger(phase_order=[1, 1, 2]), {}, "3 different phases"),
        (charger(phase_order=[1, 3, 2], first_phase=2), {}, "not both"),
        (charger(phases=1, switch_phases=True), {}, "phases = 3"),
        (charger(), {"fuse_amps": 16, "fuse_margin_amps": 16}, "leaves nothing"),
    ],
)
def test_wiring_that_cannot_be_is_refused(tables, general, words):
    with pytest.raises(InputError, match=words):
        make_site(tables, **general)
