"""Asks any JSON address for timed values: dates in the address, a secret header, and paging."""

import re
from datetime import timedelta, tzinfo
from urllib.parse import quote, urljoin, urlsplit
from zoneinfo import ZoneInfo

from edge.devices import http
from edge.devices.feeds.day_ahead import AHEAD
from edge.devices.feeds.feed import FURTHEST_AHEAD
from edge.devices.feeds.json_mapping import UNIX_PER_SECOND, Mapping, Row, Span
from edge.devices.feeds.replies import decode
from edge.devices.json_path import extract
from edge.errors import InputError, LinkError
from edge.site.links.api import Api
from edge.timeline import DAY, HOUR, MINUTE, midnight, stamp

_KEYS = (
    *("rows", "time", "end", "value", "next", "time_format", "timezone", "stamps", "minutes"),
    *("unit", "scale", "header", "token_env", "token_file", "poll_minutes", "history_days"),
)
_PLACEHOLDER = re.compile(r"\{(start|end|now|day)(?::(unix|unix_ms|[^{}%]*%[^{}]*))?\}")
_MAX_PAGES = 50


class JsonSource:
    def __init__(self, place: str, url: str | None, api: Api, zone: tzinfo) -> None:
        self._api, self._url = api.only(place, "json", *_KEYS), url or ""
        plain = http.checked(_PLACEHOLDER.sub("0", self._url), place)
        if re.search("[{}]", plain + urlsplit(self._url).netloc):
            raise InputError(
                f"{place}: after its host, `url` may hold {{start}}, {{end}}, {{now}} and {{day}}, "
                "each with a format if need be, as in {start:unix} or {day:%Y/%m-%d}"
            )
        try:
            self._zone = ZoneInfo(api.timezone) if api.timezone else zone
        except (KeyError, ValueError, OSError):
            raise InputError(f"{place}.api: {api.timezone!r} is not a time zone") from None
        try:
            self._mapping = Mapping(api, self._zone)
        except ValueError as error:
            raise InputError(f"{place}.api: {error}") from None
        self._token, self._headers = api.token(), {}
        if self._token:
            bearer = {"Authorization": f"Bearer {self._token}"}
            self._headers = {api.header: self._token} if api.header else bearer
        elif api.header:
            raise InputError(f"{place}.api: `header` needs `token_env` or `token_file`")

    async def spans(self, since: float, now: float) -> list[Span]:
        """Those that end after `since`, oldest first."""
        first = max(since, now - self._api.history_days * DAY - HOUR) // HOUR * HOUR
        moments = {"start": first, "end": (now + AHEAD) // HOUR * HOUR, "now": now}
        with http.hiding(self._token):
            if "{day" in self._url:
                rows = await self._day_by_day(moments)
            else:
                rows = await self._pages(self._address(moments))
        return [
            span
            for span in self._mapping.spans(rows)
            if since - span.minutes * MINUTE < span.start < now + FURTHEST_AHEAD
        ]

    async def _day_by_day(self, moments: dict[str, float]) -> list[Row]:
        first, today = (stamp(moments[name], self._zone).date() for name in ("start", "now"))
        rows: list[Row] = []
        for day in (first + timedelta(n) for n in range((today - first).days + 2)):
            try:
                rows += await self._pages(
                    self._address(moments | {"day": midnight(day, self._zone)})
                )
            except http.Refused as error:
                # Tomorrow may not be published yet, and old days may be gone.
                if error.status != 404 or day == today:
                    raise
        return rows

    async def _pages(self, url: str) -> list[Row]:
        rows: list[Row] = []
        for _ in range(_MAX_PAGES):
            body = await http.get(url, secret_headers=self._headers)
            document = decode(body, object, f"the reply of {urlsplit(url).hostname} is not JSON")
            rows += self._mapping.rows(document)
            if not (link := self._api.next and extract(document, self._api.next)):
                return rows
            url = _following(url, link)
        raise LinkError(f"the reply goes on for more than {_MAX_PAGES} pages")

    def _address(self, moments: dict[str, float]) -> str:
        def fill(placeholder: re.Match[str]) -> str:
            name, form = placeholder.groups()
            if form in UNIX_PER_SECOND:
                return str(int(moments[name]) * UNIX_PER_SECOND[form])
            if form or name == "day":
                return quote(stamp(moments[name], self._zone).strftime(form or "%F"), safe="/:")
            return f"{stamp(moments[name]):%FT%TZ}"

        return _PLACEHOLDER.sub(fill, self._url)


def _following(url: str, link: object) -> str:
    try:
        if isinstance(link, str) and http.is_same_server(url, following := urljoin(url, link)):
            return quote(following, safe="%/:?&=+,;@[]")
    except ValueError:
        pass
    raise LinkError("the reply's `next` is not a link to the same server, so it is not followed")
