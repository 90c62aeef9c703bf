from dataclasses import replace

import numpy as np
import pytest

from edge.controllers.plan import PastStay
from edge.controllers.strategies.fleet.baseline import BaselineProfile
from edge.controllers.strategies.fleet.game import Players
from edge.controllers.strategies.fleet.needs import needs_of
from edge.controllers.strategies.fleet.schedule import FleetSchedule
from edge.controllers.strategies.fleet.supply import site_supply
from edge.tariffs.rates import Rates
from edge.timeline import DAY, HOUR
from tests.fleet.support import garage, snapshot_of
from tests.support.sites import EVENING

STAYS = [(13, 30), (12, 22), (7, 18), (3, 9), (14, 5)]


@pytest.mark.parametrize("room_kw", [np.inf, 11])
@pytest.mark.parametrize("seed", range(3))
def test_the_game_ends_in_an_equilibrium(seed, room_kw):
    """No car lowers its own cost, equation 3.26, by moving energy between any two steps."""
    random = np.random.default_rng(seed)
    stays = zip(random.uniform(5, 14, 8).tolist(), random.uniform(3, 15, 8).tolist(), strict=True)
    snapshot = snapshot_of(garage(list(stays)))
    needs, count = needs_of(snapshot.cars, snapshot.steps, snapshot.now), snapshot.steps.count
    target_kw = 6 + 6 * np.sin(np.arange(count) / 9 + seed)
    players = Players(needs, 0 * needs.most_kw)
    assert not players.play(target_kw, np.full(count, room_kw))
    assert players.play(target_kw, np.full(count, room_kw))

    total_kw = players.total_kw
    assert players.power_kw @ needs.hours == pytest.approx(needs.least_kwh)
    assert total_kw.max() <= room_kw + 1e-6
    marginal = (total_kw - target_kw) / np.arange(1, count + 1)
    for own_kw, most_kw in zip(players.power_kw, needs.most_kw, strict=True):
        can_rise = (own_kw < most_kw - 0.05) & (total_kw < room_kw - 0.05)
        assert marginal[own_kw > 0.05].max() <= marginal[can_rise].min() + 0.02


@pytest.mark.parametrize(("kwh", "theta"), [(2, 0.8), (90, 1.2)])
def test_the_baseline_is_learned_from_days_of_the_same_kind_and_adjusted(kwh, theta):
    bench = garage([(13, kwh)])
    # It is Monday. Weekdays had 16 kWh from the afternoon on, and the weekend far more.
    stays = tuple(
        PastStay(EVENING - n * DAY - HOUR, EVENING - n * DAY + 13 * HOUR, 16 if n > 2 else 50, 8)
        for n in range(1, 8)
    )
    snapshot, rates = snapshot_of(bench), Rates(bench.site)
    snapshot = replace(snapshot, past=replace(snapshot.past, stays=stays))
    supply = site_supply(bench.site, rates, snapshot, snapshot.steps)
    baseline_kw = BaselineProfile(bench.site, rates).over(snapshot.steps, snapshot, supply)
    assert baseline_kw.sum() / 4 == pytest.approx(16 * theta)
    assert not baseline_kw[:16].any()


@pytest.mark.parametrize("strategy", ["game", "admm"])
def test_cars_get_their_energy_in_the_cheap_hours_within_the_limit(strategy):
    bench = garage(STAYS, strategy=strategy, import_limit_kw=12)
    tracks = bench.strategy.plan(snapshot_of(bench)).cars
    power_kw = np.array([track.power_kw for track in tracks.values()])
    assert power_kw.sum(axis=1) / 4 == pytest.approx([kwh for _, kwh in STAYS], abs=0.4)
    assert power_kw.sum(axis=0).max() <= 12.05
    assert power_kw[:, 20:48].sum() / 4 > 70
    assert all(kw == 0 or kw >= 1.5 for kw in power_kw[:, 0])


@pytest.mark.parametrize("limit", [{"import_limit_kw": 10}, {"fuse_amps": 40}])
def test_a_schedule_that_would_pass_a_limit_or_a_departure_is_not_followed(limit):
    bench = garage(STAYS, **limit)
    snapshot = snapshot_of(bench)
    all_at_dawn = np.zeros((5, snapshot.steps.count))
    all_at_dawn[:, 40:] = 50
    schedule = FleetSchedule(snapshot.steps, snapshot.cars, all_at_dawn)
    tracks = schedule.schedules(snapshot, bench.site.general.import_limit_kw).values()
    assert sum(track.power_kw for track in tracks).max() <= 10.05
    for track, (hours, kwh) in zip(tracks, STAYS, strict=True):
        assert track.power_kw[: 4 * hours].sum() / 4 == pytest.approx(kwh, abs=0.4)
        assert not track.shortfall_kwh


@pytest.mark.parametrize("strategy", ["game", "admm"])
def test_a_request_that_cannot_be_met_says_by_how_much(strategy):
    bench = garage([(2, 20)], strategy=strategy)
    track = bench.strategy.plan(snapshot_of(bench)).cars["bay-1"]
    assert (track.power_kw[0], track.shortfall_kwh) == pytest.approx((8, 4))
