"""The habits of real price services, in made-up replies of their shapes."""

import gzip
import json

import pytest

from edge.errors import LinkError
from edge.runtime.clock import SteppedClock
from edge.timeline import DAY, HOUR, stamp
from tests.feeds.rig import PATHS, TOKEN, complaint, feed, fetch, gateway_with, table
from tests.support.http import web_server
from tests.support.sites import CHICAGO, EVENING, iso, make_site

AMBER = 'time = "startTime", end = "endTime", value = "perKwh", unit = "cents_per_kwh"'
CHANNELS = json.dumps(
    [
        {"channelType": channel, "startTime": iso(at + 1), "endTime": iso(at + 1800), "perKwh": c}
        for channel, c in (("general", 30), ("feedIn", -18))
        for at in (EVENING, EVENING + 1800)
    ]
)


def hourly(*values, start=EVENING):
    return [{"t": iso(start + n * HOUR), "v": value} for n, value in enumerate(values)]


@pytest.mark.parametrize(
    ("api", "per_kwh"),
    [
        ('where = {channelType = "general"}', 0.3),
        ('where.channelType = "feedIn", scale = -1', 0.18),
    ],
)
async def test_where_takes_one_channel_and_a_late_second_is_dropped(api, per_kwh):
    found = await fetch("json", f"{AMBER}, {api}", (200, CHANNELS))
    assert found == [(0, 30, per_kwh), (0.5, 30, per_kwh)]


async def test_where_compares_numbers_and_truth_values():
    rows = [
        {"geo": {"id": geo}, "live": live} | row
        for geo, live, value in ((8741, True, 1), (8742, True, 2), (8741, False, 3))
        for row in hourly(value, value)
    ]
    api = f'{PATHS}, where = {{"geo.id" = 8741, live = true}}'
    assert await fetch("json", api, (200, json.dumps(rows))) == [(0, 60, 1), (1, 60, 1)]


@pytest.mark.parametrize(
    ("api", "words"),
    [
        ("", 'such as { channelType = "general" } or "feedIn"'),
        (', where = {channelType = "General"}', "the rows have feedIn, general"),
    ],
)
async def test_two_series_are_refused_with_the_way_to_choose_one(api, words):
    assert words in await complaint("json", AMBER + api, (200, CHANNELS))


async def test_a_lone_conflict_costs_its_own_time_and_a_repeat_costs_nothing():
    rows = hourly(1, 2, 3, 4) + hourly(1, 9, None)
    with web_server(lambda _: (200, json.dumps(rows))) as server:
        prices = feed("json", server.url, PATHS)
        assert [p.per_kwh for p in await prices.fetch(EVENING, EVENING)] == [1, 3, 4]
        assert "2026-05-04 19:00 has 2 and 9" in (await prices.probe()).doubt


async def test_a_row_for_the_hour_that_spring_skips_is_no_conflict():
    rows = [{"t": f"2026-03-08T0{hour}:00", "v": v} for hour, v in ((1, 1), (2, 0), (3, 2))]
    now = stamp(EVENING, CHICAGO).replace(month=3, day=8, hour=1).timestamp()
    assert await fetch("json", PATHS, (200, json.dumps(rows)), now) == [(0, 60, 1), (1, 60, 2)]


@pytest.mark.parametrize(
    ("api", "texts", "values"),
    [
        ("", ["114,20", "-0,5", "1\xa0234,5", "−3"], [114.2, -0.5, 1234.5, -3]),
        ("", ["1.234,5", "1.234", "12,345"], [1234.5, 1234, 12.345]),
        ("", ["1,234.5", "1,234", "1.234", "1e-2"], [1234.5, 1234, 1.234, 0.01]),
        ("", ["0,123", "-", "1,234"], [0.123, 1.234]),
        (', decimal = "comma"', ["1,234", "12,345"], [1.234, 12.345]),
        (', decimal = "point"', ["1,234", "12,345"], [1234, 12345]),
    ],
)
async def test_numbers_may_have_decimal_commas(api, texts, values):
    found = await fetch("json", PATHS + api, (200, json.dumps(hourly(*texts))))
    assert [value for _, _, value in found] == values


async def test_a_comma_that_may_group_thousands_is_not_guessed():
    assert "`decimal`" in await complaint("json", PATHS, (200, json.dumps(hourly("1,234", "987"))))


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("latin-1"),
    ],
)
async def test_a_reply_is_read_despite_its_encoding_and_a_bare_nan(encode):
    text = json.dumps({"unit": "øre", "a": hourly(1, float("nan"), 3)}, ensure_ascii=False)
    reply = b"HTTP/1.1 200 OK\r\n\r\n" + encode(text)
    assert await fetch("json", f'{PATHS}, rows = "a"', reply) == [(0, 60, 1), (2, 60, 3)]


