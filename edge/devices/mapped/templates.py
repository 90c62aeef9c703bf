"""Reads the templates that come with a driver, and lays a device's own table over one."""

import re
import tomllib
from importlib.resources import files
from typing import Any, TypeVar

import msgspec
from msgspec.structs import fields, replace

from edge.site.values import Table

Link = TypeVar("Link", bound=Table)


def shipped(package: str) -> dict[str, dict[str, Any]]:
    found = {
        file.name.removesuffix(".toml"): tomllib.loads(file.read_text("utf-8"))
        for file in files(package).joinpath("templates").iterdir()
        if file.name.endswith(".toml")
    }
    return dict(sorted(found.items()))


def laid_over(link: Link, template: dict[str, Any], words: dict[str, str]) -> Link:
    """`words` fill the template's `{names}`."""
    ready = msgspec.convert(_filled(template, words), type(link))
    own = {f.name: value for f in fields(link) if (value := getattr(link, f.name)) != f.default}
    return replace(ready, **own)


def _filled(value: Any, words: dict[str, str]) -> Any:
    """In one pass over parsed text, so that no brace or quote of the user's means anything."""
    if isinstance(value, dict):
        return {key: _filled(item, words) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, words) for item in value]
    if isinstance(value, str):
        return re.sub(r"\{(\w+)\}", lambda match: words.get(match[1], match[0]), value)
    return value
