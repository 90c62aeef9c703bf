"""Weather feeds, against made-up replies."""

import json
from contextlib import asynccontextmanager

import numpy as np
import pytest

from edge import topics
from edge.bus import Bus
from edge.devices.adapter import Context
from edge.devices.drivers import create_adapter, entries
from edge.errors import InputError, LinkError
from edge.gateway.check import check
from edge.gateway.wiring import own_drivers, stand_ins
from edge.messages import Status
from edge.runtime.clock import SteppedClock
from edge.simulation.house import House
from edge.site.services import Mqtt
from edge.timeline import DAY, HOUR, stamp
from edge.topics import Topic
from tests.feeds.rig import gateway_with
from tests.support.http import web_server
from tests.support.live import until
from tests.support.sites import EVENING, make_site

PLACE = {"latitude": 41.8781, "longitude": -87.6298}
TOPIC = "telemetry/weather/open-meteo"


def table(url):
    return f'[weather]\ndriver = "open-meteo"\nurl = "{url}"\n'


def reply(times, temps, ghis):
    hourly = {"time": list(times), "temperature_2m": temps, "shortwave_radiation": ghis}
    return 200, json.dumps({"utc_offset_seconds": 0, "hourly": hourly})


def open_meteo(now, ghis):
    """Answers as the documentation says: whole days in UTC, today among those ahead."""

    def answer(request):
        today = int(now()) // DAY * DAY
        past, ahead = (int(request.query[key]) * DAY for key in ("past_days", "forecast_days"))
        times = range(today - past, today + ahead, HOUR)
        return reply(times, [12.5] * len(times), [ghis.get(time, 100) for time in times])

    return answer


def adapters(site, drivers):
    bus = Bus("home", Mqtt(url="mqtt://127.0.0.1"), "test")
    context = Context(site, bus, SteppedClock(EVENING))
    return [create_adapter(entry, driver, context) for entry, driver in drivers(site).items()]


def feed_at(url):
    return adapters(make_site(table(url), **PLACE), own_drivers)[0]


async def fetch(answer, path=""):
    with web_server(lambda _: answer) as server:
        hours = await feed_at(server.url + path).fetch(EVENING, EVENING)
    rows = [((h.time.timestamp() - EVENING) / HOUR, h.temp_c, h.ghi_w_m2) for h in hours]
    return rows, server.requests[0]


def hours_from_evening(count):
    return range(EVENING, EVENING + count * HOUR, HOUR)


async def test_an_hour_has_the_sunlight_stamped_at_its_end_and_the_mean_temperature():
    rows, _ = await fetch(reply(hours_from_evening(3), [10, 14, 15], [500, 300, 80]))
    assert rows == [(0, 12, 300), (1, 14.5, 80)]


async def test_null_and_impossible_values_are_missing_and_spoil_nothing_else():
    temps, ghis = [10, None, 999, 8, 6, 4], [0, 50, None, 9999, -0.5, None]
    rows, _ = await fetch(reply(hours_from_evening(6), temps, ghis))
    assert rows == [(0, None, 50), (3, 7, 0), (4, 5, None)]


async def test_the_request_keeps_the_urls_own_query_and_blurs_the_position():
    _, request = await fetch(reply([], [], []), "/v1/forecast?models=icon_seamless")
    wanted = {"models": "icon_seamless", "latitude": "41.88", "longitude": "-87.63"}
    assert request.path == "/v1/forecast"
    assert (wanted | {"timeformat": "unixtime"}).items() <= request.query.items()


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((400, '{"error": true, "reason": "No such\\nmodel"}'), "answered 400 No such model"),
        ((200, '{"error": true, "reason": "Busy"}'), "Busy"),
        ((503, "<html>"), "answered 503 Service Unavailable"),
        ((200, "<html>"), "not an hourly forecast"),
        ((200, ""), "not an hourly forecast"),
        (reply([EVENING], [], [1]), "not an hourly forecast"),
    ],
)
async def test_a_failure_is_a_link_error_with_the_services_reason(answer, words):
    with web_server(lambda _: answer) as server, pytest.raises(LinkError, match=words):
        await feed_at(server.url).fetch(EVENING, EVENING)


