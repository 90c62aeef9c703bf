"""A device's `http` table, completed from its template and found fit for its kind of device."""

from functools import cache
from typing import Any

from edge.devices.json_path import check_path
from edge.devices.mapped.keys import MODES, Keys, check_keys, use_of
from edge.devices.mapped.templates import laid_over, shipped
from edge.devices.mapped.values import MEANINGS, Quantity, check_unit
from edge.errors import InputError, suggest
from edge.site.devices import Battery, Meter
from edge.site.links.fields import listed
from edge.site.links.http import HttpLink

_COMMON = (
    "template channel poll_seconds resource online url ca_file fingerprint insecure "
    "login username password_env password_file token_env token_file token_header"
)
_KEYS = {
    "meter": Keys("url power", "amps phase_power reverse"),
    "battery with modes": Keys("url power soc", "mode"),
    "read-only battery": Keys("url power soc"),
}


@cache
def templates() -> dict[str, dict[str, Any]]:
    """Each has a table `common`, and one for each role that it serves; `meter` is any role."""
    return shipped(__package__)


def link_of(device: Meter | Battery) -> HttpLink:
    try:
        if device.http is None:
            raise ValueError("the table is missing; give the device's url and a template")
        if (use := use_of(device)) not in _KEYS:
            raise ValueError('it takes no power; set its control to "read_only" or "modes"')
        link = _with_template(device.http, device.role if isinstance(device, Meter) else "battery")
        check_keys(link, device, use, _KEYS[use], _COMMON)
        _check_fields(link)
        _check_login(link)
    except ValueError as error:
        kind = "meter" if isinstance(device, Meter) else "battery"
        raise InputError(f"{kind} {device.id}: http: {error}") from None
    return link


def _with_template(link: HttpLink, role: str) -> HttpLink:
    if link.template is None:
        return link
    if (template := templates().get(link.template)) is None:
        hint = suggest(link.template, templates())
        raise ValueError(f"there is no template {link.template!r}; {hint}")
    table = template.get(role) or (role != "battery" and template.get("meter"))
    if not table:
        roles = ", ".join(name for name in template if name != "common")
        raise ValueError(f'the template "{link.template}" has no {role}; it has: {roles}')
    if link.channel is not None and "{channel}" not in str(table):
        raise ValueError(f'the template "{link.template}" has no channels')
    return laid_over(link, template.get("common", {}) | table, {"channel": str(link.channel or 0)})


def _check_fields(link: HttpLink) -> None:
    for key, meaning in MEANINGS.items():
        for field in listed(getattr(link, key, None)):
            for path in (*listed(field.path), field.each or ""):
                check_path(path)
            if isinstance(meaning, Quantity):
                check_unit(key, field, meaning)
    for key in MODES if link.mode else ():
        if (commands := listed(getattr(link, key))) and commands[-1].shown is None:
            raise ValueError(f'with "mode", the last command of "{key}" needs "shown"')


def _check_login(link: HttpLink) -> None:
    if link.password_env or link.password_file:
        if link.token_env or link.token_file:
            raise ValueError("give a password or a token, not both")
        if not link.username:
            raise ValueError("a password needs a username")
