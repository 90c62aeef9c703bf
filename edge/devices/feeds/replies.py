"""Decodes a service's JSON."""

from typing import TypeVar

import msgspec

from edge.errors import LinkError

Reply = TypeVar("Reply")


def decode(body: bytes, kind: type[Reply], complaint: str) -> Reply:
    try:
        return msgspec.json.decode(body.removeprefix(b"\xef\xbb\xbf"), type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise LinkError(complaint) from None


def reason_in(body: bytes, key: str) -> str | None:
    r"""The service's own words for a refusal, on one line.

    >>> reason_in(b'{"detail": "No such\\ntariff"}', "detail"), reason_in(b"<html>", "detail")
    ('No such tariff', None)
    """
    try:
        words = decode(body, dict, "").get(key)
    except LinkError:
        return None
    return " ".join(words.split())[:200] if isinstance(words, str) else None
