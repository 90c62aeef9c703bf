"""Writes lines to InfluxDB 1.x or 2.x, whichever the server says that it is."""

from base64 import b64encode
from collections.abc import Callable
from http import HTTPStatus
from http.client import HTTPException
from typing import NamedTuple, TypeVar
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

from edge.errors import InputError, LinkError
from edge.runtime.complaints import shown, words_in
from edge.runtime.threads import in_thread
from edge.runtime.tls import client_context
from edge.site.services import InfluxDb

T = TypeVar("T")

_TIMEOUT_SECONDS = 10
_MAX_REPLY_BYTES = 64 * 1024
# Either some line is at fault or the request as a whole is, and the status does not say which.
_UNCLEAR = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
# Nothing can be wrong with this line; the server gives it its time.
_SOUND_LINE = "write_test ok=true"


class _Answer(NamedTuple):
    status: int
    body: bytes = b""

    @property
    def is_success(self) -> bool:
        """A proxy's login page, or another program's, comes with 200 too."""
        return self.status < 300 and not self.body.lstrip().startswith(b"<")


class Influx:
    def __init__(self, settings: InfluxDb) -> None:
        self._settings = settings
        self._url = settings.url.rstrip("/")
        self._token, self._password = settings.token(), settings.password()
        if self._token and not (self._token.isascii() and self._token.isprintable()):
            raise InputError("influxdb: the token holds characters that no token has")
        self._tls = client_context(settings.ca_file) if self._url.startswith("https") else None
        self._version = ""
        self._poster: Callable[[bytes], _Answer] | None = None

    async def probe(self) -> str:
        """The server's version, if it takes our writes."""
        answer = await self._post(["# Only the login and the bucket are tried."])
        if answer.status in _UNCLEAR:  # Not every server takes a write with no point.
            answer = await self._post([_SOUND_LINE])
        self._require(answer)
        return self._version

    async def write(self, lines: list[str]) -> str | None:
        """Raises LinkError if the lines are to be sent again. Returns the server's complaint if
        it refused some for good; it has then stored the others."""
        answer = await self._post(lines)
        if not self._may_blame_a_line(answer):
            return self._complaint(answer)
        self._require(await self._post([_SOUND_LINE]))
        if complaint := await self._isolate(lines, answer):
            # It may have begun to refuse everything meanwhile.
            self._require(await self._post([_SOUND_LINE]))
        return complaint

    async def _isolate(self, lines: list[str], answer: _Answer) -> str | None:
        """Halve what was refused until each bad line is alone. A repeated point is stored once."""
        if not self._may_blame_a_line(answer):
            return self._complaint(answer)
        if len(lines) == 1:
            return self._words(answer)
        halves = lines[: len(lines) // 2], lines[len(lines) // 2 :]
        first, second = [await self._isolate(half, await self._post(half)) for half in halves]
        return first or second

    def _may_blame_a_line(self, answer: _Answer) -> bool:
        return answer.status in _UNCLEAR and not self._is_partial(answer)

    def _is_partial(self, answer: _Answer) -> bool:
        """Whether the server has itself kept the good lines and dropped the bad."""
        if self._is_v1:
            return answer.status == HTTPStatus.BAD_REQUEST and b"partial write" in answer.body
        return answer.status == HTTPStatus.UNPROCESSABLE_ENTITY

    def _complaint(self, answer: _Answer) -> str | None:
        if self._is_partial(answer):
            return self._words(answer)
        self._require(answer)
        return None

    def _require(self, answer: _Answer) -> None:
        if not answer.is_success:
            self._poster = None  # What comes back up may be another version.
            words = self._words(answer)
            advice = self._advice(answer.status, words)
            raise LinkError(f"{self._url} answered {answer.status}: {words}{advice}")

    def _words(self, answer: _Answer) -> str:
        words = words_in(answer.body) or ("a web page" if answer.body else "no reason")
        return shown(words, [self._token, self._password])

    def _advice(self, status: int, words: str) -> str:
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            return "; check the token or password, and its rights"
        if status < 400:
            return "; is `url` the final address of InfluxDB itself?"
        if any(word in words.lower() for word in ("organization", "orgid")):
            return f'; check `org`, which is "{self._settings.org}"'
        if status == HTTPStatus.NOT_FOUND:
            return f'; create the bucket (in 1.x, the database) "{self._settings.bucket}"'
        return ""

    @property
    def _is_v1(self) -> bool:
        return self._version.lstrip("v").startswith("1.")

    async def _post(self, lines: list[str]) -> _Answer:
        try:
            poster = self._poster = self._poster or await self._in_time(self._connect)
            return await self._in_time(lambda: poster("\n".join(lines).encode()))
        except LinkError:
            self._poster = None
            raise

    async def _in_time(self, work: Callable[[], T]) -> T:
        try:
            return await in_thread(work, 6 * _TIMEOUT_SECONDS)
        except TimeoutError:
            raise LinkError(f"{self._url}: no answer in time") from None

    def _connect(self) -> Callable[[bytes], _Answer]:
        answer, self._version = self._request("/ping", None)
        if answer.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            self._require(answer)
        if not answer.is_success:
            words = self._words(answer)
            raise LinkError(f"{self._url}/ping answered {answer.status}: {words}; is it InfluxDB?")
        return self._post_v1 if self._is_v1 else self._v2_poster()

    def _post_v1(self, body: bytes) -> _Answer:
        return self._request(f"/write?{urlencode({'db': self._settings.bucket})}", body)[0]

    def _v2_poster(self) -> Callable[[bytes], _Answer]:
        # Imported late: it takes tens of megabytes that a site on 1.x need not pay.
        from influxdb_client import InfluxDBClient, WriteService
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError as TransportError

        settings = self._settings
        client = InfluxDBClient(
            self._url, self._token, timeout=_TIMEOUT_SECONDS * 1000, ssl_context=self._tls
        )

        def post(body: bytes) -> _Answer:
            try:
                reply = WriteService(client.api_client).post_write(
                    settings.org,
                    settings.bucket,
                    body,
                    content_type="text/plain",
                    _preload_content=False,
                )
                return _Answer(reply.status, reply.data)
            except ApiException as error:
                if not error.status:
                    raise LinkError(shown(f"{self._url}: {error.reason}")) from None
                return _Answer(error.status, error.body or b"")
            except TransportError as error:
                raise LinkError(f"{self._url}: {error}") from None

        return post

    def _request(self, path: str, body: bytes | None) -> tuple[_Answer, str]:
        """With the version that the server names."""
        request = Request(self._url + path, body)
        if self._settings.username:
            login = b64encode(f"{self._settings.username}:{self._password or ''}".encode())
            request.add_unredirected_header("Authorization", f"Basic {login.decode()}")
        elif self._token:
            request.add_unredirected_header("Authorization", f"Token {self._token}")
        try:
            try:
                reply = urlopen(request, timeout=_TIMEOUT_SECONDS, context=self._tls)
            except HTTPError as refusal:
                reply = refusal
            with reply:
                if reply.url != request.full_url:
                    raise LinkError(f"{self._url} redirects elsewhere; give the final address")
                answer = _Answer(reply.status, reply.read(_MAX_REPLY_BYTES))
                return answer, reply.headers.get("X-Influxdb-Version", "")
        except (OSError, HTTPException) as error:
            raise LinkError(f"{self._url}: {getattr(error, 'reason', error)}") from None
