"""Drivers share tables, and a key that one of them would ignore is a mistake."""

from collections.abc import Collection

from msgspec.structs import fields

from edge.errors import InputError
from edge.site.values import Table


def allow_only(table: Table, keys: Collection[str], place: str, driver: str | None) -> None:
    for field in fields(table):
        if field.name not in keys and getattr(table, field.name) != field.default:
            takes = ", ".join(keys) or "no keys"
            raise InputError(f'{place}: "{driver}" has no use for `{field.name}`; it takes {takes}')
