"""A URDB file's text, as TOML to paste into a site file."""

import json
from typing import Any, NamedTuple

from edge.runtime.logs import printable
from edge.tariffs.urdb.convert import tariff_keys
from edge.tariffs.urdb.omissions import to_check, unsupported
from edge.tariffs.urdb.record import parse


class Imported(NamedTuple):
    toml: str
    unsupported: list[str]


def import_urdb(text: str, source: str, item: int | None = None) -> Imported:
    record, others = parse(text, source, item)
    omitted = [printable(f"{line:.300}") for line in unsupported(record, others)]
    comments = [
        ": ".join(filter(None, (record.utility, record.name))) or "From the URDB",
        *(f"Not supported: {line}" for line in omitted),
        *(f"Check: {line}" for line in to_check(record, others)),
    ]
    # With no control characters, text from the file cannot leave its comment or its quotes.
    lines = [f"# {printable(comment[:700])}" for comment in comments] + ["[tariff]"]
    for key, value in tariff_keys(record).items():
        if isinstance(value, list):
            lines += [f"{key} = [", *(f"  {_toml(row)}," for row in value), "]"]
        else:
            lines.append(f"{key} = {_toml(value)}")
    return Imported("\n".join(lines) + "\n", omitted)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {_toml(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):
        return json.dumps(printable(value[:80]), ensure_ascii=False)
    return repr(round(value, 9))
