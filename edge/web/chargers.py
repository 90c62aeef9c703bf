"""The routes that ask something of a charger. Each goes through the broker like anyone's message,
so that other programs see it too."""

import asyncio
from contextlib import suppress
from datetime import datetime
from typing import Any

import msgspec
from aiohttp import web
from msgspec import Struct

from edge import topics
from edge.bus import Bus
from edge.controllers.state.loadpoint import Loadpoint
from edge.errors import Refusal
from edge.messages import (
    FARTHEST_DEPARTURE_SECONDS,
    Action,
    ChargerCommand,
    CommandOutcome,
    Message,
    Request,
)
from edge.runtime.clock import Clock
from edge.timeline import stamp
from edge.topics import Topic
from edge.web.guard import link_of
from edge.web.replies import ApiError, as_json, body_of
from edge.web.view import View

_OUTCOME_SECONDS = 6


class _Command(Struct, forbid_unknown_fields=True):
    action: Action


class ChargerRoutes:
    def __init__(self, view: View, bus: Bus, clock: Clock) -> None:
        self._view, self._bus, self._clock = view, bus, clock
        self._awaited: dict[tuple[str, datetime], asyncio.Future[CommandOutcome]] = {}
        bus.subscribe(Topic(topics.OUTCOME, "+"), self._hear_outcome)

    async def request(self, call: web.Request) -> web.Response:
        # The body may be slow to come, and the car may have changed by then.
        fields, link = await body_of(call, dict[str, Any]), link_of(call)
        loadpoint, now = self._loadpoint(call), self._clock.now()
        try:
            payload = msgspec.json.encode(fields | {"time": stamp(now.utc)})
            request = topics.decode(topics.REQUEST, payload)
        except (UnicodeError, RecursionError, Refusal) as error:
            raise ApiError(400, str(error)) from None
        assert isinstance(request, Request)
        if unknown := fields.keys() - Request.__struct_fields__:
            raise ApiError(400, f"a request has no field {min(unknown)!r}")
        ahead = request.departure.timestamp() - now.utc if request.departure else 1
        if not 0 < ahead <= FARTHEST_DEPARTURE_SECONDS:
            raise ApiError(400, "the departure must be within the coming year")
        if link and (request.vehicle or "vehicle" in request.clear):
            raise ApiError(403, "only the site's manager can say whose car is at a charger")
        if request.vehicle and request.vehicle not in self._view.core.vehicles.by_name:
            raise ApiError(400, "the site has no such vehicle")
        await self._publish(Topic(topics.REQUEST, loadpoint.charger.id), request)
        return as_json(await self._view.state(self._clock.now(), link))

    async def command(self, call: web.Request) -> web.Response:
        action, charger = (await body_of(call, _Command)).action, self._loadpoint(call).charger
        if charger.driver != "ocpp":
            raise ApiError(409, "only an OCPP charger takes commands")
        command = ChargerCommand(stamp(self._clock.now().utc), action)
        key = charger.id, command.time
        outcome = self._awaited[key] = asyncio.get_running_loop().create_future()
        try:
            await self._publish(Topic(topics.COMMAND, charger.id), command)
            with suppress(TimeoutError):
                answer = await asyncio.wait_for(outcome, _OUTCOME_SECONDS)
                return as_json({"result": answer.result, "reason": answer.reason})
        finally:
            self._awaited.pop(key, None)
        return as_json({"result": "unanswered", "reason": "the charger has not answered yet"})

    def _loadpoint(self, call: web.Request) -> Loadpoint:
        name, link = call.match_info["id"], link_of(call)
        loadpoint = self._view.core.loadpoints.get(name)
        if link and not (loadpoint and self._view.is_open_to(link, loadpoint)):
            raise ApiError(403, f"this link is only for the {link.kind} {link.name}")
        if loadpoint is None:
            raise ApiError(404, "the site has no such charger")
        return loadpoint

    async def _publish(self, topic: Topic, message: Message) -> None:
        self._bus.publish(topic, message)
        if not await self._bus.sync():
            raise ApiError(503, "the gateway has no connection to its broker")

    def _hear_outcome(self, topic: Topic, outcome: Message) -> None:
        assert isinstance(outcome, CommandOutcome)
        awaited = self._awaited.get((topic.id, outcome.commanded))
        if awaited and not awaited.done():
            awaited.set_result(outcome)
