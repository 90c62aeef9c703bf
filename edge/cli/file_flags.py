"""The flags that settle how a data file is read, the same on every command that reads one."""

import inspect
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge.cli.common import zone_named
from edge.common.units import KG_PER_KWH, KW, KWH, PER_KWH
from edge.errors import InputError, suggest
from edge.runtime.logs import printable

if TYPE_CHECKING:
    from edge.files.reader import Reader

_PANEL = "Reading files (FILE is a file's flag, as in --unit load=Wh, or its name)"
_UNITS = KW | KWH, PER_KWH, KG_PER_KWH
_FLAGS = {
    "column": (
        "NAME",
        "The column or sensor. Repeat it to add; -NAME subtracts. Of stays: arrival=NAME.",
    ),
    "exported": ("NAME", "A column of the meter's exports, which are kept apart from imports."),
    "times": ("NAME", "The column of times. Repeat it for a date and an hour."),
    "gaps": ("FILL", "interpolate, or zero where a blank means that nothing flowed."),
    "unit": ("UNIT", "; ".join(map(", ".join, _UNITS)) + "."),
    "energy": ("KIND", "interval, or counter for a running total."),
    "dates": ("ORDER", "dmy, mdy or ymd."),
    "stamps": ("EDGE", "Whether a time is its interval's start or end."),
    "timezone": ("ZONE", "Of times with no offset: Europe/Paris, UTC+10."),
    "decimal": ("MARK", "point or comma."),
    "sheet": ("NAME", "The sheet of a workbook, or the file in a zip."),
}
_REPEATED = ("column", "exported", "times")
_OF_SESSIONS = ("column", "unit", "dates", "timezone", "decimal", "sheet")


@dataclass(frozen=True)
class FileFlags:
    given: dict[str, list[str]]

    def reader(self, series: Mapping[str, Path | None], sessions: Path | None = None) -> "Reader":
        """`series` are the command's files by address; None for one that was not given."""
        from edge.files.hints import Hints
        from edge.files.reader import Reader

        files = {name: path for name, path in {**series, "sessions": sessions}.items() if path}
        settings: dict[str, dict[str, Any]] = {address: {} for address in files}
        for flag, texts in self.given.items():
            for text in texts:
                addresses, value = _addressed(flag, text, files)
                for address in addresses:
                    if address == "sessions" and flag not in _OF_SESSIONS:
                        raise InputError(f"--{flag} does not apply to the sessions")
                    earlier = settings[address].get(flag, ())
                    parsed = (*earlier, value) if flag in _REPEATED else _parsed(flag, value)
                    settings[address][flag] = parsed
        return Reader({address: Hints(address, **settings[address]) for address in files})


def with_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer an option for each flag in place of the command's first parameter."""

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        command(FileFlags({flag: arguments.pop(flag) or [] for flag in _FLAGS}), **arguments)

    parameters = list(inspect.signature(command).parameters.values())[1:]
    for flag, (value, text) in _FLAGS.items():
        option = typer.Option(metavar=f"FILE={value}", help=text, rich_help_panel=_PANEL)
        annotation = Annotated[list[str] | None, option]
        kind = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(flag, kind, default=None, annotation=annotation))
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def print_accounts(reader: "Reader") -> None:
    for account in reader.accounts:
        print(f"read {printable(account)}", file=sys.stderr)


def _addressed(flag: str, text: str, files: dict[str, Path]) -> tuple[list[str], str]:
    from edge.files.stays.columns import FIELDS

    target, has_target, value = text.partition("=")
    if not has_target:
        series = [address for address in files if address != "sessions"] or list(files)
        if len(series) > 1:
            options = " or ".join(f"--{flag} {address}={text}" for address in series)
            raise InputError(f"--{flag} {text}: say which file it is for, as in {options}")
        return series, text
    if flag == "column" and target in FIELDS and "sessions" in files:
        return ["sessions"], text
    by_name = [address for address, path in files.items() if target in (str(path), path.name)]
    if target not in files and not by_name:
        raise InputError(f'--{flag}: there is no file "{target}"; {suggest(target, files)}')
    return [target] if target in files else by_name, value


def _parsed(flag: str, text: str) -> str | tzinfo:
    from edge.files.exports.names import zone_in

    if flag == "timezone":
        is_offset = re.fullmatch(r"UTC[-+][01]?\d(:[0-5]\d)?", text.upper())
        return (is_offset and zone_in(text)) or zone_named(text)
    choices = {
        "unit": [unit for units in _UNITS for unit in units],
        "energy": ["interval", "counter"],
        "dates": ["dmy", "mdy", "ymd"],
        "gaps": ["interpolate", "zero"],
        "stamps": ["start", "end"],
        "decimal": ["point", "comma"],
    }.get(flag, [text])
    for choice in choices:
        if choice.lower() == text.lower():
            return choice
    raise InputError(f'--{flag}: "{text}" is unknown; choose from: {", ".join(choices)}')
