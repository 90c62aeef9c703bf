"""The API's JSON, in and out."""

from typing import TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from edge import topics

T = TypeVar("T")


class ApiError(Exception):
    def __init__(self, status: int, text: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(text)
        self.status, self.headers = status, headers


def as_json(value: object) -> web.Response:
    return web.Response(body=topics.encode(value), content_type="application/json")


async def body_of(call: web.Request, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(await call.read(), type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise ApiError(400, str(error)[:200]) from None


@web.middleware
async def errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except ApiError as error:
        return web.json_response({"error": str(error)}, status=error.status, headers=error.headers)
    except web.HTTPClientError as error:
        return web.json_response({"error": error.reason.lower()}, status=error.status)
