"""Reads a site file, or a fleet's."""

import tomllib
from datetime import time
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from edge.errors import InputError
from edge.files.documents import parse_toml
from edge.files.text import read_text
from edge.site.devices import Charger
from edge.site.explain import explain, explain_syntax
from edge.site.fleet_model import Fleet
from edge.site.model import Site

MAX_BYTES = 1024 * 1024
Model = TypeVar("Model", Site, Fleet)


def load_site(path: Path) -> Site:
    return parse_site(read_text(path, MAX_BYTES), path)


def load_fleet(path: Path) -> Fleet:
    return _parse(read_text(path, MAX_BYTES), path, Fleet)


def parse_site(text: str, path: Path) -> Site:
    site = _parse(text, path, Site)
    state_dir = site.general.state_dir or path.parent / "state" / site.name
    try:
        return replace(
            site,
            general=replace(site.general, state_dir=state_dir),
            chargers=tuple(one for charger in site.chargers for one in _counted_out(charger)),
        )
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str, path: Path, model: type[Model]) -> Model:
    """Paths in `text` are taken from the folder of `path`."""

    def resolve(_: type, value: object) -> Path:
        if not isinstance(value, str) or "\0" in value:
            raise TypeError("Expected a path in quotes")
        try:
            return path.parent / Path(value).expanduser()
        except RuntimeError:
            raise ValueError("starts with ~ and a name that is no user's") from None

    try:
        return msgspec.convert(_plain(parse_toml(path, text)), model, dec_hook=resolve)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}{explain(error, text, model)}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}{explain_syntax(error, text)}") from None
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _plain(value: Any) -> Any:
    """TOML lets a time of day go without quotes."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return f"{value:%H:%M}" if isinstance(value, time) else value


def _counted_out(charger: Charger) -> list[Charger]:
    if charger.count is None:
        return [charger]
    return [replace(charger, id=f"{charger.id}-{n + 1}", count=None) for n in range(charger.count)]
