"""The options that studies share, and how they print."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar
from zoneinfo import ZoneInfo

import typer

from edge.cli.common import print_json, zone_named
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.studies.report import Report

R = TypeVar("R", bound="Report")
Row = Sequence[str | float | None]

Seed = Annotated[int, typer.Option(min=0, help="For all that is generated or drawn.")]
Plots = Annotated[Path | None, typer.Option(metavar="DIR", help="Draw the plots in this folder.")]
Sessions = Annotated[Path | None, typer.Option(help="Stays, as for `backtest`.")]
SiteTimezone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="The local time, such as America/Chicago.")
]


def site_zone(name: str | None, generated: str, **files: Path | None) -> ZoneInfo:
    """Generated data is made for any zone, but a guess would shift a file's hours of the day."""
    if not name and (flag := next((flag for flag, path in files.items() if path), None)):
        raise InputError(f"--{flag} needs --site-timezone, such as America/Chicago")
    return zone_named(name or generated, "--site-timezone")


def show(results: R, as_json: bool, print_tables: Callable[[R], None]) -> None:
    if as_json:
        print_json(results)
        return
    data = "; ".join(f"{name} {source}" for name, source in results.data.items())
    print(f"Data: {data}. Runs: {results.runs:,}. Seed: {results.seed}.")
    print_tables(results)


def print_table(title: str, header: Row, rows: Iterable[Row]) -> None:
    """
    >>> print_table("Cars", ["", "kWh"], [["first", 12.5], ["second", None]])
    <BLANKLINE>
    Cars
              kWh
    first   12.50
    second      -
    """
    lines = [[cell(value) for value in row] for row in (header, *rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    print(f"\n{title}")
    for label, *texts in lines:
        print(label.ljust(first), *map(str.rjust, texts, widths), sep="  ")


def cell(value: str | float | None, digits: int = 2) -> str:
    if value is None or isinstance(value, str):
        return "-" if value is None else value
    return f"{value:,}" if isinstance(value, int) else f"{value:z,.{digits}f}"
