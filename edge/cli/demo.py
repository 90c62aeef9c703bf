"""The command `demo`."""

import asyncio
import logging
import time
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge.errors import InputError
from edge.runtime import logs

if TYPE_CHECKING:
    from edge.demo.tally import Tally

_REDRAW_SECONDS = 0.15


def demo(
    hours: Annotated[float, typer.Option(min=0.1, max=744, help="Simulated hours to run.")] = 24,
    speed: Annotated[float, typer.Option(min=1, help="Times faster than real time.")] = 1500,
    influxdb: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Record to InfluxDB, on the latest days that fit."),
    ] = None,
    bucket: Annotated[str, typer.Option(help="InfluxDB's bucket; in 1.x, database.")] = "tidewatt",
    org: Annotated[str, typer.Option(help="InfluxDB's organisation.")] = "tidewatt",
    token_file: Annotated[Path | None, typer.Option(help="Holds InfluxDB's token.")] = None,
    token_env: Annotated[
        str | None, typer.Option(metavar="NAME", help="Or the variable that holds it.")
    ] = None,
) -> None:
    """Watch a simulated home charge its cars and battery, over a real broker, and see the bill."""
    from rich.console import Console
    from rich.live import Live

    from edge.demo.run import run_demo
    from edge.demo.view import bill_view, live_view
    from edge.gateway.supervisor import stop_on_signals
    from edge.site.services import InfluxDb
    from edge.timeline import stamp

    if isnan(hours) or isnan(speed):
        raise typer.BadParameter("--hours and --speed must be numbers")
    if influxdb is None and (token_file or token_env):
        raise typer.BadParameter("a token needs --influxdb")
    history = None
    if influxdb is not None:
        try:
            history = InfluxDb(
                url=influxdb, bucket=bucket, org=org, token_file=token_file, token_env=token_env
            )
        except ValueError as error:
            raise InputError(f"--influxdb: {error}") from None
    console, drawn = Console(highlight=False), 0.0

    def show(tally: "Tally") -> None:
        nonlocal drawn
        if console.is_terminal and time.monotonic() - drawn > _REDRAW_SECONDS:
            drawn = time.monotonic()
            live.update(live_view(tally, console.width), refresh=True)

    def announce(url: str) -> None:
        console.print(f"The driver's page is at {url} while this runs; --speed 60 gives more time.")

    async def play() -> "Tally":
        return await run_demo(hours, speed, show, stop_on_signals(), announce, history)

    with Live(console=console, auto_refresh=False, transient=True) as live:
        logs.configure(logging.ERROR)
        tally = asyncio.run(play())
    console.print(live_view(tally, console.width), bill_view(tally))
    if history:
        first, last = (f"{stamp(utc).astimezone():%d %b %H:%M}" for utc in (tally.start, tally.utc))
        console.print(f' InfluxDB has the site "{tally.site.name}" from {first} to {last}.')
