"""Finds a value in someone else's JSON by a path such as `a.b[0].c` or `a[unit=kWh].c`."""

import re
from functools import lru_cache
from typing import NamedTuple

_KEY, _INDEX, _CHOICE = r"[^.\[\]]+", r"\[-?[0-9]{1,9}\]", r"\[[^.\[\]=]+=[^\[\]]+\]"
_BRACKETS = f"{_INDEX}|{_CHOICE}"
_PATH = re.compile(rf"(?:(?:{_KEY}|{_BRACKETS})(?:\.{_KEY}|{_BRACKETS})*)?")


class _Choice(NamedTuple):
    """Of a list, the first item whose `key` has this value."""

    key: str
    value: str


def extract(document: object, path: str) -> object:
    """None where there is nothing. The empty path is the document itself.

    >>> extract({"em:0": {"amps": [6, 7]}}, "em:0.amps[1]")
    7
    >>> extract([{"id": 1, "w": 50}, {"id": 2, "w": 60}], "[id=2].w")
    60
    >>> extract({"a": 1}, "a.b") is None
    True
    """
    for step in _steps(path):
        if isinstance(step, str):
            document = document.get(step) if isinstance(document, dict) else None
        elif not isinstance(document, list):
            return None
        elif isinstance(step, _Choice):
            document = _chosen(document, step)
        else:
            document = document[step] if -len(document) <= step < len(document) else None
    return document


def as_text(value: object) -> str:
    """For comparing, since one service writes as a string what another writes as a number.

    >>> as_text(True), as_text(8741.0), as_text("NL")
    ('true', '8741', 'NL')
    """
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def check_path(path: str) -> None:
    if not _PATH.fullmatch(path):
        raise ValueError(f'{path!r} is not a JSON path such as "a.b[0].c"')


def _chosen(items: list[object], choice: _Choice) -> object:
    for item in items:
        if isinstance(item, dict) and as_text(item.get(choice.key)) == choice.value:
            return item
    return None


@lru_cache(maxsize=1024)
def _steps(path: str) -> tuple[str | int | _Choice, ...]:
    check_path(path)
    return tuple(map(_step, re.findall(f"{_KEY}|{_BRACKETS}", path)))


def _step(part: str) -> str | int | _Choice:
    if not part.startswith("["):
        return part
    return _Choice(*part[1:-1].split("=", 1)) if "=" in part else int(part[1:-1])
