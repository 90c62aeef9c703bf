"""Which keys a table must have, and which it may, for what its device is and can be told."""

from typing import NamedTuple

from msgspec.structs import fields

from edge.site.devices import Battery, Charger, Device, Meter
from edge.site.values import Table

MODES = ("self_consume", "hold", "charge")


class Keys(NamedTuple):
    """Each is a list with spaces between."""

    needed: str
    optional: str = ""


def use_of(device: Device) -> str:
    """As an error names it, and as the links' tables of keys do."""
    match device:
        case Meter(curtail=True):
            return "meter with curtail"
        case Battery(control="modes"):
            return "battery with modes"
        case Battery(control="read_only"):
            return "read-only battery"
    return {Meter: "meter", Charger: "charger", Battery: "battery"}[type(device)]


def check_keys(link: Table, device: Device, use: str, keys: Keys, common: str = "") -> None:
    """Raises ValueError."""
    given = [f.name for f in fields(link) if getattr(link, f.name) not in (f.default, ())]
    needed, optional = keys.needed.split(), f"{keys.optional} {common}".split()
    if use == "battery with modes":
        assert isinstance(device, Battery)
        needed += MODES if device.may_charge_from_grid else MODES[:2]
        optional += MODES
    if missing := [key for key in needed if key not in given]:
        hint = _HINTS.get((use, missing[0]), "")
        raise ValueError(f'a {use} needs "{missing[0]}"{hint}')
    if unused := [key for key in given if key not in (*needed, *optional)]:
        raise ValueError(f'"{unused[0]}" means nothing for a {use}')


_HINTS = {
    ("battery", "set"): '; if it takes no power, set its control to "modes" or "read_only"',
    ("battery with modes", "charge"): "; if it has no such mode, set may_charge_from_grid = false",
}
