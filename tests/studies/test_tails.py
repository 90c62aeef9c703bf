"""The study of tails: its cars, its schedules, its mixture and its command."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from edge.cli import app
from edge.common.tails import TailTemplate
from edge.studies.tails import demand, run
from edge.studies.tails.accuracy import accuracy
from edge.studies.tails.cars import reconstruct
from edge.studies.tails.comparison import compare
from edge.studies.tails.curves import KINDS, generate
from edge.studies.tails.scheduling import rates
from edge.studies.tails.survey import survey
from tests.support.sites import CHICAGO

# At 6 kW, an hour of this tail gives 3 kWh.
HOUR_LONG = TailTemplate("linear", 1, 26, 3600, tuple(np.linspace(1, 0, 32)))


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(demand, "_COMPONENTS", (1, 3))
    monkeypatch.setattr(demand, "_DRAWN", 300)
    monkeypatch.setattr(run, "_CURVES", 18)
    monkeypatch.setattr(run, "STEP_MINUTES", (15,))


@pytest.mark.parametrize(("kwh", "hours"), [(9, 2), (3, 1), (0.75, 0.5)])
def test_a_rebuilt_stay_keeps_its_energy_and_is_long_enough(kwh, hours):
    car = reconstruct(8, 0.25, kwh, 6, HOUR_LONG)
    assert (car.request_kwh, car.parked) == pytest.approx((kwh, hours), abs=0.01)


def test_a_tail_begins_at_an_energy_however_long_the_pause():
    car = reconstruct(8, 8, 9, 6, HOUR_LONG)
    assert car.takes_kwh(np.array([6.0, 6, 0, 0, 6]), 0.5) == pytest.approx(8.25, abs=0.01)


def test_rates_with_and_without_a_tail():
    plain = rates([[reconstruct(8, 2, 9, 6, None)]], 5)
    assert (plain.flexible_kwh, plain.satisfaction_ignored_percent) == pytest.approx((0, 100))
    tailed = rates([[reconstruct(8, 2, 9, 6, HOUR_LONG)]], 5)
    assert tailed.flexible_percent == pytest.approx(100 / 3, abs=0.1)
    assert tailed.satisfaction_ignored_percent < tailed.satisfaction_capped_percent
    assert tailed.satisfaction_reserved_percent == pytest.approx(100, abs=0.5)


def test_rmps_trails_on_the_papers_indices_and_dtw_nearly_equals_the_outline():
    stays = generate(63, seed=0)
    found = survey([stay.recording for stay in stays], len(KINDS), "outline")
    scores = compare(found, {stay.recording.name: stay.kind for stay in stays})
    outline, rmps, euclidean, dtw = (
        scores[name] for name in ("outline", "rmps", "euclidean", "dtw")
    )
    for rival in (outline, euclidean):
        assert rmps.sse > rival.sse
        assert rmps.silhouette < rival.silhouette
        assert rmps.davies_bouldin > rival.davies_bouldin
    assert outline.right_cluster_percent >= dtw.right_cluster_percent > 90
    # The indices favour a distance that finds the true kinds less often.
    assert outline.right_cluster_percent > euclidean.right_cluster_percent + 10


def test_dtw_cannot_tell_a_short_tail_from_a_long_one_of_the_same_shape():
    linear = KINDS["linear"]
    stays = generate(32, seed=0, kinds={"short": linear, "long": linear._replace(minutes=75)})
    assert accuracy(stays, 2, "outline").right_group == 100
    assert accuracy(stays, 2, "dtw").right_group < 85


def test_the_mixture_draws_stays_like_those_it_saw():
    random = np.random.default_rng(0)
    stays = demand.generated_stays(random)
    mixture = demand.Mixture(stays, random)
    assert mixture.components == 3
    assert mixture.draw(4000, random).mean(axis=0) == pytest.approx(stays.mean(axis=0), rel=0.05)


def test_stays_arrive_by_the_sites_clock_whatever_the_files(tmp_path):
    rows = (f"s{n},c{n},2019-01-01T13:30Z,2019-01-01T15:00Z,4\n" for n in range(20))
    (table := tmp_path / "s.csv").write_text(
        f"id,charger,arrival,departure,energy_kwh\n{''.join(rows)}"
    )
    item = {
        "connectionTime": "Tue, 01 Jan 2019 13:30:00 GMT",
        "disconnectTime": "Tue, 01 Jan 2019 15:00:00 GMT",
        "kWhDelivered": 4,
    }
    (acn := tmp_path / "s.json").write_text(
        json.dumps([item | {"stationID": f"c{n}"} for n in range(20)])
    )
    for path in (table, acn):
        assert demand.stays_from(path, CHICAGO).tolist() == 20 * [[7.5, 1.5, 4]]


def test_the_command_says_that_its_data_is_generated():
    result = CliRunner().invoke(app, ["study", "tails", "--runs", "1"], catch_exceptions=False)
    assert result.stdout.startswith("Data: recordings generated")
    assert all(word in result.stdout for word in ("rmps", "15 min", "5,000,000", "capacity"))
