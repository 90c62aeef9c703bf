"""Writes the dashboards in json/. Edit them here, then run `make dashboards`."""

import json
from pathlib import Path
from typing import Any

Json = dict[str, Any]
SOURCE = {"type": "influxdb", "uid": "${source}"}
SITE = '"site" =~ /^$site$/'
PRICE = "suffix:/kWh"  # The currency is the site's own.
MONEY = "locale"
POWER, SOC = 'mean("power_kw")', 'mean("soc")'
DRAWN, GIVEN = f"(abs({POWER}) + {POWER}) / 2", f"(abs({POWER}) - {POWER}) / 2"


def select(what: str, measurement: str, every: str = "$__interval", fill: str = "null") -> str:
    """A series for each device."""
    groups = f'time({every}), "id" fill({fill})' if every else '"id"'
    return f'SELECT {what} FROM "{measurement}" WHERE {SITE} AND $timeFilter GROUP BY {groups}'


def of_chosen_chargers(panels: list[Json]) -> list[Json]:
    for target in (target for one in panels for target in one["targets"]):
        if target["query"] != MARKET:
            target["query"] = target["query"].replace(SITE, f'{SITE} AND "id" =~ /^$charger$/')
    return panels


def total(kind: str, every: str = "$__interval") -> str:
    each = select(f"{POWER} AS kw", f"telemetry_{kind}", every)
    return f"SELECT sum(kw) AS kw FROM ({each}) WHERE $timeFilter GROUP BY time({every})"


def peak(kind: str) -> str:
    return f"SELECT max(kw) FROM ({total(kind, '1m')}) WHERE $timeFilter"


def whole_quarters(kind: str) -> str:
    """Those with a reading in each minute, since the mean of part of one may be far higher."""
    means = "mean(kw) AS kw, count(kw) AS minutes"
    quarters = f"SELECT {means} FROM ({total(kind, '1m')}) WHERE $timeFilter GROUP BY time(15m)"
    return f"SELECT kw FROM ({quarters}) WHERE $timeFilter AND minutes = 15"


def planned(field: str) -> str:
    return f'SELECT "{field}" FROM "planned" WHERE {SITE} AND $timeFilter'


def energy(kind: str, power: str = DRAWN) -> str:
    """From the minutes that have a reading: `integral` would count through an outage."""
    each = select(f"{power} AS kw", f"telemetry_{kind}", "1m", "none")
    return f"SELECT sum(kw) / 60 FROM ({each}) WHERE $timeFilter"


def sparse(field: str, measurement: str) -> str:
    return select(f'mean("{field}")', measurement, fill="none")


def health(what: str, every: str = "$__interval") -> str:
    return select(what, "health", every)


def panel(
    kind: str, title: str, unit: str, queries: dict[str, str], width: int, **more: Any
) -> Json:
    shape = "table" if kind == "table" else "time_series"
    targets = [
        {"refId": letter, "alias": alias, "query": query, "rawQuery": True, "resultFormat": shape}
        for letter, (alias, query) in zip("ABCDEFGH", queries.items(), strict=False)
    ]
    defaults = {"unit": unit, "color": {"mode": "palette-classic"}} | more.pop("field", {})
    defaults |= {"decimals": 2} if unit == MONEY else {}
    return {
        "type": kind,
        "title": title,
        "datasource": SOURCE,
        "interval": "1m",
        "gridPos": {"w": width, "h": 4 if kind == "stat" else 8},
        "fieldConfig": {"defaults": defaults, "overrides": []},
        "targets": targets,
    } | more


def chart(title: str, unit: str, queries: dict[str, str], width: int = 12, **more: Any) -> Json:
    # A line bridges a missed reading, but not an outage.
    style = {"lineInterpolation": "stepAfter", "showPoints": "never", "spanNulls": 180_000}
    more |= {"field": {"custom": style}, "options": {"tooltip": {"mode": "multi"}}}
    return panel("timeseries", title, unit, queries, width, **more)


def stat(title: str, unit: str, query: str, width: int = 6, fields: str = "") -> Json:
    options = {"reduceOptions": {"calcs": ["lastNotNull"], "fields": fields}, "graphMode": "none"}
    return panel("stat", title, unit, {title: query}, width, options=options)


