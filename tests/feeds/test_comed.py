"""ComEd's five-minute prices, against made-up replies."""

import json
from datetime import datetime

import numpy as np
import pytest

from edge.errors import LinkError
from edge.runtime.clock import SteppedClock
from edge.timeline import DAY, HOUR, Steps
from tests.feeds.rig import fed, feed, fetch
from tests.support.http import web_server
from tests.support.sites import CHICAGO, EVENING, MARKET, make_site

ROW = '[{"millisUTC":"1777935900000","price":"-3.1"}]'


def comed(clock, cents):
    """Answers as ComEd's documentation says: newest first, both dates included, and late."""

    def answer(request):
        first, last = clock.utc - DAY, clock.utc - 450
        if "datestart" in request.query:
            first, end = (
                datetime.strptime(request.query[key], "%Y%m%d%H%M").replace(tzinfo=CHICAGO)
                for key in ("datestart", "dateend")
            )
            first, last = first.timestamp(), min(last, end.timestamp())
        ends = range(int(last) // 300 * 300, int(first) - 1, -300)
        rows = [{"millisUTC": f"{e}000", "price": cents(e - 300)} for e in ends if cents(e - 300)]
        return 200, json.dumps(rows)

    return answer


async def test_comed_back_fills_across_a_clock_change_then_follows_late_prices(mosquitto, tmp_path):
    now = int(datetime(2026, 11, 6, 12, tzinfo=CHICAGO).timestamp())
    clock, missing = SteppedClock(now), {now - 1800}
    # One price in three still makes more messages than the broker will queue.
    answer = comed(clock, lambda start: start % 900 == 0 and start not in missing and "2.5")
    with web_server(answer) as server:
        driver = f'driver = "comed"\nurl = "{server.url}"\n'
        async with fed(make_site(MARKET, driver, mosquitto.table, folder=tmp_path), clock) as after:
            fortnight = Steps(now - 14 * DAY, 300, 14 * 288)
            prices = (await after(1, fortnight))[::3]
            assert np.flatnonzero(prices != 0.025).tolist() == [14 * 96 - 2]
            missing.clear()
            asked = len(server.requests)
            assert set((await after(300, fortnight))[::3]) == {0.025}
            assert [r.query for r in server.requests[asked:]] == [{"type": "5minutefeed"}]


async def test_comed_asks_again_for_history_that_came_back_empty(mosquitto, tmp_path):
    clock, forgotten_before = SteppedClock(EVENING), [EVENING - DAY]
    hourly = comed(clock, lambda start: start > forgotten_before[0] and start % HOUR == 0 and "2.5")
    with web_server(hourly) as server:
        driver = f'driver = "comed"\nurl = "{server.url}"\n'
        async with fed(make_site(MARKET, driver, mosquitto.table, folder=tmp_path), clock) as after:
            last_week = Steps(EVENING - 7 * DAY, HOUR, 24)
            assert np.isnan(await after(1, last_week)).all()
            forgotten_before[0] = 0
            assert set(await after(300, last_week)) == {0.025}


@pytest.mark.parametrize(
    "reply",
    [
        (200, ROW),
        (200, ROW.replace("[", '[null, {"millisUTC":"1777935300000","price":"NaN"}, ')),
        (200, ROW.replace("]", ', {"millisUTC":"1777936200000","price":"1e300"}]')),
        f"HTTP/1.1 200 OK\r\nBad Header\x01: x\r\n\r\n{ROW}".encode(),
        b"HTTP/1.1 200 OK\r\nCache Control : no\r\nTransfer-Encoding: chunked\r\n\r\n"
        + f"{len(ROW):x}\r\n{ROW}\r\n0\r\n\r\n".encode(),
    ],
)
async def test_comed_reads_cents_despite_bad_rows_and_malformed_headers(reply):
    assert await fetch("comed", "", reply) == [(0, 5, -0.031)]


@pytest.mark.parametrize("body", ["", "[]", " \n"])
async def test_comed_takes_an_empty_reply_as_no_news(body):
    assert await fetch("comed", "", (200, body)) == []


@pytest.mark.parametrize("reply", [(503, "down"), (200, "<html>"), b"nonsense"])
async def test_comed_reports_a_failure_as_a_link_error(reply):
    with pytest.raises(LinkError):
        await fetch("comed", "", reply)


@pytest.mark.parametrize(("api", "minute"), [("", 0), ('stamps = "start"', 5)])
async def test_comed_stamps_an_interval_at_its_end_unless_told_otherwise(api, minute):
    assert await fetch("comed", api, (200, ROW)) == [(minute / 60, 5, -0.031)]


async def test_comed_gives_today_though_the_history_fails():
    with web_server(
        lambda asked: (500, "") if "datestart" in asked.query else (200, ROW)
    ) as server:
        prices = await feed("comed", server.url).fetch(EVENING - 15 * DAY, EVENING)
    assert (len(prices), len(server.requests)) == (1, 2)
