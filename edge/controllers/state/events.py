"""Demand-response events and an operator's power limits."""

from math import inf
from typing import NamedTuple

import numpy as np

from edge.errors import Refusal
from edge.messages import Event
from edge.timeline import DAY, Floats, Steps

MAX_EVENTS = 200


class Events:
    def __init__(self) -> None:
        self.by_id: dict[str, Event] = {}

    def observe(self, name: str, event: Event, utc: float) -> None:
        """An event replaces the one with its id; one that has ended cancels it."""
        self.by_id = {n: e for n, e in self.by_id.items() if e.end.timestamp() > utc - DAY}
        known = self.by_id.get(name)
        if known == event:
            raise Refusal("repeated", "the event is known")
        if known and event.time < known.time and known.time.timestamp() <= utc:
            raise Refusal("out of date", "a newer version of the event was taken")
        if not known and event.end.timestamp() <= utc:
            raise Refusal("out of date", "the event has ended")
        if not known and len(self.by_id) >= MAX_EVENTS:
            raise Refusal("oversized", f"there are {MAX_EVENTS} events already")
        self.by_id[name] = event

    def ahead(self, utc: float) -> tuple[Event, ...]:
        return tuple(event for event in self.by_id.values() if event.end.timestamp() > utc)

    def import_limit_kw(self, utc: float) -> float:
        begun = (event for event in self.ahead(utc) if event.begins <= utc)
        return min((e.import_limit_kw for e in begun if e.import_limit_kw is not None), default=inf)


class EventEffects(NamedTuple):
    """In each step."""

    extra_per_kwh: Floats
    import_limit_kw: Floats


def event_effects(events: tuple[Event, ...], steps: Steps) -> EventEffects:
    per_kwh, limit_kw = np.zeros(steps.count), np.full(steps.count, inf)
    for event in events:
        share = steps.hours_between(event.begins, event.end.timestamp()) / steps.hours
        per_kwh += share * event.per_kwh
        if event.import_limit_kw is not None:
            limit_kw[share > 0] = np.minimum(limit_kw[share > 0], event.import_limit_kw)
    return EventEffects(per_kwh, limit_kw)