def states(title: str, alias: str, query: str, width: int = 12) -> Json:
    return panel("state-timeline", title, "string", {alias: query}, width)


def reasons(measurement: str, width: int) -> Json:
    query = select('last("reason") AS "reason"', measurement, every="")
    return panel("table", "Reason for the latest setpoint", "string", {"": query}, width)


def accuracy(signal: str, unit: str, measured: str) -> list[Json]:
    name, title = f"forecast_{signal}", signal.capitalize()
    lines = {"forecast": "value", "low": "low", "high": "high"}
    errors = {"Tidewatt": "mae", "same time yesterday": "naive_mae"}
    forecasts = {"measured": measured} | {k: sparse(field, name) for k, field in lines.items()}
    scores = {alias: sparse(field, name) for alias, field in errors.items()}
    note = "Each forecast overwrites the last, so the past shows the one made just before."
    return [
        chart(f"{title} and its forecast", unit, forecasts, 14, description=note),
        chart(f"{title}: running mean absolute error, an hour ahead", unit, scores, 10),
    ]


MARKET = sparse("per_kwh", "telemetry_price")
FLOWS = {"grid": "grid", "solar": "solar", "load": "load", "cars": "charger", "battery": "battery"}
QUARTERS = {"grid": whole_quarters("grid"), "battery": whole_quarters("battery")}
AMPS = {
    "$tag_id drawn": select('mean("amps_l1")', "telemetry_charger"),
    "$tag_id allowed": select('mean("amps")', "setpoint_charger"),
}
BATTERY_KW = {
    "$tag_id": select(POWER, "telemetry_battery"),
    "$tag_id setpoint": select(POWER, "setpoint_battery"),
}
PRICES = {"market": MARKET, "expected, with the tariff's rates": planned("per_kwh")}
PLAN = {
    "cars, planned": planned("cars_kw"),
    "cars": total("charger"),
    "batteries, planned": planned("batteries_kw"),
    "batteries": total("battery"),
}
HOURLY_COSTS = {
    "imports": select('sum("import_cost")', "money", "1h"),
    "cars": select('sum("cars_cost")', "money", "1h"),
}
# How far each dashboard that looks ahead does so.
AHEAD = {"money": "now+36h", "learners": "now+12h"}
DASHBOARDS = {
    ("overview", "Site overview"): [
        stat("Imported", "kwatth", energy("grid")),
        stat("Exported", "kwatth", energy("grid", GIVEN)),
        stat("From solar", "kwatth", energy("solar")),
        stat("Into cars", "kwatth", energy("charger")),
        chart("Power", "kwatt", {name: total(kind) for name, kind in FLOWS.items()}, 24),
        chart("Market price", PRICE, {"price": MARKET}, 24),
    ],
    ("money", "Money and plan"): [
        stat("Cost of imports", MONEY, select('sum("import_cost")', "money", ""), 8),
        stat("Cost of charging cars", MONEY, select('sum("cars_cost")', "money", ""), 8),
        stat("Saved this month", MONEY, select('last("saved_this_month")', "money", ""), 8),
        chart("Price, today and tomorrow", PRICE, PRICES, 24),
        chart("Plan", "kwatt", PLAN, 24),
        chart("Cost in each hour", MONEY, HOURLY_COSTS),
        chart("Saved so far this month", MONEY, {"saved": sparse("saved_this_month", "money")}),
    ],
    ("charging", "Charging"): of_chosen_chargers(
        [
            stat("Into cars", "kwatth", energy("charger"), 12),
            stat("Highest power", "kwatt", peak("charger"), 12),
            chart("Power", "kwatt", {"$tag_id": select(POWER, "telemetry_charger")}),
            chart("Current on the first phase", "amp", AMPS),
            chart("Market price", PRICE, {"price": MARKET}),
            chart("State of charge", "percentunit", {"$tag_id": select(SOC, "telemetry_charger")}),
            states("Phase of the charge", "$tag_id", select('last("phase")', "car")),
            reasons("setpoint_charger", 12),
        ]
    ),
    ("battery", "Battery and demand"): [
        stat("Highest quarter-hour", "kwatt", f"SELECT max(kw) FROM ({whole_quarters('grid')})", 8),
        stat("Charged", "kwatth", energy("battery"), 8),
        stat("Discharged", "kwatth", energy("battery", GIVEN), 8),
        chart("Demand by quarter-hour", "kwatt", QUARTERS, 24),
        chart("Battery power", "kwatt", BATTERY_KW),
        chart("State of charge", "percentunit", {"$tag_id": select(SOC, "telemetry_battery")}),
        chart("Market price", PRICE, {"price": MARKET}),
        reasons("setpoint_battery", 12),
    ],
    ("learners", "Learners' accuracy"): [
        *accuracy("price", PRICE, MARKET),
        *accuracy("load", "kwatt", total("load")),
        *accuracy("solar", "kwatt", total("solar")),
    ],
    ("health", "Gateway health"): [
        stat("Last heard", "dateTimeFromNow", health('last("alerts")', ""), fields="/^Time$/"),
        stat("Active alerts", "none", health('last("alerts")', "")),
        stat("Broker connected", "percentunit", health('mean("connected")', "")),
        stat("Free disk", "decmbytes", health('last("disk_free_mb")', "")),
        states("Alerts", "alerts", health('last("alert_text")'), 24),
        chart("Memory", "decmbytes", {"resident": health('max("memory_mb")')}),
        chart("CPU, of one core", "percent", {"CPU": health('mean("cpu_percent")')}),
        chart("Age of the plan", "s", {"age": health('max("plan_age_seconds")')}, 8),
        chart("Messages refused", "short", {"refused": health('sum("refused")')}, 8),
        chart("Messages waiting for InfluxDB", "short", {"backlog": health('max("backlog")')}, 8),
    ],
}


