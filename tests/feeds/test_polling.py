"""When a feed asks, and how it comes back from failure."""

import asyncio
import json

import pytest

from edge.errors import LinkError
from edge.runtime.clock import SteppedClock
from edge.timeline import DAY, Steps
from tests.feeds.rig import (
    AGILE,
    fed,
    feed,
    rate,
    table,
)
from tests.support.http import web_server
from tests.support.live import until
from tests.support.sites import EVENING, iso, make_site


async def minutes_of_requests(reply, minutes):
    asked = []

    def answer(_):
        asked.append(round((clock.utc - EVENING) / 60))
        return reply

    with web_server(answer) as server:
        octopus = feed("octopus", server.url, AGILE)
        clock, task = octopus.context.clock, None
        for _ in range(minutes):
            count = len(asked)
            if task is None or (task.done() and isinstance(task.exception(), LinkError)):
                task = asyncio.create_task(octopus.run())
                await asyncio.sleep(0)
            await until(lambda task=task: task.done() or task in clock._sleepers)
            await clock.advance(0 if len(asked) > count and task.done() else 60)
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
    return asked


async def test_a_day_ahead_feed_waits_until_news_is_near():
    reply = 200, json.dumps({"results": [rate(13, 20)]})
    assert await minutes_of_requests(reply, 95) == [0, 60, 75, 90]


@pytest.mark.parametrize(
    ("headers", "expected"), [({}, [0, 0, 1, 2, 4, 8, 16]), ({"Retry-After": "600"}, [0, 10, 20])]
)
async def test_a_failing_service_is_asked_less_and_less(headers, expected):
    assert await minutes_of_requests((429, "", headers), 28) == expected


async def test_a_service_that_is_down_at_the_start_is_back_filled_later(mosquitto, tmp_path):
    failures, rates = [(503, "down")], [rate(-48, 20), rate(1, 40)]

    def answer(_):
        return failures.pop() if failures else (200, json.dumps({"results": rates}))

    with web_server(answer) as server:
        site = make_site(table("octopus", server.url, AGILE), mosquitto.table, folder=tmp_path)
        async with fed(site, SteppedClock(EVENING)) as after:
            prices = await after(1, Steps(EVENING - 2 * DAY, 1800, 99))
    assert not failures
    assert prices[[0, 98]] == pytest.approx([0.21, 0.42])


@pytest.mark.parametrize("status", [200, 503])
@pytest.mark.parametrize(("step", "more"), [(3 * DAY, 1), (-DAY, 1), (2, 0)])
async def test_a_feed_asks_again_at_once_when_the_clock_is_set(step, more, status):
    with web_server(lambda _: (status, json.dumps({"results": [rate(40, 20)]}))) as server:
        octopus = feed("octopus", server.url, AGILE)
        clock = octopus.context.clock

        async def run_until_idle():
            task = asyncio.create_task(octopus.run())
            await until(lambda: task.done() or task in clock._sleepers)
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

        for _ in range(3):
            await run_until_idle()
        asked = len(server.requests)
        clock.utc += step
        await run_until_idle()
    assert len(server.requests) == asked + more
    if more:
        assert server.requests[-1].query["period_from"][:13] == iso(clock.utc - 15 * DAY)[:13]