@pytest.mark.parametrize(
    "other_day",
    [
        *((status, "") for status in (200, 204, 400, 403, 404, 500)),
        *((200, body) for body in ("null", "{}", '{"a": null}', '{"a": []}', "<html>", "Not yet")),
        (200, json.dumps({"a": hourly(None, None, start=EVENING + DAY)})),
    ],
)
async def test_trouble_with_tomorrow_or_the_past_does_not_void_today(other_day):
    today = 200, json.dumps({"a": hourly(1, 2)})
    with web_server(lambda asked: today if asked.path == "/2026-05-04" else other_day) as server:
        prices = feed("json", server.url + "/{day}", f'{PATHS}, rows = "a"')
        assert [p.per_kwh for p in await prices.fetch(EVENING - 2 * DAY, EVENING)] == [1, 2]


async def test_days_that_failed_are_asked_for_again_and_a_failure_today_is_told():
    with web_server(lambda r: (200, "[]") if r.path > "/2026-05-03" else (503, "")) as server:
        prices = feed("json", server.url + "/{day}", PATHS)
        await prices.fetch(EVENING - 5 * DAY, EVENING)
        assert len(server.requests) == 3
        assert prices.unsettled_since(EVENING, EVENING + 300) < EVENING - 5 * DAY
        with pytest.raises(LinkError, match="503"):
            await prices.fetch(EVENING - DAY, EVENING - DAY)


@pytest.mark.parametrize("tomorrow", [hourly(3, start=EVENING + 2 * HOUR), [], None])
async def test_a_post_brings_a_list_for_each_day(tomorrow):
    api = (
        f'{PATHS}, rows = ["data.today", "data.tomorrow"], token_env = "FEED_TOKEN", '
        'body = {query = "{ prices(from: \\"{start}\\") { t v } }", n = 1}'
    )
    reply = 200, json.dumps({"data": {"today": hourly(1, 2), "tomorrow": tomorrow}})
    with web_server(lambda _: reply) as server:
        prices = feed("json", server.url, api)
        assert len(await prices.fetch(EVENING, EVENING)) == 2 + bool(tomorrow)
    (request,) = server.requests
    query = '{ prices(from: "2026-05-04T23:00:00Z") { t v } }'
    assert json.loads(request.body) == {"query": query, "n": 1}
    assert request.headers["Content-Type"] == "application/json"
    assert request.headers["Authorization"] == f"Bearer {TOKEN}"
    assert hash(prices.context.site.tariff.market)


async def test_a_form_and_an_address_are_escaped_and_the_token_is_never_shown():
    api = f'{PATHS}, token_env = "FEED_TOKEN", body = "at={{now:%H %z}}"'
    with web_server(lambda asked: (401, f"Bad key {asked.query['k']}")) as server:
        url = server.url + '/?f={\\"Area\\":[\\"Ø1\\"]}&$filter=a eq 1&k={token}'
        with pytest.raises(LinkError, match=r"401 Bad key \*\*\*$"):
            await feed("json", url, api).fetch(EVENING, EVENING)
    (request,) = server.requests
    assert request.query == {"f": '{"Area":["Ø1"]}', "$filter": "a eq 1", "k": TOKEN}
    assert (request.body, request.headers["Authorization"]) == (b"at=18%20-0500", None)


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ((200, '{"errors": [{"message": "invalid token"}], "data": null}'), "says: invalid token"),
        ((403, '{"Message": "Not subscribed"}'), "403 Not subscribed"),
        ((200, "Quota used up"), "says: Quota used up"),
        ((502, "<html>Oops</html>"), "502 Bad Gateway"),
        ((302, "", {"Location": "/elsewhere"}), "302"),
    ],
)
async def test_a_refusal_is_told_in_the_services_own_words(reply, words):
    assert words in await complaint("json", f'{PATHS}, rows = "data", body = "{{}}"', reply)


async def test_one_reply_gives_both_the_import_and_the_export_price(mosquitto, tmp_path):
    sold = f'{AMBER}, where.channelType = "feedIn", scale = -1'
    with web_server(lambda _: (200, CHANNELS)) as server:
        tables = (
            table("json", server.url, f'{AMBER}, where.channelType = "general"'),
            table("json", server.url, sold, "[tariff.export_market]\n"),
        )
        site = make_site(*tables, mosquitto.table, folder=tmp_path)
        async with gateway_with(site, SteppedClock(EVENING)) as (live, _):
            await live.clock.advance(1)
            await live.other.expect("telemetry/price/json", per_kwh=0.3)
            await live.other.expect("telemetry/export_price/json", per_kwh=0.18)
