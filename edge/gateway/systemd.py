"""Tells systemd that the control loop runs, so that it restarts a gateway whose loop does not."""

import logging
import os
import socket
import time
from math import inf

from edge.runtime.logs import Throttle

log = logging.getLogger(__name__)

_BEATS_PER_TIMEOUT = 6


class SystemdWatchdog:
    """The protocol of sd_notify(3). Outside systemd it does nothing."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        timeout = os.environ.get("WATCHDOG_USEC", "")
        self._seconds = int(timeout) / 1e6 / _BEATS_PER_TIMEOUT if timeout.isdecimal() else inf
        self._sent: float | None = None
        self._throttle = Throttle(log)

    def beat(self) -> None:
        """Call after each pass of the loop. The first that gets through says READY."""
        now = time.monotonic()
        if self._sent is not None and now - self._sent < self._seconds:
            return
        if self._send("READY=1" if self._sent is None else "WATCHDOG=1"):
            self._sent = now

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, state: str) -> bool:
        if not self._address:
            return False
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.setblocking(False)  # A busy systemd must not hold up the limiter.
                link.sendto(state.encode(), self._address)
        except OSError as error:
            self._throttle.warn("notify", f"cannot reach systemd: {error}")
            return False
        return True