@pytest.mark.parametrize(
    ("url", "place", "words"),
    [("http://127.0.0.1", {}, "latitude"), ("127.0.0.1", PLACE, "http://")],
)
def test_unusable_settings_are_refused_at_the_start(url, place, words):
    with pytest.raises(InputError, match=words):
        adapters(make_site(table(url), **place), own_drivers)


@asynccontextmanager
async def fed(answer, clock, mosquitto, folder):
    with web_server(answer) as server:
        site = make_site(table(server.url), mosquitto.table, folder=folder, **PLACE)
        async with gateway_with(site, clock) as (live, bus):
            yield live, bus, server.requests


async def heard_after(seconds, live, bus):
    """The hours published while the clock moves on, counted from the evening."""
    live.other.heard.clear()
    await live.clock.advance(seconds)
    await bus.sync()
    await live.other.send_raw("marker", "{}")
    await until(lambda: live.other.all("marker"))
    starts = {stamp(EVENING + n * HOUR).strftime("%FT%TZ"): n for n in range(-99, 99)}
    return [starts[fields["time"]] for fields in live.other.all(TOPIC)]


async def test_five_days_are_sent_then_hourly_changes_then_all_for_a_new_gateway(
    mosquitto, tmp_path
):
    clock, ghis = SteppedClock(EVENING), {}
    answer = open_meteo(lambda: clock.utc, ghis)
    async with fed(answer, clock, mosquitto, tmp_path) as (live, bus, requests):
        assert await heard_after(1, live, bus) == list(range(-48, 73))
        ghis[EVENING + 20 * HOUR] = 700
        assert await heard_after(HOUR - 1, live, bus) == []
        assert len(requests) == 1
        assert await heard_after(1, live, bus) == [19, 73]
        status = Status(stamp(clock.utc), online=True, started=stamp(clock.utc))
        bus.publish(Topic(topics.STATUS), status)
        await bus.sync()
        assert await heard_after(1, live, bus) == list(range(-47, 74))


async def test_a_failed_poll_does_not_wait_for_the_next_hour(mosquitto, tmp_path):
    clock, failures = SteppedClock(EVENING), [(503, "down")]
    working = open_meteo(lambda: clock.utc, {})

    def answer(request):
        return failures.pop() if failures else working(request)

    async with fed(answer, clock, mosquitto, tmp_path) as (live, bus, _):
        assert len(await heard_after(1, live, bus)) == 121


async def test_check_tries_the_service_and_credits_it(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr("edge.gateway.check.SystemClock", lambda: SteppedClock(EVENING))
    with web_server(open_meteo(lambda: EVENING, {})) as server:
        site = make_site(table(server.url), mosquitto.table, folder=tmp_path, **PLACE)
        (found,) = [f async for f in check(site, 0) if f.subject == "weather"]
    assert found.level == "ok"
    assert found.text.startswith("72 hours") and "Open-Meteo.com" in found.text


async def test_check_listens_for_weather_that_has_no_driver(mosquitto, tmp_path):
    site = make_site("[weather]\n", mosquitto.table, folder=tmp_path)
    (found,) = [f async for f in check(site, 0) if f.subject == "weather"]
    assert found.text == "nothing heard on tidewatt/home/telemetry/weather/+"
    assert list(entries(make_site())) == []


@pytest.mark.parametrize("place", [PLACE, {}])
async def test_simulated_weather_has_the_clouds_of_the_simulated_solar_meter(place):
    site = make_site('[weather]\n[[meters]]\nid = "roof"\nrole = "solar"\n', **place)
    (feed, _), house = adapters(site, stand_ins), House(site)
    hours = await feed.fetch(EVENING, EVENING)
    minutes = np.arange(EVENING + 30, EVENING + 3 * DAY, 60).tolist()
    solar_kw = np.reshape([house.sun_kw(t)["roof"] for t in minutes], (72, 60)).mean(axis=1)
    assert solar_kw.max() > 2
    assert [6 * hour.ghi_w_m2 / 1000 for hour in hours] == pytest.approx(solar_kw, abs=0.02)
    temps_c = np.reshape([hour.temp_c for hour in hours], (3, 24)).mean(axis=0)
    assert -5 < temps_c[9] < temps_c[21] < 30
