"""Turns what was typed or chosen in Home Assistant into a request."""

from datetime import datetime, timedelta, tzinfo

import msgspec

from edge.messages import FARTHEST_DEPARTURE_SECONDS, Request
from edge.site.values import time_of_day
from edge.timeline import stamp


def request_from(key: str, text: str, utc: float, zone: tzinfo) -> Request:
    """Raises ValueError if the text cannot be used."""
    value: object
    match key:
        case "mode":
            value = text
        case "departure":
            value = stamp(_departure(text, utc, zone))
        case "target_percent":
            key, value = "target_soc", float(text) / 100
        case "energy_kwh":
            value = float(text)
        case _:
            raise ValueError("there is no such control")
    try:
        return msgspec.convert({"time": stamp(utc), key: value}, Request)
    except msgspec.ValidationError:
        raise ValueError("it is not one of the values allowed") from None


def _departure(text: str, utc: float, zone: tzinfo) -> float:
    """A time of day is its next coming; either form is on the site's wall clock."""
    try:
        if len(text) <= len("07:30:00"):
            clock_time = time_of_day(text.removesuffix(":00") if text.count(":") == 2 else text)
            days = (stamp(utc, zone).date() + timedelta(ahead) for ahead in range(3))
            moments = (datetime.combine(day, clock_time, zone).timestamp() for day in days)
            return next(moment for moment in moments if moment > utc)
        written = datetime.fromisoformat(text)
        departure = written.replace(tzinfo=written.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        raise ValueError('write it like "07:30" or "2026-05-05 07:30"') from None
    if not utc < departure <= utc + FARTHEST_DEPARTURE_SECONDS:
        raise ValueError("it has passed, or is over a year away")
    return departure
