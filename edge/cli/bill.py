"""The commands `bill` and `tariff`."""

import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge.cli.common import (
    AsJson,
    ExportPrices,
    Prices,
    SiteFile,
    To,
    date_option,
    print_json,
    print_notes,
)
from edge.cli.file_flags import FileFlags, print_accounts, with_file_flags
from edge.common.units import money
from edge.runtime.logs import printable

if TYPE_CHECKING:
    from edge.backtest.billing import SiteBill

_MAX_URDB_BYTES = 32 * 1024**2


@with_file_flags
def bill(
    flags: FileFlags,
    path: SiteFile,
    load: Annotated[Path, typer.Option(help="Meter data, such as a utility's download.")],
    pv: Annotated[Path | None, typer.Option(help="Solar to subtract: time,pv_kw.")] = None,
    prices: Prices = None,
    export_prices: ExportPrices = None,
    first: Annotated[date | None, date_option("--from", "The first day.")] = None,
    end: To = None,
    aggregate: Annotated[
        list[Path] | None,
        typer.Option(help="The load of a meter that may share the exports; up to 12 of them."),
    ] = None,
    aggregate_site: Annotated[
        list[Path] | None,
        typer.Option(help="A site file with the tariff of each --aggregate, in the same order."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Itemise a bill by month from meter data, and find which meters to aggregate."""
    from edge.backtest.billing import further_meters, make_statement
    from edge.site.load import load_site

    site = load_site(path)
    further = further_meters(site, load, aggregate or [], aggregate_site or [])
    meters = {str(meter): meter for meter in further}
    prices = prices or site.tariff.price_file
    export_prices = export_prices or site.tariff.export_price_file
    series = {"load": load, "pv": pv, "prices": prices, "export-prices": export_prices}
    reader = flags.reader(series | meters)
    statement = make_statement(
        site,
        load=load,
        pv=pv,
        prices=prices,
        export_prices=export_prices,
        first=first,
        end=end,
        further=further,
        reader=reader,
    )
    print_accounts(reader)
    print_notes(statement.notes)
    if as_json:
        print_json(statement)
    else:
        _print_months(statement)
        _print_aggregations(statement)


def tariff(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A URDB tariff, as JSON.")],
    item: Annotated[
        int | None, typer.Option(min=1, help="Which tariff, if the file holds several.")
    ] = None,
) -> None:
    """Print a tariff from OpenEI's Utility Rate Database as a table for the site file."""
    from edge.files.documents import check_json_size
    from edge.files.text import read_text
    from edge.tariffs.urdb.table import import_urdb

    text = read_text(path, _MAX_URDB_BYTES)
    check_json_size(path, text)
    imported = import_urdb(text, str(path), item)
    sys.stdout.buffer.write(imported.toml.encode())  # TOML is UTF-8, whatever the locale
    # On a terminal, the table's own comments already show these.
    if not sys.stdout.isatty():
        for line in imported.unsupported:
            print(f"not supported: {line}", file=sys.stderr)


def _print_months(statement: "SiteBill") -> None:
    names = (printable(item.name) for month in statement.months for item in month.items)
    width = max(map(len, names), default=0) + 2

    def row(label: str, quantity: str, amount: float, remark: str = "") -> None:
        line = f"{printable(label):{max(width, 10)}}  {quantity:>20}{money(amount):>14}  {remark}"
        print(line.rstrip())

    for month in statement.months:
        part = "" if month.is_whole else f" ({month.days:.3g} day{'s' * (month.days != 1)})"
        print(
            f"{month.month}{part}: {month.import_kwh:,.1f} kWh imported, "
            f"{month.export_kwh:,.1f} exported"
        )
        for item in month.items:
            remark = f"peak at {item.time:%F %H:%M %Z}" if item.time else ""
            row(f"  {item.name}", f"{item.quantity:,.2f} {item.unit:6}", item.amount, remark)
        row("  total", "", month.total)
        print()
    kwh = f"{statement.import_kwh:,.2f} {'kWh':6}"
    row("Total", kwh, statement.total, printable(statement.currency))


def _print_aggregations(statement: "SiteBill") -> None:
    if not (best := statement.best_aggregation):
        return
    print(f"\n{'Credit':>12}{'Fees':>12}{'Saving':>12}  The best set of each size")
    for option in statement.aggregations:
        amounts = "".join(f"{money(a):>12}" for a in (option.credit, option.fees, option.saving))
        print(f"{amounts}  {printable(', '.join(option.meters))}")
    if len(best.meters) == 1:
        print("No set saves anything: keep the meters apart.")
    else:
        saving = f"{money(best.saving)} {statement.currency}"
        print(printable(f"Aggregate {', '.join(best.meters)} to save {saving}."))
