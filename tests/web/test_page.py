"""A household, a manager and a driver at the page, in a real Chromium."""

from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright, expect

from edge.learners.habits import Arrival
from edge.timeline import DAY, HOUR
from tests.support.history import store_history
from tests.support.live import until
from tests.support.servers import installed
from tests.support.sites import BATTERY, CHEAP_NIGHTS, EVENING, GRID, MARKET, charger, make_site
from tests.web.conftest import LOCKED, PASSWORD, VAN, VEHICLES, WEB

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
WIDTH = 360
NESTED_SCROLLING = """[...document.querySelectorAll("body *")].some((part) =>
    part.scrollHeight > part.clientHeight
    && /auto|scroll/.test(getComputedStyle(part).overflowY))"""
expect.set_options(timeout=20_000)


@pytest.fixture
async def phone():
    async with async_playwright() as driver:
        browser = await driver.chromium.launch(executable_path=installed("chromium"), args=QUIET)

        @asynccontextmanager
        async def open_page(live, url=None, locale="en-GB", **options):
            size, faults = {"width": WIDTH, "height": 740}, []
            page = await browser.new_page(
                viewport=size, timezone_id="Asia/Tokyo", locale=locale, **options
            )
            page.on("pageerror", faults.append)
            page.on(
                "console", lambda c: c.type == "error" and "401" not in c.text and faults.append(c)
            )
            page.on("request", lambda call: live.page[:-1] in call.url or faults.append(call.url))
            page.on("dialog", lambda dialog: dialog.accept())
            await page.goto(url or live.page)
            yield page
            assert faults == []
            assert await page.evaluate("document.documentElement.scrollWidth") == WIDTH
            assert not await page.evaluate(NESTED_SCROLLING)
            await page.close()

        yield open_page


def press(page, name):
    return page.get_by_role("button", name=name, exact=True).click()


async def test_a_household_sets_and_clears_a_departure_and_sees_what_follows(serve, phone):
    live = await serve(CHEAP_NIGHTS, charger(), WEB)
    async with phone(live) as page:
        await live.plug("garage", plugged=False)
        await press(page, "Off")
        await expect(page.locator(".headline")).to_have_text("Off for the next car")
        await expect(page.locator(".mode-help summary")).to_contain_text("does not charge")
        await press(page, "Smart")
        await live.plug("garage", soc=0.2)
        await expect(page.locator(".why")).to_contain_text("waiting for the car to take it")
        await page.get_by_label("Target").select_option(label="20 kWh")
        await page.get_by_label("Time of leaving").fill("07:00")
        await expect(page.get_by_label("Day of leaving")).to_have_value("2026-05-05")
        await expect(page.locator(".headline")).to_have_text("Ready Tue 01:30")
        await expect(page.locator(".facts")).to_contain_text("20.0 kWh to go · about US$2.00")
        await expect(page.get_by_role("img", name="The cars get 20.0 kWh")).to_be_visible()

        await page.get_by_label("Day of leaving").fill("2026-05-04")
        await page.get_by_label("Time of leaving").fill("19:00")
        late = "At 19:00 it will be 32% full. If it stays, it will finish at 20:30."
        await expect(page.locator(".late")).to_have_text(late)
        await page.get_by_label("Clear the departure").click()
        await expect(page.get_by_label("Time of leaving")).to_have_value("")
        await expect(page.locator(".late")).to_be_hidden()
        assert live.control.core.loadpoints["garage"].stay.request.departure is None

        await page.get_by_role("button", name="Solar").focus()
        await page.keyboard.press("Tab")
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("button", name="Now", pressed=True)).to_be_focused()
        for scheme, colour in [("light", "rgb(241, 244, 245)"), ("dark", "rgb(14, 21, 24)")]:
            await page.emulate_media(color_scheme=scheme)
            await expect(page.locator("body")).to_have_css("background-color", colour)


