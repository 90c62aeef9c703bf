"""Gathers timed values from any JSON address, day by day and page by page."""

import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import date, timedelta, tzinfo
from urllib.parse import urljoin, urlsplit
from zoneinfo import ZoneInfo

from edge.devices import http
from edge.devices.feeds.day_ahead import AHEAD
from edge.devices.feeds.feed import FURTHEST_AHEAD
from edge.devices.feeds.json_mapping import JsonMapping, Row, TimedValue
from edge.devices.feeds.json_request import JsonRequest, Moments, escaped
from edge.devices.feeds.replies import decode
from edge.devices.json_path import extract
from edge.errors import InputError, LinkError
from edge.runtime.complaints import shown
from edge.runtime.logs import printable
from edge.site.links.api import Api
from edge.timeline import DAY, HOUR, MINUTE, midnight, stamp

log = logging.getLogger(__name__)

_KEYS = (
    *("rows", "where", "date", "time", "end", "value", "next", "time_format", "timezone"),
    *("stamps", "minutes", "unit", "decimal", "scale", "body", "header", "token_env"),
    *("token_file", "ca_file", "poll_minutes", "history_days"),
)
_MAX_PAGES = 50


class JsonSource:
    def __init__(self, place: str, url: str | None, api: Api, zone: tzinfo) -> None:
        # About the last reply, for `tidewatt check`.
        self.doubt: str | None = None
        # Called with the time, when earlier days could not be had.
        self.on_missing_history: Callable[[float], None] = lambda _: None
        self._place, self._api = place, api.only(place, "json", *_KEYS)
        try:
            self._zone = ZoneInfo(api.timezone) if api.timezone else zone
        except (KeyError, ValueError, OSError):
            raise InputError(f"{place}.api: {api.timezone!r} is not a time zone") from None
        self._request = JsonRequest(place, url or "", api, self._zone)
        try:
            self._mapping = JsonMapping(api, self._zone)
        except ValueError as error:
            raise InputError(f"{place}.api: {error}") from None

    async def spans(self, since: float, now: float) -> list[TimedValue]:
        """Those that end after `since`, oldest first."""
        first = max(since, now - self._api.history_days * DAY - HOUR) // HOUR * HOUR
        moments = {"start": first, "end": (now + AHEAD) // HOUR * HOUR, "now": now}
        with http.hiding(self._request.token):
            gather = self._day_by_day if self._request.names("day") else self._pages
            spans, doubt = self._mapping.spans(await gather(moments))
        doubt = doubt and shown(doubt, [self._request.token])
        if doubt and not self.doubt:
            log.warning("%s: %s", self._place, printable(doubt))
        self.doubt = doubt
        return [
            span
            for span in spans
            if since - span.minutes * MINUTE < span.start < now + FURTHEST_AHEAD
        ]

    async def _day_by_day(self, moments: Moments) -> list[Row]:
        """Today's reply must be good. Trouble with another day costs only that day."""

        async def rows_of(day: date) -> list[Row]:
            return await self._pages(moments | {"day": midnight(day, self._zone)})

        first, today = (stamp(moments[name], self._zone).date() for name in ("start", "now"))
        rows = await rows_of(today)
        # Services say "not published yet" with nearly every status and body that there is.
        with suppress(LinkError):
            rows += await rows_of(today + timedelta(1))
        for back in range(1, (today - first).days + 1):
            try:
                rows += await rows_of(today - timedelta(back))
            except LinkError as error:
                if not (isinstance(error, http.Refused) and error.status == 404):
                    self.on_missing_history(moments["now"])
                    break
        return rows

    async def _pages(self, moments: Moments) -> list[Row]:
        url = self._request.address(moments)
        rows: list[Row] = []
        for _ in range(_MAX_PAGES):
            if not (body := await self._request.send(url, moments)).strip():
                return rows
            document = decode(body, object, f"the reply of {urlsplit(url).hostname} is not JSON")
            rows += self._mapping.rows(document)
            if not (link := self._api.next and extract(document, self._api.next)):
                return rows
            url = _following(url, link)
        raise LinkError(f"the reply goes on for more than {_MAX_PAGES} pages")


def _following(url: str, link: object) -> str:
    with suppress(ValueError):
        if isinstance(link, str) and http.is_same_server(url, following := urljoin(url, link)):
            return escaped(following)
    raise LinkError("the reply's `next` is not a link to the same server, so it is not followed")
