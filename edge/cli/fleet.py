"""The command `fleet`."""

import asyncio
import logging
from pathlib import Path
from typing import Annotated

import typer

from edge.errors import InputError
from edge.runtime import logs

log = logging.getLogger(__name__)


def fleet(path: Annotated[Path, typer.Argument(metavar="FILE", help="The fleet file.")]) -> None:
    """Coordinate the cars of several gateways until SIGTERM or Ctrl-C."""
    from edge.gateway.fleet.coordinator import Coordinator
    from edge.gateway.supervisor import stop_on_signals, supervised
    from edge.runtime.clock import SystemClock
    from edge.site.load import load_fleet

    async def serve() -> None:
        stop, coordinator = stop_on_signals(), Coordinator(settings, SystemClock())
        parts = {"broker": coordinator.bus.run, "sessions": coordinator.keep_negotiating}
        async with supervised(parts):
            log.info("fleet %s is running with the method %s", settings.name, settings.method)
            await stop.wait()
        log.info("stopped")

    logs.configure(logging.INFO)
    settings = load_fleet(path)
    try:
        asyncio.run(serve())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
