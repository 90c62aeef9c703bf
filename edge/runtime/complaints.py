"""A server's own words for a refusal, fit to be shown and logged."""

import re
from collections.abc import Iterable
from urllib.parse import quote, quote_plus

import msgspec

MAX_CHARACTERS = 300
# Where services put them, the most telling first.
_KEYS = ("message", "detail", "reason", "error", "errors", "error_description", "title")
_MAX_DEPTH = 4


def words_in(body: bytes) -> str | None:
    r"""From JSON or plain text, on one line. A web page has none.

    >>> words_in(b'{"errors": [{"message": "No such\\ntariff"}]}'), words_in(b"<html>")
    ('No such tariff', None)
    """
    text: str | None = body.decode(errors="replace").strip()
    try:
        text = words_of(msgspec.json.decode(body))
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        if text and (text.startswith("<") or "\ufffd" in text):
            return None
    return " ".join(text.split()) if text else None


def words_of(document: object, depth: int = _MAX_DEPTH) -> str | None:
    if isinstance(document, dict) and depth:
        members = {key.lower(): value for key, value in document.items()}
        return next(filter(None, (words_of(members.get(key), depth - 1) for key in _KEYS)), None)
    if isinstance(document, list) and document and depth:
        return words_of(document[0], depth - 1)
    return document if isinstance(document, str) else None


def shown(text: str, secrets: Iterable[str | None] = ()) -> str:
    """One short line without the secrets, which a complaint may quote from the request.

    >>> shown("no key a/b,\\n nor a%2Fb", ["a/b"])
    'no key ***, nor ***'
    """
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        forms = secret, quote(secret, safe=""), quote_plus(secret, safe=",:")
        text = re.sub("|".join(map(re.escape, forms)), "***", text)
    return " ".join(text.split())[:MAX_CHARACTERS]
