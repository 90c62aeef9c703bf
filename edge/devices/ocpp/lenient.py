"""Takes what is usable from a charger's JSON, which often breaks the protocol's schemas."""

from datetime import UTC, datetime
from typing import Any

Payload = dict[str, Any]


def table(value: object) -> Payload:
    return value if isinstance(value, dict) else {}


def tables(value: object) -> list[Payload]:
    """Some chargers send a list of one without its brackets."""
    items = value if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, dict)]


def text(value: object) -> str:
    return value.strip() if isinstance(value, str) else ""


def number(value: object) -> float | None:
    """
    >>> [number(value) for value in ("7.5", 3, "", "NaN", None)]
    [7.5, 3.0, None, None, None]
    """
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        parsed = float(value)
    except (ValueError, OverflowError):
        return None
    return parsed if abs(parsed) < 1e15 else None


def whole(value: object) -> int | None:
    return None if (parsed := number(value)) is None else int(parsed)


def moment(value: object) -> float | None:
    try:
        parsed = datetime.fromisoformat(text(value))
    except ValueError:
        return None
    seconds = parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()
    return seconds if 0 <= seconds < 2**33 else None


def iso(seconds: float) -> str:
    """In the plainest form, since some firmware reads neither fractions nor offsets."""
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