def variables(name: str, panels: list[Json]) -> list[Json]:
    tag = {"type": "query", "datasource": SOURCE, "refresh": 1, "sort": 1}
    # A site that has only been simulated has a health point or two under its real name as well.
    measurements = '"health"' if name == "health" else "/^telemetry_/"
    sites = f'SHOW TAG VALUES FROM {measurements} WITH KEY = "site"'
    chargers = f'SHOW TAG VALUES FROM "telemetry_charger" WITH KEY = "id" WHERE {SITE}'
    source: Json = {"type": "datasource", "name": "source", "query": "influxdb"}
    found = [source, tag | {"name": "site", "query": sites}]
    if "$charger" in json.dumps(panels):
        many = {"multi": True, "includeAll": True, "current": {"text": "All", "value": "$__all"}}
        found.append(tag | many | {"name": "charger", "query": chargers})
    return found


def render(name: str, title: str, panels: list[Json]) -> str:
    """A line for each panel, so that a change shows in a diff."""
    lines, x, y = [], 0, 0
    for number, one in enumerate(panels, 1):
        size = one["gridPos"]
        lines.append(_compact(one | {"id": number, "gridPos": size | {"x": x, "y": y}}))
        x, y = (x + size["w"], y) if x + size["w"] < 24 else (0, y + size["h"])
    others = {"type": "dashboards", "tags": ["tidewatt"], "includeVars": True, "keepTime": True}
    head = {
        "uid": f"tidewatt-{name}",
        "title": title,
        "tags": ["tidewatt"],
        "schemaVersion": 41,
        "graphTooltip": 1,
        "refresh": "5m",
        # Two days always hold the whole of the demo's day.
        "time": {"from": "now-2d", "to": AHEAD.get(name, "now")},
        "links": [others],
        "templating": {"list": variables(name, panels)},
    }
    return _compact(head)[:-1] + ',"panels":[\n' + ",\n".join(lines) + "\n]}\n"


def _compact(value: Json) -> str:
    return json.dumps(value, separators=(",", ":"))


if __name__ == "__main__":
    for (name, title), panels in DASHBOARDS.items():
        (Path(__file__).parent / f"json/{name}.json").write_text(render(name, title, panels))