async def test_a_household_edits_a_routine_and_a_reserve_and_sees_last_month(
    serve, phone, tmp_path
):
    tables = CHEAP_NIGHTS, charger(), BATTERY, GRID, VEHICLES, WEB
    store_history(make_site(*tables, folder=tmp_path), 40, 50, ["Zoë", VAN])
    live = await serve(*tables)
    await live.plug("garage")
    await live.other.send("telemetry/battery/battery", power_kw=0, soc=0.5)
    await live.other.send("telemetry/grid/main", power_kw=1)
    async with phone(live, locale="de-DE") as page:
        await expect(page.locator(".battery-mode")).not_to_contain_text("own control")
        await page.get_by_label("Reserve").select_option("0.3")
        await until(lambda: live.control.core.batteries.reserve_soc("battery") == 0.3)
        await page.locator(".vehicle").select_option(label="Zoë")
        await expect(page.locator(".who")).to_have_text("Zoë")

        await press(page, "Settings")
        await press(page, "Add a departure")
        await page.get_by_label("Leaves at").fill("06:45")
        await press(page, "Save")
        await expect(page.get_by_text("Saved.")).to_be_visible()
        await press(page, "Today")
        await expect(page.get_by_label("Time of leaving")).to_have_value("06:45")
        await expect(page.locator(".facts")).to_contain_text("20,0 kWh to go")

        await press(page, "History")
        await page.get_by_label("Month", exact=False).first.select_option(label="April 2026")
        await expect(page.locator("#by-vehicle")).to_contain_text(VAN)
        await expect(page.get_by_role("img", name="März 2026")).to_be_visible()
        async with page.expect_download() as download:
            await press(page, "Download CSV")
        assert ";Zoë;" in (await (await download.value).path()).read_text(encoding="utf-8")
    core = (await serve(*tables)).control.core
    assert core.batteries.reserve_soc("battery") == 0.3
    assert core.settings.vehicle_routines["Zoë"][0].departure == "06:45"


async def test_the_page_shows_a_guess_that_can_be_overruled_and_an_unusual_price(serve, phone):
    live = await serve(MARKET, charger(routine='"learned"'), WEB)
    for time in range(EVENING - 20 * DAY, EVENING, DAY):
        live.control.core.recall(Arrival(time, "garage"), time + 13 * HOUR + 1200, 10)
    for hours in range(-20, 1):
        per_kwh, time = 0.1 + 0.01 * (hours % 2) if hours else 0.9, live.other.iso(hours * HOUR)
        await live.other.send("telemetry/price/feed", time=time, per_kwh=per_kwh, minutes=60)
    await live.plug("garage")
    async with phone(live, locale="en-US") as page:
        await expect(page.locator(".guess")).to_have_text("· usually leaves about Tue 7:20 AM")
        await expect(page.get_by_text("Power is unusually dear now.")).to_be_visible()
        await page.get_by_label("Time of leaving").fill("22:00")
        await expect(page.locator(".guess")).to_be_empty()
        assert live.control.core.loadpoints["garage"].stay.request.departure == EVENING + 4 * HOUR


