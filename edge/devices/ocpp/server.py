"""The one WebSocket server that all of a site's OCPP chargers dial."""

import asyncio
import errno
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from http import HTTPStatus
from urllib.parse import unquote

from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from edge.devices.adapter import Context
from edge.devices.ocpp.access import Access, identity_of
from edge.devices.ocpp.charge_point import ChargePoint
from edge.devices.ocpp.frame_log import FrameLog
from edge.devices.ocpp.handshake import is_web_page, tls_context
from edge.devices.ocpp.rpc import Connection
from edge.devices.ocpp.station import Station
from edge.devices.ocpp.store import ConnectorStore
from edge.devices.ocpp.v16 import ChargePoint16
from edge.devices.ocpp.v201 import ChargePoint201
from edge.errors import LinkError
from edge.runtime.logs import Throttle, printable
from edge.site.devices import Charger
from edge.site.links.ocpp import OcppServer

log = logging.getLogger(__name__)
# The library's own log would show headers and frames: passwords and id tags.
_silent = logging.Logger("ocpp websockets", logging.CRITICAL + 1)

MAX_MESSAGE_BYTES = 64 * 1024
_VERSIONS: dict[str, type[ChargePoint]] = {"ocpp1.6": ChargePoint16, "ocpp2.0.1": ChargePoint201}


class CentralSystem:
    def __init__(self, context: Context) -> None:
        site, self._clock = context.site, context.clock
        assert site.general.state_dir
        self.settings = site.ocpp or OcppServer()
        self.store = ConnectorStore(site.general.state_dir / "ocpp.json", self._clock)
        groups: dict[str, list[Charger]] = {}
        for charger in site.chargers:
            if charger.driver == "ocpp":
                groups.setdefault(identity_of(charger), []).append(charger)
        self.stations = {
            identity: Station(group, Access(group, self.settings), self.store, self._clock)
            for identity, group in groups.items()
        }
        self.charge_points: dict[str, ChargePoint] = {}
        # The last caller turned away, by its identity; under None if that is not one of ours.
        self.refusals: dict[str | None, str] = {}
        self._tls = tls_context(self.settings)
        self._frames = None
        if path := self.settings.frame_log:
            passwords = (station.access.password for station in self.stations.values())
            self._frames = FrameLog(path, list(filter(None, passwords)), self._clock)
        self._throttle = Throttle(log)
        self._server: Server | None = None
        self._users = 0
        self._changing = asyncio.Lock()

    @classmethod
    def shared_in(cls, context: Context) -> "CentralSystem":
        return context.once(cls, lambda: cls(context))

    def url(self, identity: str) -> str:
        return f"{'wss' if self._tls else 'ws'}://{self.settings.listen}/{identity}"

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        """The port is open for as long as any charger's driver is inside this."""
        async with self._changing:
            self._server = server = self._server or await self._listen()
            self._users += 1
        try:
            yield
        finally:
            self._users -= 1
            if not self._users:
                self._server = None
                server.close()
                async with self._changing:
                    await asyncio.wait([asyncio.ensure_future(server.wait_closed())], timeout=2)
                await self.store.save(seconds=5)
                if self._frames:
                    self._frames.close()

    async def _listen(self) -> Server:
        try:
            return await serve(
                self._serve,
                *self.settings.address,
                ssl=self._tls,
                process_request=self._admit,
                select_subprotocol=_choose_version,
                max_size=MAX_MESSAGE_BYTES,
                compression=None,
                # Not all chargers answer pings. Each driver watches for silence instead.
                ping_interval=None,
                close_timeout=1,
                server_header=None,
                logger=_silent,
            )
        except OSError as error:
            is_taken = error.errno == errno.EADDRINUSE
            cause = "it is in use, as it is while the gateway runs" if is_taken else error.strerror
            raise LinkError(f"cannot listen on {self.settings.listen}: {cause or error}") from None

    def _admit(self, socket: ServerConnection, request: Request) -> Response | None:
        identity, headers = _identity_in(request), request.headers
        station = self.stations.get(identity)
        offered = ",".join(headers.get_all("Sec-WebSocket-Protocol")).replace(",", " ").split()
        if not station:
            status, cause = HTTPStatus.NOT_FOUND, "no charger has that identity"
        elif not station.access.admits(next(iter(headers.get_all("Authorization")), "")):
            status, cause = HTTPStatus.UNAUTHORIZED, "its password is wrong or missing"
        elif is_web_page(headers) and not station.access.needs_password:
            status, cause = HTTPStatus.FORBIDDEN, "it has a web page's Origin and no password"
        elif offered and not _VERSIONS.keys() & offered:
            status, cause = HTTPStatus.BAD_REQUEST, "it offers neither ocpp1.6 nor ocpp2.0.1"
        else:
            return None
        words = printable(f'refused "{identity[:64]}": {cause}')
        self.refusals[identity if station else None] = words
        self._throttle.warn(cause, f"OCPP: {words}")
        response = socket.respond(status, f"{status.phrase}\n")
        if status is HTTPStatus.UNAUTHORIZED:
            response.headers["WWW-Authenticate"] = 'Basic realm="OCPP"'
        return response

    async def _serve(self, socket: ServerConnection) -> None:
        assert socket.request
        identity = _identity_in(socket.request)
        station = self.stations[identity]
        connection = Connection(identity, socket, self._clock, self._frames)
        # A charger that lost its network dials again before we notice that it had gone.
        if earlier := self.charge_points.get(identity):
            earlier.connection.abort()
        charge_point = _VERSIONS[socket.subprotocol or "ocpp1.6"](station, connection)
        self.charge_points[identity] = charge_point
        station.reset()
        if is_news := station.is_arrival_news():
            log.info("OCPP station %s connected, with version %s", identity, charge_point.version)
        try:
            await connection.serve(charge_point.respond)
        except Exception:
            self._throttle.warn("bug", f"OCPP station {identity} failed", traceback=True)
        finally:
            if self.charge_points.get(identity) is charge_point:
                del self.charge_points[identity]
                station.reset()
                if is_news:
                    log.info("OCPP station %s disconnected", identity)


def _identity_in(request: Request) -> str:
    """The last part of the path, since chargers add their identity to any address given."""
    return unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])


def _choose_version(_: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
    return next((version for version in offered if version in _VERSIONS), None)
