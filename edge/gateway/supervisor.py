"""Runs parts, and starts each again when it fails."""

import asyncio
import logging
import signal
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager

from edge.errors import InputError, LinkError
from edge.runtime.logs import Throttle

log = logging.getLogger(__name__)

Part = Callable[[], Awaitable[None]]
FIRST_DELAY_SECONDS = 0.25
LONGEST_DELAY_SECONDS = 5.0
# Left to itself, each would end the process at once, with the chargers at their last setpoints.
_STOP_SIGNALS = (
    *(signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT),
    *(signal.SIGUSR1, signal.SIGUSR2),
)


async def supervise(
    name: str,
    part: Part,
    longest_delay: float = LONGEST_DELAY_SECONDS,
    sleep: Callable[[float], Awaitable[None]] = asyncio.sleep,
) -> None:
    """Until the part returns. The delay doubles while it keeps failing soon after its start."""
    throttle, delay = Throttle(log), FIRST_DELAY_SECONDS
    while True:
        began = time.monotonic()
        try:
            return await part()
        except (LinkError, InputError) as error:
            throttle.warn("link", f"{name}: {error}; trying again")
        except Exception:
            throttle.warn("bug", f"{name} failed; starting it again", traceback=True)
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError  # The error came from tidying up, and hid the real cause.
        if time.monotonic() - began > longest_delay:
            delay = FIRST_DELAY_SECONDS
        await sleep(delay)
        delay = min(2 * delay, longest_delay)


@asynccontextmanager
async def supervised(parts: Mapping[str, Part]) -> AsyncIterator[None]:
    tasks = [asyncio.create_task(supervise(name, part), name=name) for name, part in parts.items()]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def stop_on_signals() -> asyncio.Event:
    def hear(number: signal.Signals) -> None:
        log.info("stopping on %s", number.name)
        stop.set()

    stop = asyncio.Event()
    for number in _STOP_SIGNALS:
        # Whoever started us with nohup wants us to outlive the terminal.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            asyncio.get_running_loop().add_signal_handler(number, hear, number)
    return stop
