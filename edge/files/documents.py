"""JSON and TOML, within limits on their shape: a small text can take gigabytes to parse."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from edge.errors import InputError

# Ten years of five-minute records are 1.05 million objects.
_MAX_JSON_CONTAINERS = 1_500_000
_MAX_JSON_VALUES = 6_000_000
_MAX_KEY_PARTS = 16
_MAX_TOML_DOTS = 100_000
_ESCAPE = re.compile(r"(\\\\|\\ud[89ab]..\\ud[c-f]..)|\\ud[89a-f]..", re.IGNORECASE)
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:{_KEY_PART}){{{_MAX_KEY_PARTS}}}")


def check_json_size(path: Path, text: str) -> None:
    if text.count("{") + text.count("[") > _MAX_JSON_CONTAINERS:
        raise InputError(f"{path}: is over the limit of {_MAX_JSON_CONTAINERS:,} objects and lists")
    if text.count(",") > _MAX_JSON_VALUES:
        raise InputError(f"{path}: is over the limit of {_MAX_JSON_VALUES:,} values")


def parse_json(path: Path, text: str) -> object:
    check_json_size(path, text)
    # JSON can spell half of a surrogate pair, which is no character and cannot be encoded.
    whole = _ESCAPE.sub(lambda match: match[1] or "\ufffd", text)
    try:
        return json.loads(whole)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}") from None


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    """tomllib takes memory by the square of a key's length. Its own errors pass through."""
    if match := _LONG_KEY.search(text):
        line = text.count("\n", 0, match.start()) + 1
        raise InputError(f"{path}, line {line}: a key has over {_MAX_KEY_PARTS} dotted parts")
    if text.count(".") > _MAX_TOML_DOTS:
        raise InputError(f"{path}: is over the limit of {_MAX_TOML_DOTS:,} dots")
    return tomllib.loads(text)
