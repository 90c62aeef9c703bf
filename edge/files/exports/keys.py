"""The columns that say which series a row belongs to: a direction, register, meter or area."""

import re
from collections import Counter, defaultdict

from edge.errors import InputError
from edge.files.exports.cells import has_unit, is_number
from edge.files.exports.names import words
from edge.files.exports.roles import NO_FLOW, role_of
from edge.files.table import TextTable

_MAX_SERIES = 500
_MAX_KEYS = 4
# More than the hour that comes twice when clocks go back, even in a file of that one day.
_REPEATS = 0.05
_ALWAYS = ("series", "entity id", "nmi suffix")
_IF_VARIED = re.compile(r"region|(flow )?direction|richt[iu]ng|sens|channel|register|(price )?area")
_IF_REPEATED = re.compile(r"type|nmi|list|meter( number| id)?")
# Numbers are labels if the rarest is this share as frequent as the commonest, or all are this long.
_EVEN_SHARE, _LABEL_DIGITS = 0.9, 7


def key_columns(table: TextTable, stamps: list[str], candidates: list[str]) -> list[str]:
    """By name, by values that speak of directions, or by few values that repeat the same times."""
    counts = {name: found for name in candidates if (found := _few_values(table, name))}
    keys = [name for name, values in counts.items() if _names_series(name, list(values))]
    others = [name for name, values in counts.items() if _may_be_label(name, values)]
    rows: list[object] = list(zip(stamps, *map(table.texts, keys), strict=True))
    while len(keys) < _MAX_KEYS and (distinct := len(set(rows))) < len(rows):
        gains = {
            name: len(set(zip(rows, table.texts(name), strict=True))) - distinct
            for name in others
            if name not in keys
        }
        useful = [
            name
            for name, gain in gains.items()
            if gain > (0 if _IF_REPEATED.fullmatch(words(name)) else _REPEATS * len(rows))
        ]
        if not useful:
            break
        keys.append(max(useful, key=lambda n: (not is_number(next(iter(counts[n]))), gains[n])))
        rows = list(zip(rows, table.texts(keys[-1]), strict=True))
    return sorted(keys, key=table.header.index)


def split(table: TextTable, keys: list[str]) -> list[tuple[str, TextTable]]:
    rows = defaultdict(list)
    for row, key in enumerate(zip(*map(table.texts, keys), strict=True)):
        rows[" ".join(" ".join(key).split())].append(row)
    if len(rows) > _MAX_SERIES:
        raise InputError(f"{table.path}: holds more than {_MAX_SERIES} series")
    return [(key, table.only(each)) for key, each in rows.items()] or [("", table)]


def _few_values(table: TextTable, name: str) -> Counter[str]:
    values = Counter(table.texts(name))
    if len(values) > _MAX_SERIES and words(name) in _ALWAYS:
        raise InputError(f"{table.path}: holds more than {_MAX_SERIES} series")
    return values if len(values) <= _MAX_SERIES else Counter()


def _names_series(name: str, values: list[str]) -> bool:
    if words(name) in _ALWAYS:
        return True
    if _IF_VARIED.fullmatch(words(name)) and not all(map(_is_decimal, values)):
        return len({words(value) for value in values}) > 1
    # Remarks are on a few rows only, whatever they speak of.
    if "" in values or any(NO_FLOW.search(words(value)) or is_number(value) for value in values):
        return False
    roles = {role_of(value) for value in values}
    return len(roles - {""}) > 1 or (len(roles) > 1 and not roles.isdisjoint({"export", "pv"}))


def _may_be_label(name: str, values: Counter[str]) -> bool:
    """Numbers are labels only if they are whole, and are long or each about as frequent."""
    if len(values) < 2 or not any(map(is_number, values)):
        return len(values) > 1
    if has_unit(name) or role_of(name) or any(map(_is_decimal, values)):
        return False
    is_even = min(values.values()) >= max(_EVEN_SHARE * max(values.values()), 2)
    return (
        is_even
        or min(map(len, values)) >= _LABEL_DIGITS
        or bool(_IF_REPEATED.fullmatch(words(name)))
    )


def _is_decimal(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d*[.,]\d+", text))
