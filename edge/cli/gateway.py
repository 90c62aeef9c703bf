"""The commands of a running site: init, check, run and simulate."""

import asyncio
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from edge.cli.common import SiteFile, StrategyName
from edge.errors import InputError
from edge.runtime import logs
from edge.runtime.threads import share_one_heap

log = logging.getLogger(__name__)


class Half(StrEnum):
    CONTROL = "control"
    DEVICES = "devices"


def init(path: Annotated[Path, typer.Argument(metavar="[SITE]")] = Path("site.toml")) -> None:
    """Write a commented site file."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(files("edge.site").joinpath("template.toml").read_text("utf-8"))
    except OSError as error:
        raise InputError(f"{path}: not written: {error.strerror}") from None
    print(f"Wrote {path}. Edit it, then run: tidewatt check {path}")


def check(
    path: SiteFile,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to listen for devices.")] = 5,
    notify: Annotated[bool, typer.Option("--notify", help="Send a test notice.")] = False,
) -> None:
    """Validate a site file and try its connections."""
    from edge.gateway.check import check
    from edge.site.load import load_site

    async def report() -> bool:
        failed = False
        async for level, subject, text in check(site, wait, notify):
            print(f"{level:5} {subject}: {logs.printable(text)}", flush=True)
            failed |= level == "fail"
        return failed

    logs.configure(logging.WARNING)
    site = load_site(path)
    if notify and not site.notify:
        raise InputError(f"{path}: has no [[notify]] to send a test to")
    with _blaming(path):
        raise typer.Exit(asyncio.run(report()))


def run(
    path: SiteFile,
    strategy: StrategyName = None,
    only: Annotated[
        Half | None, typer.Option(help="Run one half, when another process runs the other.")
    ] = None,
) -> None:
    """Run the gateway until SIGTERM or Ctrl-C."""
    from edge.gateway.lifecycle import run_devices, run_gateway
    from edge.gateway.supervisor import stop_on_signals
    from edge.runtime.clock import SystemClock
    from edge.site.load import load_site

    async def serve() -> None:
        if only == Half.DEVICES:
            await run_devices(site, SystemClock(), stop_on_signals())
        else:
            await run_gateway(site, SystemClock(), stop_on_signals(), with_devices=only is None)
        log.info("stopped")

    logs.configure(logging.INFO)
    site = load_site(path).with_strategy(strategy)
    # While a plan is being made, the limiter gets its turn within this long rather than 5 ms.
    sys.setswitchinterval(0.0002)
    share_one_heap()
    with _blaming(path):
        asyncio.run(serve())


def simulate(path: SiteFile) -> None:
    """Play the site's devices that have no driver, as a separate MQTT client."""
    from edge.bus import Bus
    from edge.gateway import broker, wiring
    from edge.gateway.supervisor import stop_on_signals
    from edge.runtime.clock import SystemClock
    from edge.site.load import load_site

    async def serve() -> None:
        stop, bus = stop_on_signals(), Bus(site.name, broker.broker_of(site), "simulator")
        bus.is_simulator = True
        async with wiring.adapting(site, drivers, bus, SystemClock()):
            log.info("simulating %s", ", ".join(map(str, drivers)))
            await stop.wait()

    logs.configure(logging.INFO)
    site = load_site(path)
    if not (drivers := wiring.stand_ins(site)):
        raise InputError(f"{path}: every device has a driver, which `tidewatt run` starts itself")
    with _blaming(path):
        asyncio.run(serve())


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Some settings prove wrong only when they are used."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
