"""Studies and batches give the same results in turn, on local cores and on a real Dask cluster."""

import json

import msgspec
import pytest

from edge.runtime.parallel import in_turn, workers
from edge.studies.ccms import run as ccms
from edge.studies.ccms.prices import generated_history
from tests.support.live import tidewatt
from tests.support.sites import CHEAP_NIGHTS, CHICAGO, charger, site_text, write_nights


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, scheduler_port=0, **options) as local:
        yield local.scheduler_address


def test_a_study_is_the_same_for_a_seed_wherever_it_runs(cluster, monkeypatch):
    monkeypatch.setattr(ccms, "_BATCH", 4)
    history = generated_history(10, CHICAGO, 0)
    with workers() as cores, workers(cluster) as dask:
        results = [ccms.run_study(history, 10, 3, spread) for spread in (in_turn, cores, dask)]
    assert len({msgspec.json.encode(result, enc_hook=float) for result in results}) == 1


def test_a_batch_of_backtests_is_the_same_on_a_cluster(cluster, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(site_text(CHEAP_NIGHTS, charger()))
    batch = "--sessions", write_nights(tmp_path / "s.csv", 1), "--strategy", "ccms,immediate"
    here, there = (
        json.loads(tidewatt("backtest", site, *batch, "--json", *where).stdout)
        for where in ([], ["--cluster", cluster])
    )
    assert here == there
    assert [outcome["share_of_hindsight"] for outcome in here] == pytest.approx([1, 0])
