"""Who may use the page: known Host names, the password or a driver's link, and for changes only the
page itself."""

import asyncio
import secrets
import socket
from base64 import b64decode
from contextlib import suppress
from hashlib import sha256
from ipaddress import ip_address
from math import ceil
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from edge.errors import InputError
from edge.runtime.clock import Clock
from edge.site.web import Web
from edge.timeline import MINUTE
from edge.web.links import Link, Links
from edge.web.replies import ApiError

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
DRIVERS_PATH = "/driver/"
_LINK = web.RequestKey("link", Link)
_SECONDS_PER_GUESS = 0.2
_MOST_GUESSES, _GUESSING_SECONDS = 10, 5 * MINUTE
_MOST_ADDRESSES = 1000


class WrongGuesses:
    """By address. A page that keeps sending one old password has guessed only once."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._times: dict[str, dict[bytes, float]] = {}

    def check(self, address: str) -> None:
        if len(recent := self._recent(address)) >= _MOST_GUESSES:
            wait = ceil(min(recent.values()) + _GUESSING_SECONDS - self._clock.now().mono)
            raise ApiError(429, f"too many wrong tries; wait {wait} s", {"Retry-After": str(wait)})

    def note(self, address: str, guess: bytes) -> None:
        recent = self._recent(address)
        recent.setdefault(sha256(guess).digest(), self._clock.now().mono)
        self._times.pop(address, None)
        self._times[address] = recent
        if len(self._times) > _MOST_ADDRESSES:
            del self._times[next(iter(self._times))]

    def _recent(self, address: str) -> dict[bytes, float]:
        since = self._clock.now().mono - _GUESSING_SECONDS
        return {guess: mono for guess, mono in self._times.get(address, {}).items() if mono > since}


def link_of(call: web.Request) -> Link | None:
    """None for someone who has the whole page."""
    return call.get(_LINK)


def guard(settings: Web, links: Links, clock: Clock) -> Middleware:
    password, own = settings.password(), socket.gethostname().lower()
    if password == "":
        raise InputError("web: the password is empty")
    names = {"localhost", own, f"{own}.local", *(host.lower() for host in settings.hosts)}
    wrong_passwords, wrong_tokens, guessing = (
        WrongGuesses(clock),
        WrongGuesses(clock),
        asyncio.Lock(),
    )

    async def check_password(address: str, given: bytes | None) -> None:
        if password is None:
            return
        if given is not None:
            wrong_passwords.check(address)
            # One at a time, so that guesses from many addresses are no quicker.
            async with guessing:
                wrong_passwords.check(address)
                if secrets.compare_digest(given, password.encode()):
                    return
                wrong_passwords.note(address, given)
                await asyncio.sleep(_SECONDS_PER_GUESS)
        challenge = {"WWW-Authenticate": 'Basic realm="Tidewatt", charset="UTF-8"'}
        raise ApiError(401, "a password is needed", challenge)

    def check_token(address: str, given: bytes) -> Link:
        # No token can be guessed, so a right one need not suffer for a neighbour's wrong ones.
        if link := links.opened_by(given):
            return link
        wrong_tokens.check(address)
        wrong_tokens.note(address, given)
        raise ApiError(401, "this link no longer works; ask for a new one")

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host, address = request.headers.get("Host", ""), request.remote or ""
        if not _is_known(host, names):
            raise ApiError(421, "unknown Host name; list it in [web] hosts")
        given = _secret_in(request.headers.get("Authorization", ""))
        # By the route that was matched, so that no spelling of a path can choose its own check.
        resource = request.match_info.route.resource
        route = resource.canonical if resource else ""
        if route.startswith(f"{DRIVERS_PATH}api/"):
            request[_LINK] = check_token(address, given or b"")
        elif route != "/healthz" and not route.startswith(DRIVERS_PATH):
            await check_password(address, given)
        if request.method not in ("GET", "HEAD"):
            if request.headers.get("Origin") not in (None, f"http://{host}", f"https://{host}"):
                raise ApiError(403, "another site's page may not change anything")
            # No form can send this type, and a script must ask first, which is never granted.
            if request.content_type != "application/json":
                raise ApiError(415, "send application/json")
        return await handler(request)

    return check


def _is_known(host: str, names: set[str]) -> bool:
    """An address is safe: only a name can be pointed at us by someone else's DNS."""
    with suppress(ValueError):
        name = urlsplit(f"//{host}").hostname or ""
        return name in names or bool(ip_address(name))
    return False


def _secret_in(authorization: str) -> bytes | None:
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return value.encode(errors="replace")
    with suppress(ValueError):
        return b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else None
    return None
