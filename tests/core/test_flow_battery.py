import json
from math import inf
from pathlib import Path

import numpy as np
import pytest

from edge.backtest import replay
from edge.backtest.outcome import run_backtest
from edge.backtest.scenario import Scenario
from edge.backtest.world import World
from edge.controllers.limiting.flow import FlowRules
from edge.controllers.strategies import STRATEGIES
from edge.files.samples import Samples
from edge.messages import BatterySetpoint
from edge.simulation import generated
from edge.simulation.flow_battery import FlowBattery
from edge.simulation.site import SimulatedSite
from edge.timeline import DAY, HOUR, Now, Steps, stamp
from edge.topics import Topic
from tests.support.sites import BATTERY, CHEAP_NIGHTS, CHICAGO, EVENING, make_site

FLOW = BATTERY + 'chemistry = "flow"\n'
SITE = make_site(FLOW)
(CELL,) = SITE.batteries


def at(hours):
    return Now(EVENING + hours * HOUR, hours * HOUR)


@pytest.mark.parametrize(
    "steps",
    [
        pytest.param(
            [(0, 2, 0.3, inf, 2), (1, 4, 0.4, inf, 2), (1.9, -3, 0.5, inf, 2), (2, 1, 0.6, inf, 1)],
            id="a rate holds for two hours",
        ),
        pytest.param([(0, 4, 0.3, inf, 4), (1, 4, 0.5, 1, 1), (2, 4, 0.6, 9, 1)], id="a limit"),
        pytest.param([(0, 4, 0.9, inf, 4), (1, 4, 1, inf, 0), (1, -2, 1, inf, -2)], id="full"),
        pytest.param(
            [(0, -2, 0.5, 9, -2), (1, 3, 0.3, 9, 0), (2, 3, 0.1, 9, 0), (4, 3, 0.1, 9, 3)],
            id="empty, refresh, and only then charge",
        ),
        pytest.param([(0, 0, 0.8, 9, 0), (5, 3, 0.5, 9, 0)], id="it discharged by itself"),
        pytest.param([(0, -0.01, 0.5, 9, 0), (1, 3, 0.5, 9, 3)], id="a flicker begins nothing"),
    ],
)
def test_the_rules(steps):
    rules = FlowRules(CELL)
    for hours, wish_kw, soc, spare_kw, expected_kw in steps:
        power_kw, rule = rules.allow(wish_kw, soc, spare_kw, at(hours))
        assert (power_kw, rule is None) == (expected_kw, expected_kw == wish_kw)


def test_a_jump_of_the_wall_clock_neither_ends_nor_prolongs_a_hold():
    rules = FlowRules(CELL)
    rules.allow(2, 0.3, inf, at(0))
    assert rules.allow(1, 0.4, inf, Now(EVENING + DAY, HOUR))[0] == 2
    assert rules.allow(1, 0.5, inf, Now(EVENING - DAY, 2 * HOUR))[0] == 1


@pytest.mark.parametrize(
    ("before", "asked_kw", "given_kw", "rule"),
    [
        ([(1, 1)], 2, 1, "constant rate"),
        ([(1, 1)], -2, 1, "constant rate"),
        ([(-1, 1), (0, 3)], 2, 0, "full discharge"),
        ([(-5, 1), (0, 1)], 2, 0, "refresh"),
        ([(-5, 1), (0, 2)], 2, 2, None),
        ([(1, 2)], 2, 2, None),
    ],
)
def test_the_battery_refuses_and_counts_what_breaks_a_rule(before, asked_kw, given_kw, rule):
    battery = FlowBattery(CELL, obeys_cuts=False)
    for power_kw, hours in before:
        battery.run(power_kw, hours)
    assert [battery.run(asked_kw, 0.1) for _ in range(2)] == [given_kw] * 2
    assert battery.refusals == ({rule: 1} if rule else {})


@pytest.mark.parametrize("seed", range(24))
def test_no_wishes_limits_or_restarts_break_a_rule(seed):
    rng, is_limited = np.random.default_rng(seed), seed % 2 == 1
    rules, battery = FlowRules(CELL), FlowBattery(CELL, obeys_cuts=is_limited)
    utc, mono, wish_kw, spare_kw, power_kw, charged = EVENING, 0, 0, inf, 0, 0
    for _ in range(1500):
        if rng.random() < 0.2:
            wish_kw = rng.choice([0, 0.01, -0.01, *rng.uniform(-6, 6, 5)])
        if is_limited and rng.random() < 0.1:
            spare_kw = rng.choice([0, rng.uniform(0, 8), inf])
        if rng.random() < 0.02:
            saved, rules, mono = json.dumps(rules.state()), FlowRules(CELL), 0
            rules.restore(json.loads(saved))
        must_fall, cuts = spare_kw < power_kw, battery.cuts
        power_kw, _ = rules.allow(wish_kw, round(battery.soc, 4), spare_kw, Now(utc, mono))
        seconds = int(rng.choice([1, 2, 60, 300, 900, 3600]))
        charged += max(battery.run(power_kw, seconds / HOUR), 0) * seconds / HOUR
        utc, mono = utc + seconds, mono + seconds
        assert power_kw <= spare_kw
        assert must_fall or battery.cuts == cuts
    assert not battery.refusals
    assert charged > 5 * CELL.capacity_kwh


@pytest.mark.parametrize("strategy", [*STRATEGIES, "hindsight"])
def test_no_strategy_breaks_a_rule(strategy, monkeypatch):
    site = make_site(CHEAP_NIGHTS, "demand = [{per_kw = 9}]\n", FLOW, step_minutes=60)
    known = Steps(EVENING - 3 * DAY, HOUR, 6 * 24)
    values = np.array([generated.load_kw(t, CHICAGO, 3, 1) for t in known.starts])
    load = Samples(Path(), known.starts, values, HOUR)
    scenario = Scenario(site, Steps(EVENING, known.seconds, 72), [], load=load)
    world = World(scenario)
    monkeypatch.setattr(replay, "World", lambda _: world)
    _, trace = run_backtest(scenario, strategy)
    assert not world.flow_batteries["battery"].refusals
    assert trace or strategy in ("immediate", "ccms", "ccms-adjusted")


def test_the_simulated_device_keeps_its_rate_when_told_otherwise():
    site = SimulatedSite(SITE, EVENING)
    for hours, asked_kw in ((0.5, 2), (1, 4)):
        setpoint = BatterySetpoint(stamp(EVENING), asked_kw, stamp(EVENING + DAY), "test")
        site.obey(Topic("setpoint/battery", "battery"), setpoint, inf)
        site.run_until(at(hours).utc)
        assert site.batteries["battery"].power_kw == 2
    assert site.batteries["battery"].flow.refusals == {"constant rate": 1}
