"""Cars yet to arrive: what came at each hour of recent days of the same kind."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from edge.controllers.plan import Past, Snapshot, past_days
from edge.site.model import Site
from edge.timeline import HOUR, midnight, stamp

# Short stays leave no choice and long ones much, so they are not averaged together.
_STAY_CLASSES = (3 * HOUR,)
_REACH = 12 * HOUR


class ExpectedCars(NamedTuple):
    """Several likely cars as one."""

    # The hour in which they arrive, and the class of their stays' length.
    hour_start: int
    stay_class: int
    arrival: float
    departure: float
    kwh: float
    max_kw: float

    @property
    def name(self) -> tuple[int, int]:
        return self.hour_start, self.stay_class


class Arrivals:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._past: Past | None = None
        self._expected: list[ExpectedCars] = []

    def expected(self, snapshot: Snapshot) -> Iterator[ExpectedCars]:
        if snapshot.past is not self._past:
            self._past, self._expected = snapshot.past, self._learn(snapshot.past)
        cars, next_step = snapshot.cars, snapshot.steps.start + snapshot.steps.seconds
        is_full = len(cars) == len(self._site.chargers)
        first_free = min((car.departure for car in cars), default=0) if is_full else 0
        for group in self._expected:
            if not snapshot.now - HOUR < group.arrival < snapshot.now + _REACH:
                continue
            hour_end = group.hour_start + HOUR
            to_come = min((hour_end - max(next_step, first_free)) / HOUR, 1)
            arrival = max(group.arrival, next_step)
            departure = arrival + group.departure - group.arrival
            if to_come > 0 and arrival < snapshot.steps.end:
                within = min((snapshot.steps.end - arrival) / (departure - arrival), 1)
                kwh, max_kw = group.kwh * to_come * within, group.max_kw * to_come
                yield group._replace(arrival=arrival, departure=departure, kwh=kwh, max_kw=max_kw)

    def _learn(self, past: Past) -> list[ExpectedCars]:
        """For today and tomorrow."""
        site, first_arrival = self._site, min((s.arrival for s in past.stays), default=np.inf)
        days = [
            (day, start, end) for day, start, end in past_days(site, past) if end > first_arrival
        ]
        today, expected = stamp(past.steps.end, site.zone).date(), []
        for target in (today, today + timedelta(1)):
            is_rest_day = site.is_rest_day(target)
            alike = [
                (start, end) for day, start, end in days if site.is_rest_day(day) == is_rest_day
            ]
            groups = defaultdict(list)
            for start, end in alike:
                for stay in past.stays:
                    if start <= stay.arrival < end and stay.departure > stay.arrival:
                        since, length = stay.arrival - start, stay.departure - stay.arrival
                        key = int(since // HOUR), bisect(_STAY_CLASSES, length)
                        groups[key].append((since, length, stay.kwh, stay.max_kw))
            start = midnight(target, site.zone)
            for (hour, stay_class), stays in sorted(groups.items()):
                since, length, kwh, max_kw = np.sum(stays, axis=0).tolist()
                arrival = start + since / len(stays)
                departure, name = arrival + length / len(stays), (start + hour * HOUR, stay_class)
                per_day = kwh / len(alike), max_kw / len(alike)
                expected.append(ExpectedCars(*name, arrival, departure, *per_day))
        return expected
