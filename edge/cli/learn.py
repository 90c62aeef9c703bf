"""The command `learn`."""

from pathlib import Path
from typing import Annotated

import typer

from edge.cli.common import SiteFile
from edge.cli.file_flags import FileFlags, print_accounts, with_file_flags


@with_file_flags
def learn(
    flags: FileFlags,
    path: SiteFile,
    prices: Annotated[Path | None, typer.Option(help="Past market prices: time,price.")] = None,
    pv: Annotated[Path | None, typer.Option(help="Past solar output: time,pv_kw.")] = None,
    load: Annotated[Path | None, typer.Option(help="Past load without cars: time,load_kw.")] = None,
    ev: Annotated[Path | None, typer.Option(help="Past load of the chargers: time,ev_kw.")] = None,
    sessions: Annotated[
        Path | None, typer.Option(help='Past stays, for chargers with routine = "learned".')
    ] = None,
    reset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Forget: price, solar, load, charging, emissions or habits."
        ),
    ] = None,
) -> None:
    """Warm the learners from history files, or reset them. Stop the gateway first."""
    from edge.gateway.warm_start import warm_start
    from edge.runtime.clock import SystemClock
    from edge.site.load import load_site

    given = {"price": prices, "solar": pv, "load": load, "charging": ev, "habits": sessions}
    files = {signal: file for signal, file in given.items() if file}
    if not (files or reset):
        raise typer.BadParameter("give a history file, or --reset")
    reader = flags.reader(
        {"prices": prices, "pv": pv, "load": load, "ev": ev, "sessions": sessions}
    )
    lines = warm_start(load_site(path), files, reset or [], SystemClock().now(), reader)
    print_accounts(reader)
    print(*lines, sep="\n")
