"""Turns a complaint about a site file into a line, a key and a cause."""

import re
from collections.abc import Iterator
from tomllib import TOMLDecodeError

import msgspec
from msgspec import inspect

from edge.errors import suggest

KeyPath = list[str | int]

_PLAIN_WORDS = {
    r"Object missing required field `(\w+)`": r'"\1" is missing',
    r"Expected `str` matching regex.*": "use up to 64 letters, digits, dots, - and _",
    r" \| null": "",
    r"`float`": "a number",
    r"`int`": "a whole number",
    r"`str`": "text",
    r"`bool`": "true or false",
    r"`array`": "a list",
    r"`object`": "a table",
    r"^Expected": "expected",
    r"Invalid RFC3339 encoded date|`date`": "a date such as 2026-12-25",
    r"^a date": "expected a date",
    r"a list of length >= 1": "a list that is not empty",
}
# What people type that TOML does not take, as seen in the line that it stopped at.
_SLIPS = {
    r"[“”„‘’]": 'use straight quotes: "',  # noqa: RUF001
    r"[^\S \t]|\u200b": "has a no-break or invisible space; type it again",
    r'"[^"]*\\': "put a path with \\ in single quotes",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"=\s*(True|False|TRUE|FALSE|yes|no)\b": "write true or false",
    r"=\s*-?\d[\d.]* ?[A-Za-z%]": "write the number alone; its unit is in the key",
    r"=\s*(?!true|false)[A-Za-z/~]|=\s*\d\d?:\d\d(?!:)": "put text in quotes",
    r"\{[^}]*$": "keep each { ... } on one line",
}


def explain_syntax(error: TOMLDecodeError, text: str) -> str:
    """What follows the file's name. The line is not repeated, since it may hold a secret."""
    if not (match := re.fullmatch(r"(.)(.*) \(at line (\d+), column \d+\)", str(error))):
        return f": {error}"
    cause, number = match[1].lower() + match[2], int(match[3])
    if twice := re.fullmatch(r"cannot declare \((.*)\) twice", cause):
        name = ".".join(re.findall(r"'(.*?)'", twice[1]))
        return f", line {number}: [{name}] is there twice; put its keys under one"
    if cause == "cannot overwrite a value":
        return f", line {number}: this key is there twice"
    line = text.split("\n")[number - 1][:1000].partition("#")[0]
    fix = next((fix for slip, fix in _SLIPS.items() if re.search(slip, line)), cause)
    return f", line {number}: is not TOML: {fix}"


def explain(error: msgspec.ValidationError, text: str, model: type) -> str:
    """What follows the file's name in the message."""
    cause, _, where = str(error).partition(" - at `$")
    path: KeyPath = [key or int(index) for key, index in re.findall(r"\.(\w+)|\[(\d+)\]", where)]
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        cause = f"unknown key; {suggest(unknown[1], _choices(model, path))}"
        # A key added at the end of a file lands in whichever table is last.
        if len(homes := list(_homes(model, unknown[1]))) == 1:
            cause = f"unknown key here; it belongs under {homes[0]}"
        if unknown[1] in ("password", "token"):
            cause = f"secrets stay out of this file; use {unknown[1]}_env or {unknown[1]}_file"
        path.append(unknown[1])
    elif invalid := re.fullmatch(r"Invalid enum value '?(.*?)'?", cause):
        cause = f'"{invalid[1]}" is not allowed; {suggest(invalid[1], _choices(model, path))}'
    elif cause == "Expected `array`, got `object`" and len(path) == 1:
        cause = f"write [[{path[0]}]], once above each"
    else:
        for jargon, words in _PLAIN_WORDS.items():
            cause = re.sub(jargon, words, cause)
    if not path:
        return f": {cause}"
    line = _line_of(path, text)
    keys = "".join(f".{key}" if isinstance(key, str) else f"[{key + 1}]" for key in path)
    return f"{f', line {line}' if line else ''}: {keys[1:]}: {cause}"


def _choices(model: type, path: KeyPath) -> list[str]:
    """The keys or values that are allowed at a place."""
    kinds = [inspect.type_info(model)]
    for key in path:
        kinds = [inner for kind in _alternatives(kinds) for inner in _inside(kind, key)]
    choices = []
    for kind in _alternatives(kinds):
        if isinstance(kind, inspect.StructType):
            choices += [field.encode_name for field in kind.fields]
        elif isinstance(kind, inspect.LiteralType):
            choices += map(str, kind.values)
    return choices


def _homes(model: type, key: str) -> Iterator[str]:
    """The headers of the top tables that have a key."""
    kind = inspect.type_info(model)
    assert isinstance(kind, inspect.StructType)
    for field in kind.fields:
        for table in _alternatives([field.type]):
            is_list = isinstance(table, inspect.VarTupleType)
            if any(_inside(one, key) for one in (_inside(table, 0) if is_list else [table])):
                yield f"[[{field.encode_name}]]" if is_list else f"[{field.encode_name}]"


def _alternatives(kinds: list[inspect.Type]) -> list[inspect.Type]:
    return [one for k in kinds for one in (k.types if isinstance(k, inspect.UnionType) else [k])]


def _inside(kind: inspect.Type, key: str | int) -> list[inspect.Type]:
    if isinstance(kind, inspect.StructType):
        return [field.type for field in kind.fields if field.encode_name == key]
    return [kind.item_type] if isinstance(kind, inspect.VarTupleType) else []


def _line_of(path: KeyPath, text: str) -> int | None:
    """tomllib keeps no positions, so follow the path down the text."""
    position, found, name = 0, None, ""
    for key in path:
        if isinstance(key, str):
            name = re.escape(key)
            pattern = rf"^[ \t]*\[+[\w.]*\b{name}[\].]|^(?:[^#\n]*[{{,])?[ \t]*{name}[ \t]*="
            skip = 0
        else:
            is_header = text[position:].lstrip().startswith("[[")
            pattern = rf"^[ \t]*\[\[[\w.]*\b{name}\]\]" if is_header else r"^[^#\n]*\{"
            skip = key
        matches = list(re.compile(pattern, re.MULTILINE).finditer(text, position))
        if len(matches) <= skip:
            break
        position = matches[skip].start()
        found = text.count("\n", 0, position) + 1
    return found
