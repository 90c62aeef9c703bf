"""Prices and emissions from any JSON address."""

import json
from datetime import datetime

import pytest

from edge.errors import LinkError
from edge.gateway.check.plausibility import doubts
from edge.runtime.clock import SteppedClock
from edge.timeline import DAY, HOUR, Steps
from tests.feeds.rig import PATHS, TOKEN, complaint, feed, fetch, gateway_with, table
from tests.support.http import web_server
from tests.support.sites import CHICAGO, EVENING, iso, make_site


@pytest.mark.parametrize(
    ("api", "document"),
    [
        (PATHS, [{"t": iso(EVENING + HOUR), "v": "2"}, None, {"t": iso(EVENING), "v": 1}]),
        (
            f'{PATHS}, time_format = "unix"',
            {"t": [EVENING, EVENING + HOUR, EVENING + 7200], "v": [1, 2, None]},
        ),
        (
            'rows = "a.b", time = "[0]", value = "[1]", time_format = "unix_ms", stamps = "end", '
            'unit = "per_mwh", scale = 2',
            {"a": {"b": [[(EVENING + HOUR) * 1000, 500], [(EVENING + 7200) * 1000, 1000]]}},
        ),
        (
            f'{PATHS}, end = "e", time_format = "%d.%m.%Y %H", timezone = "Europe/Berlin"',
            [{"t": f"05.05.2026 0{n}", "e": f"05.05.2026 0{n + 1}", "v": n} for n in (1, 2)],
        ),
    ],
)
async def test_json_reads_many_shapes(api, document):
    assert await fetch("json", api, (200, json.dumps(document))) == [(0, 60, 1), (1, 60, 2)]


@pytest.mark.parametrize("order", [1, -1])
async def test_json_tells_apart_the_wall_times_that_autumn_repeats(order):
    rows = [{"t": f"2026-11-01T0{hour}:00", "v": n} for n, hour in enumerate([0, 1, 1, 2])]
    now = datetime(2026, 11, 1, tzinfo=CHICAGO).timestamp()
    found = await fetch("json", PATHS, (200, json.dumps(rows[::order])), now)
    assert found == [(n, 60, n) for n in range(4)]


async def test_json_fills_in_dates_and_pages_with_its_header():
    def answer(request):
        if request.path != "/2026/05-04":
            return 404, ""
        page = int(request.query.get("p", 0))
        return 200, json.dumps({"t": iso(EVENING + page * HOUR), "v": 1, "n": not page and "?p=1"})

    with web_server(answer) as server:
        url = server.url + "/{day:%Y/%m-%d}?a={start}&b={end:unix}&c={now:%H %z}"
        api = f'{PATHS}, next = "n", header = "X-Key", token_env = "FEED_TOKEN"'
        assert len(await feed("json", url, api).fetch(EVENING, EVENING)) == 2
    dates = {"a": "2026-05-04T23:00:00Z", "b": str(EVENING + 2 * DAY), "c": "18 -0500"}
    assert server.requests[0].query == dates
    assert [request.headers["X-Key"] for request in server.requests] == [TOKEN] * 3


@pytest.mark.parametrize("status", [200, 302])
async def test_json_takes_its_secret_to_no_other_server(status):
    api = f'{PATHS}, next = "n", token_env = "FEED_TOKEN"'
    with web_server(lambda _: (200, "[]")) as other, pytest.raises(LinkError):
        body = json.dumps({"t": iso(EVENING), "v": 1, "n": other.url})
        await fetch("json", api, (status, body, {"Location": other.url}))
    assert not other.requests


async def test_a_probe_shows_up_a_wrong_unit():
    with web_server(lambda _: (200, json.dumps({"t": iso(EVENING), "v": 85}))) as server:
        prices = feed("json", server.url, f"{PATHS}, minutes = 60")
        (doubt,) = doubts(prices.context.site, None, (await prices.probe()).typical)
        assert "per MWh" in doubt
        api = f'{PATHS}, minutes = 60, unit = "kg_per_kwh"'
        with pytest.raises(LinkError, match="`unit`"):
            await feed("json", server.url, api, "[emissions]\n").probe()


async def test_emissions_reach_the_gateway(mosquitto, tmp_path):
    rows = [{"t": iso(EVENING + n * HOUR), "v": grams} for n, grams in enumerate([400, 150])]
    with web_server(lambda _: (200, json.dumps(rows))) as server:
        emissions = table("json", server.url, f'{PATHS}, unit = "g_per_kwh"', "[emissions]\n")
        site = make_site(emissions, mosquitto.table, folder=tmp_path)
        async with gateway_with(site, SteppedClock(EVENING)) as (live, _):
            await live.clock.advance(1)
            await live.control.settle()
            known = live.control.core.market.emissions.history.over(Steps(EVENING, HOUR, 2))
    assert known == pytest.approx([0.4, 0.15])


@pytest.mark.parametrize(
    ("api", "reply", "words"),
    [
        (PATHS, (200, "<html>"), "not JSON"),
        (f'{PATHS}, rows = "data"', (200, "{}"), "nothing at `data`"),
        (PATHS, (200, '[{"t": 1, "v": 1}]'), "`time_format`"),
        (PATHS, (200, '[{"t": "2026-05-05", "v": true}]'), "number at `v`"),
        (PATHS, (200, '[{"t": "2026-05-05", "v": 1}]'), "`minutes`"),
        (PATHS, (200, '{"t": [1, 2], "v": [1]}'), "as long as"),
    ],
)
async def test_a_bad_reply_is_one_line_with_no_secret(api, reply, words):
    assert words in await complaint("json", api, reply)
