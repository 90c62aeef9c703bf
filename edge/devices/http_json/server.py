"""A device's web server, shared by every meter and battery that is read from it."""

import asyncio
from base64 import b64encode
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus
from math import inf
from typing import NamedTuple

import aiohttp
import msgspec
from yarl import URL

from edge.devices.adapter import Context
from edge.devices.feeds.replies import decode
from edge.devices.json_path import extract
from edge.devices.web_client import LOGIN_PAUSE_SECONDS, WebClient
from edge.errors import LinkError
from edge.runtime.complaints import shown, words_in
from edge.site.links.http import HttpLink

MAX_REPLY_BYTES = 256 * 1024
# An Enphase gateway can take several seconds.
_REPLY_SECONDS = 10
_REFUSALS = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
_POWERWALL_LOGIN = "/api/login/Basic"


class Document(NamedTuple):
    content: object
    # When it came, on the monotonic clock.
    mono: float


class _Reply(NamedTuple):
    status: int
    body: bytes
    location: str


class Server:
    """It gets one request at a time, which is all that the smallest can take."""

    def __init__(self, link: HttpLink, context: Context) -> None:
        token, self._password = link.token(), link.password()
        self._link, self._clock = link, context.clock
        self._client = WebClient(link, token, self._password)
        self._headers: dict[str, str] = {}
        self._middlewares: list[aiohttp.DigestAuthMiddleware] = []
        if token:
            name = link.token_header
            self._headers = {name: token} if name else {"Authorization": f"Bearer {token}"}
        elif self._password and link.login == "digest":
            self._middlewares = [aiohttp.DigestAuthMiddleware(link.username or "", self._password)]
        elif self._password and link.login != "powerwall":
            pair = b64encode(f"{link.username}:{self._password}".encode()).decode()
            self._headers = {"Authorization": f"Basic {pair}"}
        self._turn = asyncio.Lock()
        self._users = 0
        self._documents: dict[str, Document] = {}
        self._refusal, self._paused_until = "", -inf

    @classmethod
    def shared(cls, link: HttpLink, context: Context) -> "Server":
        keys = "url login username token_header token_env token_file password_env password_file"
        access = (getattr(link, key) for key in f"{keys} ca_file fingerprint insecure".split())
        return context.once((cls, *access), lambda: cls(link, context))

    @asynccontextmanager
    async def used(self) -> AsyncIterator[None]:
        self._users += 1
        try:
            yield
        finally:
            self._users -= 1
            if not self._users:
                await self._client.close()

    async def get(self, resource: str, max_age: float) -> Document:
        """One reply often serves several meters."""
        async with self._turn, self._client.exchange(_REPLY_SECONDS):
            known = self._documents.get(resource)
            if known is None or self._clock.now().mono - known.mono >= max_age:
                content = _json(await self._request("GET", resource), resource)
                known = self._documents[resource] = Document(content, self._clock.now().mono)
            return known

    async def send(self, method: str, resource: str, payload: str | None) -> None:
        async with self._turn, self._client.exchange(_REPLY_SECONDS):
            self._documents.clear()
            await self._request(method, resource, payload)

    async def _request(self, method: str, resource: str, payload: str | None = None) -> bytes:
        if self._clock.now().mono < self._paused_until:
            raise LinkError(self._refusal)
        reply = await self._exchange(method, resource, payload)
        if reply.status in _REFUSALS and self._link.login == "powerwall" and self._password:
            reply = await self._log_in()
            if reply.status == HTTPStatus.OK:
                reply = await self._exchange(method, resource, payload)
        if HTTPStatus.OK <= reply.status < HTTPStatus.MULTIPLE_CHOICES:
            return reply.body
        self._refusal = self._words_for(reply, resource)
        if reply.status in (*_REFUSALS, HTTPStatus.TOO_MANY_REQUESTS):
            self._paused_until = self._clock.now().mono + LOGIN_PAUSE_SECONDS
        raise LinkError(self._refusal)

    async def _log_in(self) -> _Reply:
        """A Powerwall gives a token and cookies, which run out. Its versions want either."""
        self._headers = {}
        self._client.session.cookie_jar.clear()
        # With `force_sm_off`, a login would stop the battery.
        login = {"username": self._link.username, "password": self._password, "force_sm_off": False}
        reply = await self._exchange("POST", _POWERWALL_LOGIN, msgspec.json.encode(login).decode())
        if reply.status == HTTPStatus.OK:
            token = extract(_json(reply.body, _POWERWALL_LOGIN), "token")
            if isinstance(token, str) and token.isascii() and token.isprintable():
                self._headers = {"Authorization": f"Bearer {token}"}
        return reply

    async def _exchange(self, method: str, resource: str, payload: str | None) -> _Reply:
        headers = dict(self._headers)
        if payload:
            is_json = payload.lstrip().startswith(("{", "["))
            form = "json" if is_json else "x-www-form-urlencoded"
            headers["Content-Type"] = f"application/{form}"
        base = self._client.url
        async with self._client.session.request(
            method,
            URL(str(base.with_query(None)).rstrip("/") + resource) if resource else base,
            data=payload and payload.encode(),
            headers=headers,
            middlewares=self._middlewares,
            allow_redirects=False,
        ) as response:
            body = b""
            async for chunk in response.content.iter_any():
                if len(body := body + chunk) > MAX_REPLY_BYTES:
                    raise LinkError(f"it sent more than {MAX_REPLY_BYTES // 1024} kB")
            return _Reply(response.status, body, response.headers.get("Location", ""))

    def _words_for(self, reply: _Reply, resource: str) -> str:
        secrets = [value.rpartition(" ")[2] for value in self._headers.values()]
        words = shown(words_in(reply.body) or "", secrets)[:100]
        answer = f"{_path(resource)} answered {reply.status} {words}".strip()
        if reply.status in _REFUSALS and (self._headers or self._password):
            return f"{answer}; check the {'password' if self._password else 'token'}"
        if reply.status in _REFUSALS:
            return f"{answer}; enable its local API, or give a password or a token"
        if reply.location.startswith("https:"):
            return f"{answer}; start `url` with https://"
        is_missing = reply.status == HTTPStatus.NOT_FOUND
        return f"{answer}; is the template right for this device?" if is_missing else answer


def _json(body: bytes, resource: str) -> object:
    return decode(body, object, f"{_path(resource)} did not answer with JSON")


def _path(resource: str) -> str:
    """A query may hold a key."""
    return resource.partition("?")[0] or "it"
