"""Looks at a gateway from outside, and lists the fields that programs could rely on.

Each line is a place, a field and its type. The fixture is this list as the first release gave it.
"""

import json

import aiohttp

from tests.support.live import running, tidewatt, until
from tests.support.sites import (
    BATTERY,
    EVENING,
    GRID,
    MARKET,
    charger,
    make_site,
    site_text,
    write_nights,
    write_prices,
    write_series,
)

HOUR = 3600
TARIFF = "[tariff]\ndemand = [{per_kw = 5}]\n" + MARKET
TYPES = {bool: "bool", int: "number", float: "number", str: "text"}
# These are keyed by the names of the site's own devices.
_BY_NAME = ("alerts", "refused")


def fields(place, value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from fields(place, inner, f"{path}.{'*' if path.endswith(_BY_NAME) else key}")
    elif isinstance(value, list):
        for inner in value:
            yield from fields(place, inner, f"{path}[]")
    elif value is not None:
        yield f"{place} {path} {TYPES[type(value)]}"


async def of_a_running_gateway(folder, mosquitto, influxdb):
    influxdb.query("", "CREATE DATABASE promised")
    services = mosquitto.table, influxdb.table("promised"), '[web]\nlisten = "127.0.0.1:0"\n'
    solar = '[[meters]]\nid = "roof"\nrole = "solar"\n'
    site = make_site(TARIFF, charger(), BATTERY, GRID, solar, *services, folder=folder)
    found = set()
    async with running(site) as live, aiohttp.ClientSession() as http:
        other = live.other
        await other.send("telemetry/price/feed", per_kwh=0.1, minutes=5)
        await other.send("event/dr", end=other.iso(HOUR), import_limit_kw=20)
        await other.send_raw("telemetry/grid/main", "not JSON")
        for _ in range(3):
            await other.car(16, soc=0.4, energy_kwh=3, vehicle="blue")
            await other.send("telemetry/battery/battery", power_kw=0, soc=0.5)
            await other.send("telemetry/solar/roof", power_kw=1)
            await other.send("telemetry/grid/main", power_kw=5, amps=[20])
            await other.send("request/garage", departure=other.iso(HOUR), energy_kwh=30)
            await live.control.settle()
            await live.clock.advance(20)
        for route in ("healthz", "api/state", "api/outlook"):
            async with http.get(live.page + route) as reply:
                found |= set(fields(f"GET /{route}", await reply.json()))
        async with http.post(f"{live.page}api/chargers/garage", json={"mode": "now"}) as reply:
            found |= set(fields("POST /api/chargers/garage", await reply.json()))
        await other.send("reset/emissions")
        await live.control.settle()
        await live.clock.advance(900)
        await until(lambda: other.all("forecast/load") and other.all("alert"))
        await live.control.settle()
    for topic, payload in other.heard:
        if not topic.startswith("echo"):
            found |= set(fields(f"topic {topic}", payload))
    for row in influxdb.query("promised", "SHOW MEASUREMENTS"):
        place, name = f"influxdb {row['name']}", row["name"]
        for each in influxdb.query("promised", f'SHOW FIELD KEYS FROM "{name}"'):
            found.add(f"{place} {each['fieldKey']} {each['fieldType']}")
        for each in influxdb.query("promised", f'SHOW TAG KEYS FROM "{name}"'):
            found.add(f"{place} {each['tagKey']} tag")
    return found


def of_the_commands(folder):
    (site := folder / "site.toml").write_text(site_text(TARIFF, charger(), step_minutes=60))
    prices = "--prices", write_prices(folder / "prices.csv", days_before=2, days=2)
    stays, span = write_nights(folder / "stays.csv", 1), (EVENING - 48 * HOUR, EVENING + 48 * HOUR)
    load = write_series(folder / "load.csv", "load_kw", lambda t: 1 + t % 7, *span, HOUR)
    commands = {
        "backtest": (site, *prices, "--sessions", stays),
        "bill": (site, *prices, "--load", load),
        "forecast": (load, "--site", site, "--kind", "load"),
    }
    return {
        line
        for name, arguments in commands.items()
        for line in fields(
            f"{name} --json", json.loads(tidewatt(name, *arguments, "--json").stdout)
        )
    }
