"""Serves the page and its API."""

import asyncio
from collections.abc import Callable
from importlib.resources import files
from pathlib import PurePath

from aiohttp import web

from edge import topics
from edge.bus import Bus
from edge.errors import LinkError
from edge.runtime.clock import Clock
from edge.web.chargers import ChargerRoutes
from edge.web.guard import DRIVERS_PATH, HEADERS, guard, link_of
from edge.web.history import HistoryRoutes
from edge.web.links import Links
from edge.web.replies import ApiError, as_json, errors_as_json
from edge.web.settings import SettingsRoutes
from edge.web.view import View

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


class Page:
    def __init__(self, view: View, bus: Bus, documents: dict[str, bytes], clock: Clock) -> None:
        self._view = view
        self._bus = bus
        self._clock = clock
        self._settings = view.core.site.web
        links = Links(documents, view.recorder.store)
        self._guard = guard(self._settings, links, clock)
        self._chargers = ChargerRoutes(view, bus, clock)
        self._history = HistoryRoutes(view.accounts)
        self._stored = SettingsRoutes(view, links, clock)

    def routes(self) -> list[web.RouteDef]:
        """A driver's link opens the same page under its own path, with only some of the API."""
        shared = [
            route
            for root in ("/", DRIVERS_PATH)
            for route in (
                web.get(f"{root}api/state", self._state),
                web.post(f"{root}api/chargers/{{id}}", self._chargers.request),
                web.get(f"{root}api/months", self._history.months),
                web.get(f"{root}api/statement", self._history.statement),
                web.get(f"{root}api/sessions", self._history.sessions),
                web.get(f"{root}api/sessions.csv", self._history.sessions_csv),
                web.get(f"{root}api/routines", self._stored.routines),
                web.post(f"{root}api/routines", self._stored.set_routine),
                web.get(f"{root}{{name:[a-z.]*}}", _file),
            )
        ]
        return [
            web.get("/healthz", self._health),
            web.get("/api/outlook", self._outlook),
            web.post("/api/chargers/{id}/command", self._chargers.command),
            web.post("/api/batteries/{id}", self._stored.set_reserve),
            web.get("/api/links", self._stored.links),
            web.post("/api/links", self._stored.create_link),
            web.delete("/api/links/{id}", self._stored.revoke_link),
            *shared,
        ]

    async def run(self, on_listening: Callable[[str], None]) -> None:
        middlewares = errors_as_json, self._guard
        app = web.Application(middlewares=middlewares, client_max_size=topics.MAX_PAYLOAD_BYTES)
        app.on_response_prepare.append(_add_headers)
        app.add_routes(self.routes())
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        host, port = self._settings.address
        try:
            await web.TCPSite(runner, host, port).start()
            on_listening(f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/")
            await asyncio.Future()
        except OSError as error:
            raise LinkError(f"cannot listen on {self._settings.listen}: {error.strerror}") from None
        finally:
            await runner.cleanup()

    async def _health(self, _: web.Request) -> web.Response:
        is_up = self._bus.connected.is_set()
        return web.json_response({"broker": is_up}, status=200 if is_up else 503)

    async def _state(self, call: web.Request) -> web.Response:
        return as_json(await self._view.state(self._clock.now(), link_of(call)))

    async def _outlook(self, _: web.Request) -> web.Response:
        return as_json(self._view.outlook(self._clock.now()))


async def _file(call: web.Request) -> web.Response:
    name = call.match_info["name"] or "index.html"
    file, kind = files(__package__).joinpath("static", name), _TYPES.get(PurePath(name).suffix)
    if kind is None or len(name) > 40 or not file.is_file():
        raise ApiError(404, "there is no such page")
    return web.Response(body=file.read_bytes(), content_type=kind, charset="utf-8")


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
