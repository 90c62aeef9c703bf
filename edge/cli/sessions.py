"""The command `sessions`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge.cli.common import AsJson, SiteFile, print_json, writing
from edge.errors import InputError
from edge.runtime.logs import printable

if TYPE_CHECKING:
    from edge.storage.sessions import MonthTotals, Session, Statement, Totals


class Decimal(StrEnum):
    point = "point"
    comma = "comma"


class Grouping(StrEnum):
    month = "month"
    vehicle = "vehicle"
    charger = "charger"


def sessions(
    path: SiteFile,
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="Only the stays that ended in it.")
    ] = None,
    charger: Annotated[str | None, typer.Option(metavar="ID", help="Only this one.")] = None,
    vehicle: Annotated[str | None, typer.Option(metavar="NAME", help="Only this one.")] = None,
    by: Annotated[
        Grouping | None,
        typer.Option(help="Totals instead. For a vehicle or charger, give --month."),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the stays for a spreadsheet.")
    ] = None,
    decimal: Annotated[Decimal, typer.Option(help="The CSV's decimal mark.")] = Decimal.point,
    as_json: AsJson = False,
) -> None:
    """List the finished stays, with their energy and cost. The gateway may be running."""
    from edge.gateway.simulation import state_folder
    from edge.site.load import load_site
    from edge.storage.database import FILE_NAME
    from edge.storage.sessions import Selection, reading_history
    from edge.storage.spreadsheet import write_sessions

    if by and csv:
        raise typer.BadParameter("--csv writes the stays themselves, so leave out --by")
    site, selection = load_site(path), Selection(charger, vehicle)
    state = state_folder(site) / FILE_NAME
    with reading_history(state, site) as history:
        try:
            chosen = history.month_named(month) if month else None
        except ValueError as error:
            raise InputError(f"--month: {error}") from None
        if by == Grouping.month:
            months = history.months(selection)
            months = [each for each in months if not chosen or each.cars.name == chosen.name]
            print_json(months) if as_json else _print_months(months)
        elif by:
            if chosen is None:
                raise typer.BadParameter(f"--by {by} needs a --month")
            statement = history.statement(chosen, selection)
            print_json(statement) if as_json else _print_statement(statement, by)
        elif csv:
            with writing(csv, path, state) as file:
                assert file
                write_sessions(history.sessions(chosen, selection), file, decimal == Decimal.comma)
        else:
            found = list(history.sessions(chosen, selection))[::-1]
            print_json(found) if as_json else _print_sessions(found)


def _print_sessions(found: list["Session"]) -> None:
    rows = [
        (
            f"{each.arrival:%F %H:%M}",
            f"{each.departure:%F %H:%M}",
            each.charger,
            each.vehicle or "",
            *_figures(each),
        )
        for each in found
    ]
    _print_table(("Arrival", "Departure", "Charger", "Vehicle", *_FIGURES), rows, texts=4)


def _print_months(months: list["MonthTotals"]) -> None:
    rows = [
        (
            each.cars.name or "",
            *_figures(each.cars),
            *map(_amount, (each.bill, each.saving, each.peak_kw)),
        )
        for each in reversed(months)
    ]
    _print_table(("Month", *_FIGURES, "Site's bill", "Site's saving", "Peak kW"), rows, texts=1)


def _print_statement(statement: "Statement", by: Grouping) -> None:
    groups = statement.vehicles if by == Grouping.vehicle else statement.chargers
    rows = [(group.name or "(not known)", *_figures(group)) for group in groups]
    if statement.rest is not None:
        rows += [
            (label, "", "", _amount(amount), "")
            for label, amount in (("The rest", statement.rest), ("The bill", statement.month.bill))
        ]
    _print_table((by.title(), *_FIGURES), rows, texts=1)


_FIGURES = ("kWh", "Solar", "Cost", "Saving")


def _figures(of: "Session | Totals") -> tuple[str, ...]:
    solar = "-" if of.solar_share is None else f"{of.solar_share:.0%}"
    return f"{of.energy_kwh:,.1f}", solar, _amount(of.cost), _amount(of.saving)


def _amount(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 2) + 0:,.2f}"


def _print_table(header: tuple[str, ...], rows: list[tuple[str, ...]], texts: int) -> None:
    """The first `texts` columns are set to the left."""
    if not rows:
        print("There are no finished stays to show.", file=sys.stderr)
        return
    lines = [tuple(map(printable, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = enumerate(zip(line, widths, strict=True))
        print("  ".join(f"{cell:{'<' if n < texts else '>'}{width}}" for n, (cell, width) in cells))
