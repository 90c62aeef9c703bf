"""Readable logs that a chatty fault cannot flood."""

import logging
import time
from collections.abc import Callable


class Throttle:
    """Logs each kind of trouble at most once a minute, and says how many were left out."""

    def __init__(self, log: logging.Logger, clock: Callable[[], float] = time.monotonic) -> None:
        self._log = log
        self._clock = clock
        self._quiet_until: dict[str, float] = {}
        self._skipped: dict[str, int] = {}

    def warn(self, kind: str, text: str, *, traceback: bool = False) -> None:
        now = self._clock()
        if now < self._quiet_until.get(kind, now):
            self._skipped[kind] = self._skipped.get(kind, 0) + 1
            return
        self._quiet_until[kind] = now + 60
        if skipped := self._skipped.pop(kind, 0):
            text += f" (and {skipped} more like it)"
        self._log.warning("%s", printable(text), exc_info=traceback)


def printable(text: str) -> str:
    """Text from outside, unable to start a log line or steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def configure(level: int) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s", datefmt="%F %T")
    logging.getLogger("edge").setLevel(level)
    # These narrate every connection; what matters of it reaches our own log as an error.
    for library in ("amqtt", "transitions", "mqtt", "urllib3", "influxdb_client"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
