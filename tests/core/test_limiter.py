import pytest

from tests.support.bench import Bench
from tests.support.sites import GRID, charger


@pytest.fixture
def bench():
    """A car at its full 8 kW, and 1 kW of house, under a limit of 10."""
    bench = Bench(charger(), GRID, import_limit_kw=10)
    bench.car()
    bench.meter(1)
    assert bench.amps() == 32
    bench.wait(20)
    bench.car(32)
    bench.meter(9)
    return bench


@pytest.mark.parametrize(("grid_kw", "amps"), [(10, 32), (12, 24), (16.5, 6), (16.6, 0)])
def test_an_overload_is_cut_at_once_to_what_fits_or_to_nothing(bench, grid_kw, amps):
    bench.meter(grid_kw)
    assert bench.amps() == amps


def test_an_overload_cuts_a_driver_who_asked_to_charge_now(bench):
    bench.request("now")
    bench.meter(14)
    assert bench.decide()["garage"][:2] == (16, "held down by the import limit")


def test_a_car_that_takes_seconds_to_follow_is_not_cut_twice():
    bench = Bench(charger(response_seconds=15, delay_seconds=5), GRID, import_limit_kw=10)
    bench.car(32)
    bench.meter(9)
    bench.decide()
    bench.wait(25)
    for car_amps, grid_kw in [(32, 12), (32, 12), (32, 10), (24, 10), (24, 10)]:
        bench.car(car_amps)
        bench.meter(grid_kw)
        assert bench.amps() == 24
        bench.wait(1)


def test_a_meter_that_sees_the_car_start_before_the_charger_reports_it_causes_no_cut():
    bench = Bench(charger(), GRID, import_limit_kw=10)
    bench.car()
    bench.meter(1)
    bench.decide()
    bench.wait(3)
    bench.meter(9)
    assert bench.amps() == 32


def test_the_current_comes_back_when_the_overload_ends(bench):
    bench.meter(12)
    bench.decide()
    bench.wait(15)
    bench.car(24)
    bench.meter(7)
    assert bench.amps() == 32


def test_a_silent_meter_brings_the_safe_current_and_manual_charging_still_works(bench):
    bench.wait(31)
    bench.car(32)
    bench.request("now")
    assert bench.decide()["garage"][:2] == (6, "safe current: meter main is silent")
    assert bench.alerts() == {"silent/grid/main": "grid meter main is silent"}
    bench.meter(9)
    assert bench.amps() == 32


def test_a_meter_never_heard_is_not_taken_for_zero():
    bench = Bench(charger(safe_amps=0), GRID, import_limit_kw=10)
    bench.car()
    assert bench.amps() == 0


def test_a_silent_charger_gets_its_safe_current(bench):
    bench.wait(91)
    bench.meter(1)
    assert bench.decide()["garage"][:2] == (6, "safe current: the charger is silent")


def test_a_charger_that_overstates_its_power_makes_no_room(bench):
    bench.car(4000)
    bench.meter(14)
    assert bench.amps() < 20


def test_a_charger_that_disobeys_is_counted_at_what_it_draws():
    bench = Bench(charger(), charger("rogue"), import_limit_kw=10)
    bench.car()
    bench.car(name="rogue")
    bench.request("off", name="rogue")
    bench.decide()
    bench.wait(20)
    bench.car(32, name="rogue")
    assert bench.amps() == 8


def test_a_charger_that_keeps_disobeying_causes_no_cycle_of_overloads():
    bench = Bench(charger(), charger("rogue"), GRID, import_limit_kw=10)
    amps, grid_kw = 0, []
    for _ in range(120):
        bench.car(amps)
        bench.car(32, name="rogue")
        grid_kw.append(9 + amps / 4)
        bench.meter(grid_kw[-1])
        amps = bench.amps()
        bench.wait(5)
    assert max(grid_kw[4:]) <= 10
    assert "disobeys/rogue" in bench.alerts()


def test_a_car_heard_after_the_meter_is_not_taken_for_the_house():
    bench = Bench(charger(), GRID, import_limit_kw=10)
    bench.meter(9)
    bench.car(32)
    assert bench.amps() == 32
    assert bench.core.ask(bench.now).snapshot.room_kw == 9


def test_a_car_heard_before_the_meter_is_not_taken_for_the_house_either():
    bench = Bench(charger(), GRID, import_limit_kw=10)
    bench.car(32)
    assert bench.amps() == 6
    bench.meter(9)
    assert bench.amps() == 32


def test_a_phase_that_the_meter_leaves_out_is_not_taken_for_empty():
    bench = Bench(charger(phases=3), GRID, fuse_amps=35)
    bench.car((0, 0, 0))
    bench.meter(6.25, amps=(0,))
    assert bench.amps() == 10
