"""What InfluxDB refuses: on a real 1.x, and on an imitation of the answers that 2.x documents."""

import json
from contextlib import closing, contextmanager

import pytest

from edge.errors import LinkError
from edge.messages import MeterReading
from edge.runtime.clock import SteppedClock
from edge.site.services import InfluxDb
from edge.storage.database import Database
from edge.storage.influx import Influx
from edge.storage.recorder import Recorder
from edge.timeline import HOUR, stamp
from edge.topics import Topic
from tests.support.http import web_server
from tests.support.sites import EVENING, make_site

TOKEN = "made-up"
LINES = [f"m v={n}.0 {n}" for n in range(20)]


def refusal(status, message):
    return status, json.dumps({"code": "invalid", "message": message})


@contextmanager
def version_2(judge):
    """`judge(lines)` gives a refusal, with which nothing is stored, or None."""

    def answer(request):
        if request.path == "/ping":
            return 204, "", {"X-Influxdb-Version": "v2.7.11"}
        lines = request.body.decode().splitlines()
        if reply := judge(lines):
            return reply
        server.stored.update(line for line in lines if not line.startswith("write_test"))
        return 204, ""

    with web_server(answer) as server:
        server.stored = set()
        settings = InfluxDb(url=server.url, bucket="a b", org="me", token_env="TOKEN")
        yield server, Influx(settings)


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("TOKEN", TOKEN)


async def test_a_point_that_version_1_refuses_does_not_hold_up_the_others(influxdb):
    influx = Influx(InfluxDb(url=influxdb.url, bucket="energy"))
    assert await influx.write(["m v=1.0 1000000000"]) is None
    assert "conflict" in await influx.write(['m v="text" 2000000000', "m v=3.0 3000000000"])
    assert "unable to parse" in await influx.write(["m v= 4000000000"])
    assert [row["v"] for row in influxdb.query("energy", "SELECT * FROM m")] == [1, 3]


async def test_version_2_gets_its_own_api():
    with version_2(lambda _: None) as (server, influx):
        assert await influx.write(["m v=1.0 1"]) is None
    write = server.requests[-1]
    assert (write.path, write.query) == ("/api/v2/write", {"org": "me", "bucket": "a b"})
    assert (write.body, write.headers["Authorization"]) == (b"m v=1.0 1", "Token made-up")


@pytest.mark.parametrize("status", [400, 413])
@pytest.mark.parametrize("bad", [{LINES[0]}, {LINES[7], LINES[19]}, set(LINES)])
async def test_bad_points_are_isolated_and_the_rest_is_stored(bad, status):
    with version_2(lambda lines: bad & set(lines) and refusal(status, "no")) as (server, influx):
        assert await influx.write(LINES) == "no"
    assert server.stored == set(LINES) - bad


async def test_a_partial_write_is_not_sent_again():
    with version_2(lambda _: refusal(422, "partial write: dropped=1")) as (server, influx):
        assert await influx.write(LINES) == "partial write: dropped=1"
    assert len(server.requests) == 2


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (refusal(400, "Please provide either orgID or org"), "or org; check `org`"),
        ((400, "Client sent an HTTP request to an HTTPS server."), "to an HTTPS server"),
        (refusal(401, f"no token {TOKEN}"), "no token ***; check the token"),
        (refusal(404, 'organization name "me" not found'), 'found; check `org`, which is "me"'),
        (refusal(404, 'bucket "a b" not found'), "found; create the bucket"),
        ((413, "<html>"), "413: a web page"),
        (refusal(429, "over the plan's limit"), "429: over the plan's limit"),
        ((503, ""), "503"),
        ((200, "<html>Log in</html>"), "200: a web page"),
        ((302, "", {"Location": "/login"}), "final address"),
    ],
)
async def test_a_refusal_of_everything_keeps_the_points_and_is_quoted(reply, words):
    with version_2(lambda _: reply) as (server, influx):
        for attempt in (influx.write(LINES), influx.probe()):
            with pytest.raises(LinkError) as raised:
                await attempt
            assert words in str(raised.value)
    assert len(server.requests) <= 6


async def test_a_server_that_turns_to_refusing_everything_midway_loses_nothing():
    answers = [None, refusal(400, "a bad line")]
    with (
        version_2(lambda _: answers.pop() if answers else refusal(400, "no org")) as (_, influx),
        pytest.raises(LinkError, match="no org"),
    ):
        await influx.write(LINES)


async def test_a_probe_passes_a_server_that_takes_no_empty_write():
    def judge(lines):
        return lines[0].startswith("#") and refusal(400, "writing requires points")

    with version_2(judge) as (_, influx):
        assert await influx.probe() == "v2.7.11"


async def test_refused_points_raise_an_alert_that_outlasts_them_by_an_hour(tmp_path):
    def judge(lines):
        return any("=13.0" in line for line in lines) and refusal(400, "unlucky")

    clock = SteppedClock(EVENING)
    with version_2(judge) as (server, _), closing(Database(tmp_path)) as database:
        site = make_site(f'[influxdb]\nurl = "{server.url}"\nbucket = "b"\n')
        recorder, alerts = Recorder(site, database, clock), []
        for powers in ([12, 13, 14], [15], [16]):
            for kw in powers:
                recorder.record(Topic("telemetry/grid", "main"), MeterReading(stamp(kw), kw))
            await recorder.commit()
            await recorder.ship()
            alerts.append(list(recorder.alerts.values()))
            clock.skip(HOUR / 2)
        assert (len(server.stored), recorder.backlog) == (4, 0)
    assert alerts == [["InfluxDB refused some points: unlucky"]] * 2 + [[]]
