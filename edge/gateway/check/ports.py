"""Whether the gateway could open the ports that its site file names."""

import errno
import socket
from collections.abc import Iterator
from contextlib import ExitStack

from edge.gateway import broker
from edge.gateway.check.site_file import Doubt
from edge.site.links.ocpp import OcppServer
from edge.site.model import Site

_CAUSES = {
    errno.EADDRINUSE: "the port is in use, by another program or another part of this site",
    errno.EADDRNOTAVAIL: "this machine has no such address",
    errno.EACCES: "a port below 1024 needs special rights",
}


def port_doubts(site: Site) -> Iterator[Doubt]:
    # Each stays open until the last is tried, which shows two parts that share one.
    with ExitStack() as opened:
        for subject, key, (host, port) in _listeners(site):
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            try:
                opened.enter_context(socket.create_server((host, port), family=family))
            except OSError as error:
                cause = _CAUSES.get(error.errno or 0, error.strerror)
                yield Doubt(subject, f"cannot listen on {host}:{port}: {cause}; change {key}")


def _listeners(site: Site) -> Iterator[tuple[str, str, tuple[str, int]]]:
    if not site.mqtt:
        address = broker.HOST, site.general.broker_port
        yield "broker", "[site] broker_port, or name your own broker in [mqtt]", address
    if any(charger.driver == "ocpp" for charger in site.chargers):
        yield "ocpp", "[ocpp] listen", (site.ocpp or OcppServer()).address
    if site.web.enabled:
        yield "page", "[web] listen", site.web.address