async def test_a_manager_runs_54_chargers_and_a_driver_only_their_own(serve, phone, tmp_path):
    chargers = charger("bay", count=54, driver='"ocpp"') + '[ocpp]\nlisten = "127.0.0.1:9"\n'
    tables = CHEAP_NIGHTS, "demand = [{per_kw = 15}]\n", chargers, VEHICLES, LOCKED
    store_history(make_site(*tables, folder=tmp_path), 200, 29, ["Zoë", VAN, None], per_kw=15)
    live = await serve(*tables, import_limit_kw=80)
    for number in range(1, 55):
        await live.other.send(f"telemetry/charger/bay-{number}", plugged=False, amps=[], power_kw=0)
    await live.plug("bay-47", 16, tag="04A1B2C3")
    await live.plug("bay-30", plugged=False, fault="GroundFailure")
    await live.plug("bay-52", 32, vehicle=VAN)
    await live.other.send("request/bay-52", departure=live.other.iso(HOUR), energy_kwh=30)
    login = {"username": "", "password": PASSWORD}
    async with phone(live, http_credentials=login) as page:
        await expect(page.locator(".name").nth(1)).to_have_text("bay-52")
        names = await page.locator(".name").all_text_contents()
        assert names[:4] == ["bay-30", "bay-52", "bay-47", "bay-1"]
        await expect(page.locator("#import")).to_have_text("12.0 kW of 80.0 kW")
        await press(page, "Late 1")
        await expect(page.locator(".car:visible .who")).to_have_text([VAN])
        await press(page, "All 54")
        await page.get_by_label("Find a charger").fill("zoë")
        await page.get_by_role("heading", name="bay-47").click()
        for action in ("Stop", "Unlock", "Reset"):
            await press(page, action)
            command = await live.other.expect("command/bay-47", action=action.lower())
            outcome = {"commanded": command["time"], "result": "accepted", "reason": "it is done"}
            await live.other.send("outcome/bay-47", action=action.lower(), **outcome)
            await expect(page.locator(".outcome:visible")).to_contain_text(f"{action} accepted")

        await press(page, "History")
        await page.locator("#month").select_option(label="April 2026")
        await expect(page.locator("#by-vehicle")).to_contain_text("The bill")
        await press(page, "Zoë")
        await expect(page.locator("#statement-title")).to_have_text("April 2026 · Zoë")
        await expect(page.locator("#sharing")).to_contain_text("of demand charges")
        await press(page, "Show more")
        await expect(page.locator("#sessions tr")).to_have_count(1 + 67)

        await press(page, "Settings")
        await press(page, "Make a link")
        await expect(page.get_by_alt_text("QR code")).to_be_visible()
        async with phone(live, await page.locator("#link-url").text_content()) as own:
            await expect(own.locator(".name")).to_have_text(["bay-47"])
            await expect(own.get_by_role("button", name="Reset")).to_have_count(0)
            await press(own, "Off")
            await live.other.expect("setpoint/charger/bay-47", reason="switched off")
            await press(own, "History")
            await expect(own.locator("#statement-title")).to_have_text("April 2026 · Zoë")
            assert "van" not in await own.inner_text("body")
            await press(page, "Revoke")
            await expect(own.get_by_role("alert")).to_contain_text("no longer works")


async def test_a_time_typed_while_the_last_is_on_its_way_is_not_lost(serve, phone):
    live = await serve(CHEAP_NIGHTS, charger(), WEB)
    await live.plug("garage")
    stay, held = live.control.core.loadpoints["garage"].stay, []
    async with phone(live) as page:
        await page.route("**/api/chargers/*", lambda route: held.append(route), times=1)
        await page.get_by_label("Time of leaving").fill("20:00")
        await until(lambda: held)
        # The page's timers stand still, so that the answer comes before the typing has paused.
        await page.clock.install(time=0)
        await page.clock.pause_at(3600)
        await page.get_by_label("Time of leaving").fill("21:00")
        await held[0].continue_()
        await expect(page.get_by_label("Clear the departure")).to_be_enabled()
        await page.evaluate("document.getElementById('finder').click()")
        await page.clock.resume()
        await until(lambda: stay.request.departure == EVENING + 3 * HOUR)


async def test_a_new_time_replaces_a_departure_that_passed_yesterday(serve, phone):
    live = await serve(CHEAP_NIGHTS, charger(), WEB)
    await live.plug("garage")
    stay = live.control.core.loadpoints["garage"].stay
    stay.request.departure = EVENING - DAY
    async with phone(live) as page:
        await expect(page.get_by_label("Day of leaving")).to_have_value("2026-05-03")
        await page.get_by_label("Time of leaving").fill("21:00")
        await until(lambda: stay.request.departure == EVENING + 3 * HOUR)
