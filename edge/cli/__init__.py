"""The `tidewatt` command. Each subcommand imports its own machinery, to start quickly."""

import gc
import os
import sys
from typing import Annotated

import typer

from edge.cli import (
    backtest,
    backup,
    bill,
    demo,
    fleet,
    forecast,
    gateway,
    learn,
    sessions,
    studies,
    tails,
)
from edge.errors import InputError, LinkError
from edge.runtime.logs import printable
from edge.runtime.threads import leave

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    demo.demo,
    gateway.init,
    gateway.check,
    gateway.run,
    gateway.simulate,
    sessions.sessions,
    backup.backup,
    backup.restore,
    fleet.fleet,
    backtest.backtest,
    bill.bill,
    bill.tariff,
    forecast.forecast,
    learn.learn,
    tails.tails,
):
    app.command()(command)
app.add_typer(studies.app, name="study")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"tidewatt {version('tidewatt')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """An energy gateway that charges cars and batteries when power is cheap."""


def main() -> None:
    # Our matrices are small: a pool of threads would only cost memory and fight for cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Samples and steps make many short-lived objects and next to no cycles.
    gc.set_threshold(20_000)
    try:
        app(prog_name="tidewatt")
    except (InputError, LinkError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        leave(1)
    except SystemExit as end:
        leave(int(end.code or 0))
