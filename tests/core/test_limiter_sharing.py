"""Circuits, phases and fairness, and what no sequence of events may break."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge import topics
from edge.controllers.plan import Plan, Schedule
from edge.errors import Refusal
from edge.timeline import Steps
from tests.support.bench import Bench
from tests.support.sites import BATTERY, CHEAP_NIGHTS, GRID, charger

BAYS = ["bay-1", "bay-2", "bay-3"]


def levels(bench, names=BAYS):
    commands = bench.decide()
    return [commands[name].level for name in names]


def test_35_amps_give_three_cars_their_minimum_and_the_most_urgent_the_rest():
    bench = Bench(charger("bay", count=3), strategy="immediate", fuse_amps=35)
    for name, hours in zip(BAYS, (9, 3, 8), strict=True):
        bench.car(name=name)
        bench.request(hours=hours, energy_kwh=16, name=name)
    assert levels(bench) == [6, 23, 6]


def test_equals_share_alike():
    bench = Bench(charger("bay", count=3), fuse_amps=36)
    for name in BAYS:
        bench.car(name=name)
    assert levels(bench) == [12, 12, 12]


def test_too_many_cars_take_turns():
    bench = Bench(charger("bay", count=3), fuse_amps=13)
    history = [[0, 0, 0]]
    for _ in range(180):
        for name, amps in zip(BAYS, history[-1], strict=True):
            bench.car(amps, name)
        history.append(levels(bench))
        bench.wait(60)
    is_on = np.array(history) > 0
    assert is_on.sum(axis=0).min() > 80
    assert np.diff(is_on, axis=0).sum(axis=0).max() < 20


def test_chargers_on_different_phases_do_not_share():
    chargers = (charger(name, first_phase=min(n + 1, 2)) for n, name in enumerate(BAYS))
    bench = Bench(*chargers, GRID, fuse_amps=35)
    for name in BAYS:
        bench.car(name=name)
    bench.meter(5, amps=(10, 5, 30))
    assert levels(bench) == [25, 15, 15]


def test_a_car_is_counted_on_the_phases_that_it_really_uses():
    bench = Bench(charger("bay-1", phases=3), charger("bay-2", first_phase=2), fuse_amps=32)
    bench.car((0, 0, 0), "bay-1")
    bench.car(name="bay-2")
    assert levels(bench, BAYS[:2]) == [16, 16]
    bench.wait(20)
    bench.car((16, 0, 0), "bay-1")
    assert levels(bench, BAYS[:2]) == [32, 32]


def test_a_plan_for_less_than_the_minimum_gets_the_minimum_and_keeps_to_the_dwell_times():
    bench = Bench(charger(min_on_minutes=10, min_off_minutes=5))
    bench.car()
    bench.request(hours=9, energy_kwh=9)

    class Fickle:
        def plan(self, snapshot):
            is_on = snapshot.now % 600 == 0
            return Plan(snapshot.steps, {"garage": Schedule(np.array([0.2 * is_on]), "")})

    bench.strategy = Fickle()
    bench.wait(600 - bench.now.utc % 600)
    assert bench.run(0.5) == [6] * 15 + [0] * 5 + [6] * 10


def test_the_battery_and_the_cars_share_one_limit_and_the_cars_come_first():
    bench = Bench(CHEAP_NIGHTS, charger(), BATTERY, GRID, import_limit_kw=10)
    bench.car()
    bench.battery(0.2)
    bench.meter(1)
    plan_request = bench.core.ask(bench.now)
    steps = plan_request.snapshot.steps
    bench.core.adopt(
        plan_request, Plan(steps, batteries={"battery": Schedule(np.full(9, 5.0), "")})
    )
    assert levels(bench, ["garage", "battery"]) == pytest.approx([32, 1])


SITE = """
[[circuits]]
id = "garage"
max_amps = 40
meter = "panel"
[[circuits]]
id = "wall"
parent = "garage"
max_amps = 20
[[meters]]
id = "panel"
role = "circuit"
"""
# Each charger's phases of the site, and the circuits that it is on.
WIRING = {
    "a": ({1, 2, 3}, {"main", "garage", "wall"}),
    "b": ({2}, {"main", "garage", "wall"}),
    "c": ({3, 1}, {"main", "garage"}),
    "d": ({1}, {"main"}),
}
CAPACITY = {"main": 50, "garage": 40, "wall": 20}
CHARGERS = (
    charger("a", phases=3, circuit='"wall"', max_amps=16),
    charger("b", first_phase=2, circuit='"wall"', min_amps=8, safe_amps=0),
    charger("c", phases=2, first_phase=3, circuit='"garage"'),
    charger("d"),
)
names, amps = st.sampled_from(sorted(WIRING)), st.floats(0, 70)
EVENTS = st.one_of(
    st.tuples(st.just("wait"), st.sampled_from([1, 5, 11, 31, 91, 400])),
    st.tuples(st.just("car"), names, st.floats(0, 40), st.booleans()),
    st.tuples(st.just("meter"), st.booleans(), st.tuples(amps, amps, amps)),
    st.tuples(st.just("request"), names, st.sampled_from(["now", "off", "smart", "solar"])),
    st.tuples(st.just("plan"), st.lists(st.floats(-5, 50), min_size=5, max_size=5)),
    st.tuples(st.just("battery"), st.floats(0, 1)),
)


def play(bench, event):
    match event:
        case "wait", seconds:
            bench.wait(seconds)
        case "car", name, drawn, plugged:
            bench.car((drawn,) * len(WIRING[name][0]), name, plugged)
        case "meter", is_grid, currents:
            where = {} if is_grid else {"kind": topics.CIRCUIT, "name": "panel"}
            bench.meter(sum(currents) / 4, currents, **where)
        case "request", name, mode:
            bench.request(mode, hours=5, energy_kwh=10, name=name)
        case "plan", powers:
            schedules = [Schedule(np.full(99, kw), "") for kw in powers]
            steps = Steps.covering(bench.now.utc, bench.now.utc + 9000, 300)
            plan = Plan(
                steps, dict(zip(WIRING, schedules, strict=False)), {"battery": schedules[-1]}
            )
            bench.core.adopt(bench.core.ask(bench.now), plan)
        case "battery", soc:
            bench.battery(soc)


def wired_bench():
    battery = BATTERY + "volts = 250\n"
    return Bench(*CHARGERS, battery, GRID, SITE, fuse_amps=50, import_limit_kw=25)


def phase_amps(commands, circuit, phase):
    on_it = [
        n for n, (phases, circuits) in WIRING.items() if phase in phases and circuit in circuits
    ]
    return sum(commands[name].level for name in on_it if name in commands)


@given(st.lists(EVENTS, max_size=60))
def test_no_sequence_commands_more_than_a_circuit_allows_or_less_than_a_minimum(events):
    bench = wired_bench()
    for name in WIRING:
        play(bench, ("car", name, 0, True))
    for event in [("meter", True, (0, 0, 0)), ("meter", False, (0, 0, 0)), *events]:
        try:
            play(bench, event)
        except Refusal:
            continue
        commands = bench.core.command(bench.now)
        battery_kw = max(commands["battery"].level, 0) if "battery" in commands else 0
        for circuit, capacity in CAPACITY.items():
            for phase in (1, 2, 3):
                battery_amps = 4 * battery_kw * ((circuit, phase) == ("main", 1))
                assert phase_amps(commands, circuit, phase) + battery_amps <= capacity + 1e-6
        assert sum(phase_amps(commands, "main", p) for p in (1, 2, 3)) / 4 + battery_kw <= 25.001
        for each in bench.site.chargers:
            level = commands[each.id].level
            assert level == 0 or each.min_amps <= level <= each.max_amps


@given(st.lists(st.tuples(st.tuples(amps, amps, amps), st.sampled_from([1, 4, 12])), max_size=40))
def test_with_cars_that_obey_each_metered_overload_is_cleared_by_the_next_command(house):
    bench, commands = wired_bench(), {}
    for others, seconds in house:
        for name in WIRING:
            play(bench, ("car", name, commands[name].level if commands else 0, True))
        panel = tuple(phase_amps(commands, "garage", p) for p in (1, 2, 3))
        main = tuple(o + phase_amps(commands, "main", p) for p, o in enumerate(others, 1))
        play(bench, ("meter", False, panel))
        play(bench, ("meter", True, main))
        commands = bench.core.command(bench.now)
        for phase, other in enumerate(others, 1):
            if main[phase - 1] > 50:
                assert phase_amps(commands, "main", phase) <= max(50 - other, 0) + 1e-6
        bench.wait(seconds)
