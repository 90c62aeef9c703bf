"""Recorded messages as InfluxDB's line protocol."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import msgspec

from edge import topics
from edge.storage.database import HistoryRow
from edge.topics import Topic

PLANNED = "planned"


def lines(site_name: str, point: HistoryRow) -> Iterator[str]:
    """
    >>> json = '{"time": "1970-01-01T00:00:01Z", "power_kw": 2, "amps": [9]}'
    >>> print(*lines("home", HistoryRow(0, "telemetry/grid/main", json)))
    telemetry_grid,id=main,site=home power_kw=2.0,amps_l1=9.0 1000000000
    """
    topic, fields = Topic.parse(point.topic), msgspec.json.decode(point.json)
    time = _nanoseconds(fields.pop("time"))
    if topic.kind == topics.FORECAST:
        yield from _forecast(f"forecast_{topic.id},site={site_name}", fields)
    elif topic.kind == PLANNED:
        yield from _ahead(f"{PLANNED},site={site_name}", fields, fields["columns"])
    elif topic.kind == topics.RESET:
        yield _line(f"reset,id={topic.id},site={site_name}", {"done": True}, time)
    elif topic.kind == topics.ADJUSTER:
        yield _line(f"adjuster,site={site_name}", fields, time)
    elif topic.kind == topics.COSTS:
        for product, totals in fields["products"].items():
            yield _line(f"costs,product={_tag(product)},site={site_name}", totals, time)
    elif topic.kind == topics.ALERT:
        yield _line(f"alert,key={_tag(fields.pop('key'))},site={site_name}", fields, time)
    else:
        series = f"{topic.kind.replace('/', '_')},id={_tag(topic.id)},site={site_name}"
        yield _line(series, fields, time)


def _forecast(series: str, fields: dict[str, Any]) -> Iterator[str]:
    errors = {key: fields.get(key) for key in ("mae", "naive_mae", "model")}
    columns = {"value": fields["values"], "low": fields["low"], "high": fields["high"]}
    return _ahead(series, fields, columns, errors)


def _ahead(
    series: str,
    fields: dict[str, Any],
    columns: dict[str, list[float]],
    with_first: dict[str, Any] | None = None,
) -> Iterator[str]:
    """A point for each interval ahead, which the next such message overwrites."""
    start, step = _nanoseconds(fields["start"]), round(fields["minutes"] * 60e9)
    for index, row in enumerate(zip(*columns.values(), strict=True)):
        point = dict(zip(columns, row, strict=True)) | (with_first or {})
        with_first = None
        yield _line(series, point, start + index * step)


def _line(series: str, fields: dict[str, Any], time: int) -> str:
    pairs = []
    for key, value in fields.items():
        if isinstance(value, list):
            pairs += [f"{key}_l{phase}={_value(each)}" for phase, each in enumerate(value, 1)]
        elif value is not None:
            pairs.append(f"{key}={_value(value)}")
    return f"{series} {','.join(pairs)} {time}"


def _value(value: bool | float | str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        text = " ".join(value.splitlines()).replace("\\", "\\\\").replace('"', '\\"')
        return f'"{text}"'
    # Always a float, since InfluxDB refuses a field that changes its type.
    return repr(float(value))


def _tag(text: str) -> str:
    return "".join(c if c.isalnum() or c in "_.-/" else "_" for c in text) or "_"


def _nanoseconds(text: str) -> int:
    return round(datetime.fromisoformat(text).timestamp() * 1e6) * 1000
