"""What the names of columns say about time, in the main European languages."""

import re
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from edge.files.text import unaccented

TIME = re.compile(
    r"time|date|datum|zeit|tijd|fecha|heure|last changed|last updated|aika\b|unix|created|finished"
    r"|\b(start|begin\w*|from|end|ending|period|interval|mtu|utc|day|hour|von|debut|epoch|ts)\b"
    r"|\b(dat[ao]|giorno|jour|dia|tag|tid|cz?as)\b"
)
START = re.compile(
    r"\b(start\w*|begin\w*|from|von|van|debut|anfang|fran?|alku\w*|ini[cz]io|desde|od)\b"
)
END = re.compile(
    r"\b(end|ends|ending|ended?|(interval|period|hour)end(ing)?|end(time|date|zeit)|to|until|bis|tot"
    r"|fine?|he|stop\w*|eind\w*|till?|slut\w*|loppu\w*|fim|hasta|koniec|do$)\b"
)
_RANGE = re.compile(r"\s+(?:-|–|to|bis)\s+(?=.*:)|(?:(?<=^\d:\d\d)|(?<=^\d\d:\d\d))[-–](?=.*:)")
_MARKET_ZONES = {"cet": "Europe/Brussels", "eet": "Europe/Athens", "wet": "Europe/Lisbon"}


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """
    >>> words("intervalStart_Énergie (kWh)")
    'interval start energie kwh'
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:200])
    return " ".join(re.findall(r"[^\W_]+", unaccented(spaced.lower())))


def zone_in(name: str) -> tzinfo | None:
    for key in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+)+", name[:200]):
        with suppress(KeyError, ValueError, OSError):  # "Date/Time" is no zone
            return ZoneInfo(key)
    if offsets := offsets_in(name):
        return timezone(offsets[0])
    parts = words(name).split()
    if any(part.startswith(("utc", "gmt")) or part.endswith(("utc", "gmt")) for part in parts):
        return UTC
    return next((ZoneInfo(_MARKET_ZONES[part]) for part in parts if part in _MARKET_ZONES), None)


def offsets_in(text: str) -> list[timedelta]:
    found = re.findall(r"(?:utc|gmt) ?([-+])([01]?\d)(?::?([0-5]\d))?", text.lower())
    return [int(f"{sign}1") * timedelta(hours=int(h), minutes=int(m or 0)) for sign, h, m in found]


def cut_range(text: str) -> list[str]:
    """A last part such as -05:00 is an offset if a date goes before it, and else an end.

    >>> cut_range("2024-05-22 00:00 to 2024-05-22 00:15"), cut_range("0:00-0:15")
    (['2024-05-22 00:00', '2024-05-22 00:15'], ['0:00', '0:15'])
    """
    parts = _RANGE.split(text[:100], 1)
    return parts if ":" in parts[0] else [text]
