"""Decodes a service's JSON, also where it is not quite what the standard says."""

import re
from contextlib import suppress
from json import detect_encoding
from typing import TypeVar

import msgspec

from edge.errors import LinkError
from edge.runtime.complaints import shown, words_in

Reply = TypeVar("Reply")

_FAILURES = (msgspec.DecodeError, UnicodeError, RecursionError)
# A string, which is passed over, or what C and Python print for a value that is no number.
_NOT_A_NUMBER = re.compile(r'("(?:[^"\\]++|\\.)*+"?)|[-+]?(?:nan|infinity|inf)\b', re.IGNORECASE)


def decode(body: bytes, kind: type[Reply], complaint: str) -> Reply:
    """
    >>> decode(b'[-nan, "nan", Infinity, 1]', list, "")
    [None, 'nan', None, 1]
    """
    with suppress(*_FAILURES):
        return msgspec.json.decode(body, type=kind)
    with suppress(*_FAILURES):
        # A stray byte in the name of a place or a unit does not spoil the numbers.
        text = body.decode(detect_encoding(body), errors="replace")
        text = _NOT_A_NUMBER.sub(lambda found: found[1] or "null", text)
        return msgspec.json.decode(text, type=kind)
    words = words_in(body)
    raise LinkError(shown(f"{complaint}; it says: {words}") if words else complaint)
