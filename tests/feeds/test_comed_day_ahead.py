"""ComEd's day-ahead prices, against made-up replies."""

from datetime import datetime

import pytest

from edge.timeline import DAY, HOUR
from tests.feeds.rig import complaint, feed, fetch
from tests.support.http import web_server
from tests.support.sites import CHICAGO, EVENING


def script(day, hours):
    rows = (
        f"[Date.UTC({day.year},{day.month - 1},{day.day},{hour},0,0), {index - 1}.0]"
        for index, hour in enumerate(hours)
    )
    return 200, f"[{', '.join(rows)}]"


@pytest.mark.parametrize(("api", "shift"), [("", -1), ('stamps = "start"', 0)])
@pytest.mark.parametrize(
    ("day", "hours", "cents"),
    [
        ((5, 4), range(24), range(-1, 23)),
        ((3, 8), [0, 1, *range(3, 24)], range(-1, 22)),
        ((3, 8), range(24), [-1, 0, *range(2, 23)]),
        ((11, 1), [0, 1, *range(1, 24)], range(-1, 24)),
        ((11, 1), range(24), [-1, 0, *range(23)]),
    ],
)
async def test_comed_day_ahead_gives_each_hour_of_a_day_once(day, hours, cents, api, shift):
    day = datetime(2026, *day, tzinfo=CHICAGO)
    found = await fetch("comed-day-ahead", api, script(day, hours), day.timestamp() - HOUR)
    assert found == [(n + 1 + shift, 60, cent / 100) for n, cent in enumerate(cents)]


async def test_comed_day_ahead_gives_tonight_though_the_history_fails():
    def answer(request):
        day = datetime.strptime(request.query["date"], "%Y%m%d").replace(tzinfo=CHICAGO)
        return script(day, range(24)) if day.day >= 4 else (500, "")

    with web_server(answer) as server:
        prices = await feed("comed-day-ahead", server.url).fetch(EVENING - 15 * DAY, EVENING)
    assert len(prices) == 48
    assert [r.query["date"] for r in server.requests] == ["20260505", "20260504", "20260503"]


async def test_a_script_that_is_no_list_is_refused():
    assert "not a list" in await complaint("comed-day-ahead", "", (200, "alert(1)"))


@pytest.mark.parametrize("refusal", [(404, ""), (500, ""), (200, "<html>")])
async def test_comed_day_ahead_gives_today_though_tomorrow_is_missing(refusal):
    today = script(datetime(2026, 5, 4, tzinfo=CHICAGO), range(24))
    found = await fetch(
        "comed-day-ahead", "", lambda r: refusal if "0505" in r.query["date"] else today
    )
    assert [start for start, _, _ in found] == [0, 1, 2, 3, 4]
