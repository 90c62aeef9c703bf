"""Small sites, and generated data for them."""

from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from edge.simulation import generated
from edge.site.load import parse_site
from edge.timeline import DAY, HOUR, stamp

CHICAGO = ZoneInfo("America/Chicago")
# A Monday, at 18:00.
EVENING = int(datetime(2026, 5, 4, 18, tzinfo=CHICAGO).timestamp())
MARKET = "[tariff.market]\n"
GRID = '[[meters]]\nid = "main"\nrole = "grid"\ndelay_seconds = 0\ncheck_readings = false\n'
CHEAP_NIGHTS = '[tariff]\nenergy = [{hours = "23:00-06:00", per_kwh = 0.1}, {per_kwh = 0.3}]\n'
BATTERY = """[[batteries]]
id = "battery"
capacity_kwh = 10
max_charge_kw = 5
max_discharge_kw = 5
response_seconds = 0
delay_seconds = 0
"""
# Like GRID and BATTERY, a charger here follows and reports at once. tests/untidy has real ones.
_PROMPT = {"response_seconds": 0, "delay_seconds": 0, "unplug_seconds": 0, "try_new_cars": "false"}


def charger(name="garage", **keys):
    """At 250 V on one phase, so that 4 A is 1 kW."""
    keys = {"id": f'"{name}"', "volts": 250, "max_amps": 32} | _PROMPT | keys
    return "[[chargers]]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())


def site_text(*tables, **general):
    general = {"name": '"home"', "timezone": '"America/Chicago"'} | general
    return "[site]\n" + "".join(f"{k} = {v}\n" for k, v in general.items()) + "".join(tables)


def make_site(*tables, folder=Path(), **general):
    return parse_site(site_text(*tables, **general), folder / "site.toml")


def iso(moment):
    return stamp(moment).isoformat()


def write_series(path, column, value_at, first, end, seconds=300):
    rows = (f"{iso(t)},{value_at(t)}\n" for t in range(first, end, seconds))
    path.write_text(f"time,{column}\n{''.join(rows)}")
    return path


def write_prices(path, days_before=9, days=4):
    first, end = EVENING - days_before * DAY, EVENING + days * DAY
    return write_series(path, "price", lambda t: generated.price_per_kwh(t, CHICAGO), first, end)


def write_nights(path, nights=3, kwh=21.3):
    rows = (
        f"n{n},garage,{iso(EVENING + n * DAY)},{iso(EVENING + n * DAY + 13 * HOUR)},{kwh}\n"
        for n in range(nights)
    )
    path.write_text(f"id,charger,arrival,departure,energy_kwh\n{''.join(rows)}")
    return path
