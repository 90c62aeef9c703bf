"""What a charger says beyond its power: a fault, a departure, and a counter that comes late."""

from edge.timeline import HOUR
from tests.support.bench import Bench
from tests.support.sites import charger


def test_a_fault_is_an_alert_for_as_long_as_it_is_reported():
    bench = Bench(charger())
    bench.car(plugged=False, fault="GroundFailure")
    assert bench.alerts() == {"fault/garage": "charger garage reports a fault: GroundFailure"}
    bench.car(plugged=False)
    assert not bench.alerts()


def test_a_car_that_has_departed_keeps_its_energy_though_the_next_comes_at_once():
    bench = Bench(charger(unplug_seconds=15))
    bench.car(energy_kwh=100)
    bench.car(plugged=False, energy_kwh=103, departed=True)
    bench.car(energy_kwh=103)
    assert [stay.delivered_kwh for stay in bench.core.finished] == [3]
    assert bench.stay().delivered_kwh == 0


def test_an_outages_energy_counts_though_the_counter_comes_after_the_first_reading():
    bench = Bench(charger())
    bench.car(energy_kwh=100)
    bench.wait(3 * HOUR)
    bench.car()
    bench.car(energy_kwh=120)
    assert bench.stay().delivered_kwh == 20
