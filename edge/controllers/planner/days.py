"""The days of the recent past."""

from collections.abc import Iterator
from datetime import date, timedelta

from edge.controllers.plan import Past
from edge.site.model import Site
from edge.timeline import midnight, stamp

REMEMBERED_DAYS = 28


def past_days(site: Site, past: Past) -> Iterator[tuple[date, int, int]]:
    """Each day with its first and last moment, newest first."""
    today = stamp(past.steps.end, site.zone).date()
    for back in range(1, REMEMBERED_DAYS + 1):
        day = today - timedelta(back)
        yield day, midnight(day, site.zone), midnight(day + timedelta(1), site.zone)
