"""Which of a file's series are the quantity that is wanted."""

import re

from edge.errors import InputError
from edge.files.exports.layout import Channel
from edge.files.exports.names import publisher_of, role_of, words
from edge.files.exports.units import POWERS
from edge.files.hints import Hints
from edge.files.table import column_name

# The names of Tidewatt's own files, which are in kW where they are power.
OWN_NAMES = {
    "price": ("price",),
    "emissions": ("kg_per_kwh", "moer"),
    "load": ("load_kw", "load", "power_kw", "kw"),
    "pv": ("pv_kw", "solar_kw", "pv", "solar", "power_kw", "kw"),
    "ev": ("ev_kw", "charging_kw", "ev", "load_kw", "load", "power_kw", "kw"),
    "temp_c": ("temp_c",),
    "ghi_w_m2": ("ghi_w_m2",),
}
# Roles to look for, best first. An "import" brings its "export" along.
_WANTED = {
    "load": ("load", "import", "net"),
    "net": ("import", "net", "load"),
    "pv": ("pv",),
    "ev": ("ev",),
    "price": ("price",),
}
Signed = list[tuple[int, Channel]]


def choose(channels: list[Channel], quantity: str, hints: Hints) -> Signed:
    """The series to add (+1) and to subtract (-1)."""
    if hints.column:
        return [_named(channels, name) for name in hints.column]
    for own in OWN_NAMES[quantity]:
        if found := [channel for channel in channels if column_name(channel.name) == own]:
            if any(channel.name.startswith(f"{found[0].name} #") for channel in channels):
                raise _doubt(channels, quantity, hints)
            return [(1, found[0])]
    by_role: dict[str, list[Channel]] = {}
    for channel in channels:
        by_role.setdefault(role(channel), []).append(channel)
    for wanted in _WANTED.get("net" if hints.side == "net" else quantity, ()):
        if wanted not in by_role:
            continue
        # Beside an export, with no import or solar, "usage" is the import.
        is_import = wanted == "import" or (wanted == "load" and not {"import", "pv"} & {*by_role})
        exports = by_role.get("export", []) if is_import else []
        if len(by_role[wanted]) > 1 or len(exports) > 1:
            raise _doubt(channels, quantity, hints)
        return [(1, by_role[wanted][0]), *((-1, channel) for channel in exports)]
    rest = [channel for channel in channels if role(channel) != "other"]
    if len(rest) == 1 and _may_be(rest[0], quantity):
        return [(1, rest[0])]
    raise _doubt(channels, quantity, hints)


def _may_be(channel: Channel, quantity: str) -> bool:
    """A file's only series may have any name that does not speak of something else."""
    text = words(f"{channel.name.replace('/', ' per ')} {channel.unit_text.replace('/', ' per ')}")
    is_rate = bool(re.search(r"\bper [km]wh", text))
    if quantity not in POWERS:
        return not role(channel) and (is_rate or not re.search(r"\b[km]?wh?\b", text))
    roles = ("", "load") if quantity == "ev" else ("",)
    return not is_rate and (role(channel) in roles or channel.name.lower().endswith("_kw"))


def role(channel: Channel) -> str:
    return role_of(channel.name, publisher_of(channel.table.header))


def _named(channels: list[Channel], asked: str) -> tuple[int, Channel]:
    name = words(asked)
    found = [channel for channel in channels if words(channel.name) == name] or [
        channel for channel in channels if re.search(rf"\b{name}\b", words(channel.name))
    ]
    if len(found) != 1:
        cause = "several columns match" if found else "no column matches"
        raise InputError(f'{channels[0].table.path}: {cause} "{asked}"; it has {_list(channels)}')
    return -1 if asked.startswith("-") else 1, found[0]


def _doubt(channels: list[Channel], quantity: str, hints: Hints) -> InputError:
    fix = hints.ask("column", "NAME", otherwise=f'it needs a column "{OWN_NAMES[quantity][0]}"')
    path = channels[0].table.path
    return InputError(f"{path}: cannot tell the {quantity} from {_list(channels)}; {fix}")


def _list(channels: list[Channel]) -> str:
    return ", ".join(f'"{c.name[:60]}"' for c in channels[:12]) + ", …" * (len(channels) > 12)
