"""Replies that give the day and the time of day in separate fields."""

import json
from datetime import date

import pytest

from edge.timeline import midnight
from tests.feeds.rig import complaint, fetch
from tests.support.sites import CHICAGO

API = 'date = "d", time = "h", value = "v"'
ENDS = ', stamps = "end"'
MAY, SPRING, AUTUMN = date(2026, 5, 4), date(2026, 3, 8), date(2026, 11, 1)


def rows(day, clocks):
    return [{"d": day, "h": clock, "v": n} for n, clock in enumerate(clocks)]


async def read(api, document, day=MAY):
    return await fetch("json", api, (200, json.dumps(document)), midnight(day, CHICAGO))


def in_order(count, minutes=60):
    return [(n * minutes / 60, minutes, n) for n in range(count)]


@pytest.mark.parametrize(
    ("day", "clocks", "api"),
    [
        (MAY, range(24), ""),
        (MAY, range(1, 25), ENDS),
        (MAY, [f"{h:02}-{h + 1:02}" for h in range(24)], ""),
        (MAY, [f"{h}:00 - {(h + 1) % 24}:00" for h in range(24)], ENDS),
        (SPRING, [0, 1, *range(3, 24)], ""),
        (SPRING, [1, 2, *range(4, 25)], ENDS),
        (SPRING, range(1, 24), ENDS),
        (AUTUMN, [0, 1, *range(1, 24)], ""),
        (AUTUMN, range(25), ""),
        (AUTUMN, range(1, 26), ENDS),
    ],
)
async def test_each_hour_of_a_day_gets_its_own_price(day, clocks, api):
    assert await read(API + api, rows(str(day), clocks), day) == in_order(len(clocks))


@pytest.mark.parametrize(
    ("day", "form"),
    [
        ("04/05/2026", "%d/%m/%Y"),
        (20260504, "iso"),
        ("2026-05-04T00:00:00Z", "iso"),
        ("2026-05-04T05:00:00Z", "iso"),
        (midnight(MAY, CHICAGO), "unix"),
    ],
)
async def test_the_day_may_be_written_in_any_way(day, form):
    found = await read(f'{API}, time_format = "{form}"', rows(day, ["0:00", "00:15:00"]))
    assert found == in_order(2, 15)


async def test_the_reply_may_name_its_day_once():
    document = {"d": str(MAY), "prices": [{"h": h, "v": h} for h in range(3)]}
    assert await read(f'{API}, rows = "prices"', document) == in_order(3)


@pytest.mark.parametrize(
    ("day", "clocks", "api", "words"),
    [
        (MAY, range(1, 25), "", 'set `stamps = "end"`'),
        (MAY, range(1, 97), ENDS, "has no hour 25"),
        ("4.5.2026", range(24), "", "a day at `d`"),
        ("9999-12-31", range(24), "", "a day at `d`"),
    ],
)
async def test_hours_that_would_be_misplaced_are_refused(day, clocks, api, words):
    assert words in await complaint("json", API + api, (200, json.dumps(rows(str(day), clocks))))
