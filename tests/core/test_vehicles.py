import pytest

from edge import topics
from edge.controllers.core import persistence
from edge.errors import InputError, Refusal
from edge.messages import CarReading
from edge.site.devices import Trip
from edge.timeline import HOUR, stamp
from tests.support.bench import Bench
from tests.support.sites import BATTERY, CHEAP_NIGHTS, EVENING, GRID, charger, make_site

VEHICLES = """[[vehicles]]
name = "Estate"
tags = ["04A1B2C3", "VIN123"]
capacity_kwh = 90
routine = [{departure = "06:00", target_soc = 0.6}]
min_soc = 0.3
min_kwh = 4
[[vehicles]]
name = "Van"
"""
ROUTINE = '[{departure = "08:00", energy_kwh = 12}]'


def home(**keys):
    return Bench(CHEAP_NIGHTS, charger(routine=ROUTINE, **keys), charger("drive"), VEHICLES)


def asked(bench, name="garage"):
    stay = bench.stay(name)
    hours = stay.request.departure and (stay.request.departure - EVENING) / HOUR
    return stay.vehicle, hours, stay.request.energy_kwh or stay.request.target_soc


@pytest.mark.parametrize("name", ["garage", "drive"])
@pytest.mark.parametrize(
    "fields", [{"tag": "04a1b2c3"}, {"vehicle": "vin123"}, {"vehicle": "Estate"}]
)
def test_a_vehicles_routine_follows_it_though_it_is_recognised_late(name, fields):
    bench = home()
    bench.car(name=name)
    bench.wait(20)
    bench.car(name=name, soc=0.5, **fields)
    assert asked(bench, name) == ("Estate", 12, 0.6)
    assert bench.core.loadpoints[name].remaining_kwh() == pytest.approx(0.1 * 90 / 0.9)


def test_it_is_known_by_its_own_telemetry():
    bench = home()
    bench.car()
    bench.send(topics.CAR, "garage", CarReading(stamp(EVENING), 0.4, "Estate"))
    assert asked(bench) == ("Estate", 12, 0.6)


def test_a_choice_comes_before_a_tag_and_what_the_driver_set_before_any_routine():
    bench = home()
    bench.car(tag="04A1B2C3")
    bench.request(hours=3)
    bench.request(vehicle="Van")
    assert asked(bench) == ("Van", 3, 12)
    bench.request(clear=("vehicle", "departure"))
    assert asked(bench) == ("Estate", None, 0.6)
    with pytest.raises(Refusal, match="choose from: Estate, Van"):
        bench.request(vehicle="van1")


@pytest.mark.parametrize(
    ("fields", "vehicle"),
    [({}, "Estate"), ({"tag": "other"}, None), ({"vehicle": "Guest"}, "Guest")],
)
def test_a_charger_has_its_usual_vehicle_unless_another_shows(fields, vehicle):
    bench = home(vehicle='"Estate"')
    bench.car(**fields)
    assert bench.stay().vehicle == vehicle


@pytest.mark.parametrize(("fields", "kwh"), [({"soc": 0.2}, 10), ({}, 4), ({"soc": 0.4}, 0)])
def test_the_least_charge_comes_at_once_and_the_rest_when_it_is_cheap(fields, kwh):
    bench = home()
    bench.car(vehicle="Estate", **fields)
    assert sum(bench.run(3)) / 4 / 60 == pytest.approx(kwh, abs=0.2)
    assert bench.reason() == "waiting for cheaper power"


def test_an_edited_routine_applies_at_once_is_stored_and_can_be_taken_back():
    bench, again = home(), home()
    bench.car()
    garage = bench.site.chargers[0]
    bench.core.set_routine(garage, (Trip(departure="21:00", energy_kwh=5),), bench.now)
    assert asked(bench) == (None, 3, 5)
    assert persistence.restore(again.core, persistence.save(bench.core)) == []
    assert again.core.settings.routine(garage)[0].departure == "21:00"
    again.core.set_routine(garage, None, again.now)
    assert asked(again) == (None, 14, 12)


@pytest.mark.parametrize("control", ["power", "modes"])
def test_a_battery_keeps_a_reserve_that_was_set_while_it_ran(control):
    def decide(bench):
        bench.battery(0.5)
        bench.meter(2)
        return bench.decide()["battery"].level

    bench, again = (Bench(CHEAP_NIGHTS, BATTERY, f'control = "{control}"\n', GRID) for _ in "ab")
    assert decide(bench) == pytest.approx(-2)
    bench.core.set_reserve("battery", 0.5)
    assert decide(bench) >= 0
    persistence.restore(again.core, persistence.save(bench.core))
    assert decide(again) >= 0


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ([VEHICLES, 'tags = ["04a1b2c3"]\n'], '"Estate" and "Van" share a name or a tag'),
        ([charger(vehicle='"estat"'), VEHICLES], 'did you mean "Estate"'),
        (['[[vehicles]]\nname = "a\\nb"\n'], "on one line"),
    ],
)
def test_faults_in_the_site_file_are_named(tables, cause):
    with pytest.raises(InputError, match=cause):
        make_site(*tables)


def test_what_is_taken_back_on_an_empty_charger_leaves_the_next_car_its_routine():
    bench = home()
    bench.request(hours=3, energy_kwh=5)
    bench.request(clear=("departure", "amount"))
    bench.car()
    assert asked(bench) == (None, 14, 12)
