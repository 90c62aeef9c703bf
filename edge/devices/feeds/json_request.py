"""What a JSON feed sends: an address and perhaps a body, with dates and a token filled in."""

import re
from collections.abc import Callable
from datetime import tzinfo
from functools import partial
from urllib.parse import quote, urlsplit

import msgspec

from edge.devices import http
from edge.devices.feeds.json_cells import UNIX_PER_SECOND
from edge.errors import InputError
from edge.runtime.tls import client_context
from edge.site.links.api import Api
from edge.timeline import stamp

# The times that a request may name, by their placeholders.
Moments = dict[str, float]

_PLACEHOLDER = re.compile(r"\{(start|end|now|day|token)(?::(unix|unix_ms|[^{}%]*%[^{}]*))?\}")
# Unlike the braces of JSON, which some services want in their query.
_MISSPELT_PLACEHOLDER = re.compile(r"\{\w+(:[^{}]*)?\}")
_URL_SYNTAX = "%/:?&=+,;@[]!$'()*#"


class JsonRequest:
    def __init__(self, place: str, url: str, api: Api, zone: tzinfo) -> None:
        self._url, self._zone = url, zone
        self._body = api.body if isinstance(api.body, str | None) else _json(api.body)
        plain = _PLACEHOLDER.sub("0", url)
        http.checked(escaped(plain), place)
        host = urlsplit(escaped(url)).netloc
        if _MISSPELT_PLACEHOLDER.search(plain) or "%" in host:
            raise InputError(
                f"{place}: after its host, `url` may hold {{start}}, {{end}}, {{now}}, {{day}} and "
                "{token}; a time may have a format, as in {start:unix} or {day:%Y/%m-%d}"
            )
        self.token = api.token()
        self._tls = client_context(api.ca_file) if api.ca_file else None
        self._headers: dict[str, str] = {}
        if not self.token:
            if api.header or self.names("token"):
                user = "`header`" if api.header else "{token}"
                raise InputError(f"{place}.api: {user} needs `token_env` or `token_file`")
        elif api.header:
            self._headers[api.header] = self.token
        elif not self.names("token"):
            self._headers["Authorization"] = f"Bearer {self.token}"

    def names(self, placeholder: str) -> bool:
        found = _PLACEHOLDER.finditer(f"{self._url} {self._body}")
        return any(each[1] == placeholder for each in found)

    def address(self, moments: Moments) -> str:
        return escaped(self._filled(self._url, moments, partial(quote, safe="/:")))

    async def send(self, url: str, moments: Moments) -> bytes:
        if self._body is None:
            return await http.get(url, secret_headers=self._headers, tls=self._tls)
        if self._body.lstrip().startswith(("{", "[")):
            kind, escape = "application/json", _within_json_string
        else:
            kind, escape = "application/x-www-form-urlencoded", _within_form
        body = self._filled(self._body, moments, escape).encode()
        return await http.post(url, body, kind, self._headers, tls=self._tls)

    def _filled(self, template: str, moments: Moments, escape: Callable[[str], str]) -> str:
        return _PLACEHOLDER.sub(lambda found: escape(self._value(found, moments)), template)

    def _value(self, placeholder: re.Match[str], moments: Moments) -> str:
        name, form = placeholder.groups()
        if name == "token":
            return self.token or ""
        if form in UNIX_PER_SECOND:
            return str(int(moments[name]) * UNIX_PER_SECOND[form])
        if form or name == "day":
            return stamp(moments[name], self._zone).strftime(form or "%F")
        return f"{stamp(moments[name]):%FT%TZ}"


def escaped(url: str) -> str:
    """An address as a service's manual prints it, made fit to send.

    >>> escaped('/p?filter={"Area":["DK1"]}&q=a eq%20b')
    '/p?filter=%7B%22Area%22:[%22DK1%22]%7D&q=a%20eq%20b'
    """
    return quote(url.strip(), safe=_URL_SYNTAX)


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _within_json_string(text: str) -> str:
    return _json(text)[1:-1]


def _within_form(text: str) -> str:
    return quote(text, safe="")
