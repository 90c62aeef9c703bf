"""The page in a real Chromium."""

from contextlib import asynccontextmanager

from playwright.async_api import async_playwright, expect

from tests.support.live import running
from tests.support.servers import installed
from tests.support.sites import CHEAP_NIGHTS, charger, make_site

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
expect.set_options(timeout=20_000)


@asynccontextmanager
async def phone(mosquitto, tmp_path, chargers, tariff=CHEAP_NIGHTS):
    tables = tariff, chargers, mosquitto.table, '[web]\nlisten = "127.0.0.1:0"\n'
    async with running(make_site(*tables, folder=tmp_path)) as live, async_playwright() as driver:
        browser = await driver.chromium.launch(executable_path=installed("chromium"), args=QUIET)
        size = {"width": 360, "height": 740}
        page = await browser.new_page(viewport=size, timezone_id="Asia/Tokyo", locale="en-GB")
        faults = []
        page.on("pageerror", faults.append)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("request", lambda call: call.url.startswith(live.page) or faults.append(call.url))
        await page.goto(live.page)
        yield live, page
        assert faults == []
        assert await page.evaluate("document.documentElement.scrollWidth") == 360


async def test_a_driver_sets_departure_target_and_mode_and_sees_what_follows(mosquitto, tmp_path):
    async with phone(mosquitto, tmp_path, charger()) as (live, page):
        await live.other.car()
        await expect(page.locator(".why")).to_contain_text("waiting for the car to take it")
        await expect(page.locator("#band-note")).to_be_hidden()
        await page.get_by_label("Leaving").select_option(label="Tue 07:00")
        await page.get_by_label("Target").select_option(label="20 kWh")
        await expect(page.locator(".headline")).to_have_text("Ready Tue 01:30")
        await expect(page.locator(".facts")).to_have_text("20.0 kWh to go · about 2.00 USD")
        await expect(page.locator(".why")).to_have_text("Not charging: waiting for cheaper power.")
        await expect(page.get_by_role("img", name="The cars get 20.0 kWh")).to_be_visible()

        await page.get_by_role("button", name="Solar").focus()
        await page.keyboard.press("Tab")
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("button", name="Now", pressed=True)).to_be_focused()
        assert (await live.other.setpoint(32))["reason"] == "charging now, as asked"

        for scheme, colour in [("light", "rgb(241, 244, 245)"), ("dark", "rgb(14, 21, 24)")]:
            await page.emulate_media(color_scheme=scheme)
            await expect(page.locator("body")).to_have_css("background-color", colour)


async def test_among_54_chargers_a_driver_finds_and_switches_their_own(mosquitto, tmp_path):
    async with phone(mosquitto, tmp_path, charger("bay", count=54), tariff="") as (live, page):
        await live.other.send("telemetry/charger/bay-47", plugged=True, amps=[16], power_kw=4)
        await expect(page.locator("#tally")).to_have_text("1 of 54 plugged in, 1 charging")
        await page.get_by_label("Find a charger").fill("47")
        await expect(page.locator(".car:visible")).to_have_count(1)
        await page.get_by_role("heading", name="bay-47").click()
        await expect(page.locator(".facts:visible")).to_have_text("0.0 kWh added")
        await expect(page.locator("#price-card")).to_be_hidden()
        await page.get_by_role("button", name="Off").click()
        assert (await live.other.expect("setpoint/charger/bay-47", amps=0))[
            "reason"
        ] == "switched off"
