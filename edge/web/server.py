"""Serves the page and its API."""

import asyncio
from collections.abc import Callable
from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from edge import topics
from edge.bus import Bus
from edge.clock import Clock
from edge.errors import LinkError, Refusal
from edge.messages import FARTHEST_DEPARTURE_SECONDS, Request
from edge.timeline import stamp
from edge.topics import Topic
from edge.web.guard import HEADERS, guard, refusal
from edge.web.view import View

_FILES = {
    "index.html": "text/html",
    "style.css": "text/css",
    "app.js": "text/javascript",
    "cars.js": "text/javascript",
    "charts.js": "text/javascript",
    "format.js": "text/javascript",
}


class Page:
    def __init__(self, view: View, bus: Bus, clock: Clock) -> None:
        self._view = view
        self._bus = bus
        self._clock = clock
        self._settings = view.core.site.web
        self._guard = guard(self._settings)

    async def run(self, on_listening: Callable[[str], None]) -> None:
        middlewares = self._guard, _errors_as_json
        app = web.Application(middlewares=middlewares, client_max_size=topics.MAX_PAYLOAD_BYTES)
        app.on_response_prepare.append(_add_headers)
        app.router.add_get("/healthz", self._health)
        app.router.add_get("/api/state", self._state)
        app.router.add_get("/api/outlook", self._outlook)
        app.router.add_post("/api/chargers/{id}", self._request)
        app.router.add_get("/{name:[a-z.]*}", _file)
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

    async def _state(self, _: web.Request) -> web.Response:
        return _json(self._view.state(self._clock.now()))

    async def _outlook(self, _: web.Request) -> web.Response:
        return _json(self._view.outlook(self._clock.now()))

    async def _request(self, call: web.Request) -> web.Response:
        """It goes through the broker like anyone's, so that other programs see it too."""
        name, utc = call.match_info["id"], self._clock.now().utc
        if name not in self._view.core.bays:
            return refusal(404, "the site has no such charger")
        try:
            fields = msgspec.json.decode(await call.read(), type=dict) | {"time": stamp(utc)}
            request = topics.decode(topics.REQUEST, msgspec.json.encode(fields))
        except (msgspec.DecodeError, UnicodeError, RecursionError, Refusal) as error:
            return refusal(400, str(error))
        assert isinstance(request, Request)
        if unknown := fields.keys() - Request.__struct_fields__:
            return refusal(400, f"a request has no field {min(unknown)!r}")
        if (
            request.departure
            and not utc < request.departure.timestamp() <= utc + FARTHEST_DEPARTURE_SECONDS
        ):
            return refusal(400, "the departure must be within the coming year")
        self._bus.publish(Topic(topics.REQUEST, name), request)
        if not await self._bus.sync():
            return refusal(503, "the gateway has no connection to its broker")
        return await self._state(call)


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPClientError as error:
        return refusal(error.status, error.reason.lower())


async def _file(request: web.Request) -> web.Response:
    name = request.match_info["name"] or "index.html"
    if name not in _FILES:
        return refusal(404, "there is no such page")
    body = files(__package__).joinpath("static", name).read_bytes()
    return web.Response(body=body, content_type=_FILES[name], charset="utf-8")


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def _json(value: object) -> web.Response:
    body = topics.encode(value)
    return web.Response(body=body, content_type="application/json")
