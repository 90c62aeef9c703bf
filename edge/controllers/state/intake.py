"""Turns away messages for unknown devices, and those that are too old, too new or overtaken."""

import re
from collections.abc import Collection
from typing import NamedTuple

from edge import topics
from edge.controllers.state.stays import LoadpointRecord
from edge.errors import Refusal, suggest
from edge.messages import FARTHEST_DEPARTURE_SECONDS, Message, MeterReading, Request
from edge.site.daylight import is_inverter_asleep
from edge.site.devices import CAR_STALE_SECONDS, DEVICE_STALE_SECONDS
from edge.site.model import Site
from edge.timeline import DAY, MINUTE, Now
from edge.topics import Topic

PRICE_HISTORY = 36 * DAY
PRICE_HORIZON = 8 * DAY
SIGNALS = ("price", "solar", "load", "charging", "emissions")
LEARNERS = (*SIGNALS, "habits")
_CLOCK_SKEW_SECONDS = 60
_RESET_STALE_SECONDS = 60
# For a request with no departure.
_REQUEST_STALE_SECONDS = 10 * MINUTE
_TABLES = {
    topics.PRICE: "tariff.market",
    topics.EXPORT_PRICE: "tariff.export_market",
    topics.WEATHER: "weather",
}


class _Newest(NamedTuple):
    """When a topic's newest reading was taken, by each clock."""

    utc: float
    mono: float


class Intake:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._solar_kw: dict[str, float] = {}
        self._feeds: dict[str, object] = {
            topics.PRICE: site.tariff.market,
            topics.EXPORT_PRICE: site.tariff.export_market,
            topics.WEATHER: site.weather,
            topics.EMISSIONS: True,
        }
        self._devices = {Topic(meter.kind, meter.id): meter.stale_seconds for meter in site.meters}
        self._devices |= {Topic(topics.CHARGER, c.id): DEVICE_STALE_SECONDS for c in site.chargers}
        self._devices |= {Topic(topics.BATTERY, b.id): DEVICE_STALE_SECONDS for b in site.batteries}
        self._unordered = {Topic(topics.REQUEST, charger.id) for charger in site.chargers}
        self._max_age = self._devices | {
            Topic(topics.RESET, name): _RESET_STALE_SECONDS for name in LEARNERS
        }
        self._max_age |= {Topic(topics.CAR, c.id): CAR_STALE_SECONDS for c in site.chargers}
        self._newest: dict[Topic, _Newest] = {}

    def admit(self, topic: Topic, message: Message, now: Now) -> float:
        """When the message was made, on the monotonic clock."""
        time = message.time.timestamp()
        age = now.utc - time
        if topic.kind in self._feeds:
            if not self._feeds[topic.kind]:
                raise Refusal("unknown device", f"the site file has no [{_TABLES[topic.kind]}]")
            if not -PRICE_HORIZON <= age <= PRICE_HISTORY:
                raise Refusal("out of date", "it may be 36 days old or 8 days ahead")
            return now.mono
        if topic.kind == topics.EVENT:
            if not re.fullmatch(r"[\w.-]{1,64}", topic.id, re.ASCII):
                raise Refusal("malformed", "an event's id is up to 64 letters, digits, ., - and _")
        elif topic not in self._max_age and topic not in self._unordered:
            raise Refusal("unknown device", "the site file has no such device")
        if age < -_CLOCK_SKEW_SECONDS:
            raise Refusal("out of date", f"its time is {-age:.0f} s ahead; check the clocks")
        taken = now.mono - max(age, 0)
        if topic in self._max_age:
            self._admit_reading(topic, time, taken, now)
        if topic.kind == topics.SOLAR and isinstance(message, MeterReading):
            self._solar_kw[topic.id] = message.power_kw
        return taken

    def silent(self, now: Now, since: float) -> list[Topic]:
        """The devices not heard for too long, by a gateway that has listened from `since`."""
        never = _Newest(0, since)
        return [
            topic
            for topic, max_age in self._devices.items()
            if now.mono - self._newest.get(topic, never).mono > max_age
            and not self._is_asleep(topic, now)
        ]

    def _is_asleep(self, topic: Topic, now: Now) -> bool:
        last_kw = self._solar_kw.get(topic.id)
        return topic.kind == topics.SOLAR and is_inverter_asleep(self._site, now.utc, last_kw)

    def _admit_reading(self, topic: Topic, time: float, taken: float, now: Now) -> None:
        max_age = self._max_age[topic]
        if (age := now.utc - time) > max_age:
            raise Refusal("out of date", f"it is {age:.0f} s old, over the limit of {max_age:g}")
        newest = self._newest[topic].utc if topic in self._newest else 0
        # A newest time that now lies well ahead was stamped before the clocks were set back.
        if time < newest <= now.utc + _CLOCK_SKEW_SECONDS:
            raise Refusal("out of date", "a later reading came first")
        # One reading stamped ahead must not shut out those that follow it.
        self._newest[topic] = _Newest(min(time, now.utc), taken)


def admit_request(
    request: Request, record: LoadpointRecord, vehicles: Collection[str], now: Now
) -> None:
    """Raises Refusal for one that a loadpoint must not take."""
    if request == record.last_request:
        raise Refusal("repeated", "it was taken before")
    if request.time.timestamp() < record.last_request_taken <= now.utc:
        raise Refusal("out of date", "a newer one was taken")
    if request.departure is None:
        if now.utc - request.time.timestamp() > _REQUEST_STALE_SECONDS:
            raise Refusal("out of date", "it is over 10 minutes old and has no departure")
    elif request.departure.timestamp() <= now.utc:
        raise Refusal("out of date", "its departure has passed")
    elif request.departure.timestamp() > now.utc + FARTHEST_DEPARTURE_SECONDS:
        raise Refusal("malformed", "its departure is over a year away")
    if (name := request.vehicle) and name not in vehicles:
        raise Refusal("malformed", f'there is no vehicle "{name}"; {suggest(name, vehicles)}')
