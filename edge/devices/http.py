"""Requests that survive the malformed headers of real feeds, which strict clients refuse."""

import re
import ssl
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import parse_qsl, urlencode, urlsplit
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

from edge.errors import InputError, LinkError
from edge.runtime.complaints import shown, words_in
from edge.runtime.threads import in_thread
from edge.runtime.tls import client_context
from edge.site.services import check_url

MAX_REPLY_BYTES = 8 * 1024 * 1024
_MAX_REFUSAL_BYTES = 4096
_SECRET_PARAMETER = re.compile("token|key|secret|pass|auth|sig", re.IGNORECASE)
_GZIP_MAGIC = b"\x1f\x8b"

Explain = Callable[[bytes], str | None]


class Refused(LinkError):
    """The server answered, with a status other than success."""

    def __init__(self, text: str, status: int, retry_after: str) -> None:
        super().__init__(text)
        self.status = status
        self.retry_seconds = int(retry_after) if re.fullmatch("[0-9]{1,9}", retry_after) else 0


def checked(url: str, place: str) -> str:
    try:
        check_url(url if url.isprintable() else "", "http", "https")
    except ValueError:
        raise InputError(
            f"{place}: `url` must start with http:// or https:// and a host, "
            "and hold no login, space or accent"
        ) from None
    return url


def with_query(url: str, query: dict[str, Any]) -> str:
    return f"{url}{'&' if '?' in url else '?'}{urlencode(query, safe=',:')}"


def is_same_server(url: str, other: str) -> bool:
    return urlsplit(url.lower())[:2] == urlsplit(other.lower())[:2]


@contextmanager
def hiding(*secrets: str | None) -> Iterator[None]:
    """A server's complaint may quote the request, and the complaint is logged."""
    try:
        yield
    except LinkError as error:
        error.args = (shown(str(error), secrets),)
        raise


async def get(
    url: str,
    explain: Explain = words_in,
    secret_headers: dict[str, str] | None = None,
    *,
    tls: ssl.SSLContext | None = None,
    seconds: float = 60,
) -> bytes:
    """`explain` finds the service's own words in the body of a refusal."""
    return await _send(Request(url), explain, secret_headers or {}, tls, seconds)


async def post(
    url: str,
    body: bytes,
    content_type: str = "application/json",
    secret_headers: dict[str, str] | None = None,
    *,
    headers: dict[str, str] | None = None,
    tls: ssl.SSLContext | None = None,
    seconds: float = 60,
) -> bytes:
    request = Request(url, body, {"Content-Type": content_type, **(headers or {})})
    return await _send(request, words_in, secret_headers or {}, tls, seconds)


async def _send(
    request: Request,
    explain: Explain,
    secret_headers: dict[str, str],
    tls: ssl.SSLContext | None,
    seconds: float,
) -> bytes:
    """Errors name the host alone, since the rest of an address may hold a token."""
    url = urlsplit(request.full_url)
    for name, value in {"User-Agent": "tidewatt", **secret_headers}.items():
        request.add_header(name, value)
    secrets = [value.rpartition(" ")[2] for value in secret_headers.values()]
    secrets += [value for name, value in parse_qsl(url.query) if _SECRET_PARAMETER.search(name)]

    def exchange() -> bytes:
        try:
            return _read(request, bool(secret_headers), tls, min(seconds, 20))
        except HTTPError as error:
            with error:
                reason = explain(error.read(_MAX_REFUSAL_BYTES)) or error.reason
            text = shown(f"{url.hostname} answered {error.code} {reason}", secrets)
            raise Refused(text, error.code, error.headers.get("Retry-After", "")) from None

    try:
        body = await in_thread(exchange, seconds)
    except (OSError, HTTPException, ValueError, zlib.error) as error:
        cause = getattr(error, "reason", None) or str(error) or "no answer in time"
        raise LinkError(shown(f"{url.hostname}: {cause}", secrets)) from None
    if len(body) > MAX_REPLY_BYTES:
        raise LinkError(f"{url.hostname} sent more than {MAX_REPLY_BYTES // 1024**2} MB")
    return body


class _Redirects(HTTPRedirectHandler):
    """The standard handler would take every header to any server, and make a GET of a POST."""

    def __init__(self, has_secret: bool) -> None:
        self._has_secret = has_secret

    def redirect_request(self, request: Request, *details: Any) -> Request | None:
        target = details[-1]
        if request.data or (self._has_secret and not is_same_server(request.full_url, target)):
            return None
        is_web = urlsplit(target).scheme in ("http", "https")
        return super().redirect_request(request, *details) if is_web else None


# Loading the system's authorities takes a Pi a good part of a second.
_system_tls = cache(client_context)


def _read(request: Request, has_secret: bool, tls: ssl.SSLContext | None, seconds: float) -> bytes:
    opener = build_opener(_Redirects(has_secret), HTTPSHandler(context=tls or _system_tls()))
    with opener.open(request, timeout=seconds) as reply:
        # The parser stops at a malformed header, and would miss this one if it came after.
        unparsed = str(reply.headers.get_payload())
        if re.search(r"(?im)^transfer-encoding:\s*chunked", unparsed):
            reply.chunked, reply.chunk_left, reply.length = True, None, None
        body: bytes = reply.read(MAX_REPLY_BYTES + 1)
    # Some servers compress without being asked.
    if body.startswith(_GZIP_MAGIC):
        return zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(body, MAX_REPLY_BYTES + 1)
    return body
