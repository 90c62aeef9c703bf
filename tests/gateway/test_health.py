import json
from contextlib import closing

from edge.gateway.metrics.health import HEALTH, HEALTH_SECONDS
from edge.storage.database import Batch, Database, HistoryRow
from tests.support.live import running, until
from tests.support.servers import free_port
from tests.support.sites import make_site


async def test_health_tells_of_refusals_alerts_and_a_growing_backlog(tmp_path):
    absent = f'[influxdb]\nurl = "http://127.0.0.1:{free_port()}"\nbucket = "energy"\n'
    async with running(make_site(absent, folder=tmp_path, broker_port=0)) as live:
        await live.other.send_raw("telemetry/charger/garage", "not JSON")
        await until(live.control.bus.refused.total)
        for _ in range(4):
            await live.control.settle()
            await live.clock.advance(HEALTH_SECONDS)
            await live.control._recorder.commit()
    with closing(Database(tmp_path / "state/home")) as database:
        points = [json.loads(p.json) for _, p in database.backlog(999) if p.topic == str(HEALTH)]
    assert [point["refused"] for point in points] == [1, 0, 0, 0]
    last = points[-1]
    assert last["backlog"] > points[1]["backlog"] > 0
    assert "history waits on disk" in last["alert_text"]
    assert last["alerts"] >= 1
    assert (last["connected"], last["plan_age_seconds"]) == (1, 4 * HEALTH_SECONDS)
    assert last["cpu_percent"] >= 0


def test_the_backlog_counts_neither_what_is_shipped_nor_what_is_lost(tmp_path):
    with closing(Database(tmp_path)) as database:
        assert database.unshipped == 0
        database.write(Batch(points=[HistoryRow(0, "alert", "{}")] * 10))
        database.shipped = 4
        assert database.unshipped == 6
        database.prune(before=0, prices_before=0, max_bytes=1, ships=True)
        database.write(Batch())
        assert database.unshipped == len(database.backlog(100)) == 1
