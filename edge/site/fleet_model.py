"""A whole fleet, as its coordinator knows it."""

from typing import Annotated
from zoneinfo import ZoneInfo

from msgspec import Meta

from edge.errors import suggest
from edge.messages import Money, Power
from edge.site.model import General
from edge.site.services import Mqtt
from edge.site.values import Name, NonNegative, Positive, Table

METHODS = ("admm", "game")
# A list by the time of day divides the day evenly: 24 values are hours.
_DAILY = Meta(min_length=1, max_length=288)


class Fleet(Table, frozen=True, kw_only=True):
    name: Name
    timezone: str
    sites: Annotated[tuple[Name, ...], Meta(min_length=1, max_length=1000)]
    mqtt: Mqtt
    method: str = "admm"
    ceiling_kw: Positive | None = None
    max_site_kw: Positive = 1000.0
    base_kw: Annotated[tuple[Power, ...], _DAILY] = (0.0,)
    per_kwh: Annotated[tuple[Money, ...], _DAILY] = (0.0,)
    per_kwh_per_kw: NonNegative = 0.0
    typical_per_kwh: Annotated[float, Meta(ge=1e-3, le=1e6)] = 0.2
    horizon_hours: Annotated[int, Meta(ge=1, le=72)] = 24
    every_seconds: Annotated[float, Meta(ge=1, le=3600)] = 300
    deadline_seconds: Annotated[float, Meta(ge=0.05, le=60)] = 3

    def __post_init__(self) -> None:
        General(name=self.name, timezone=self.timezone)  # It checks the zone as a site's is.
        if self.method not in METHODS:
            raise ValueError(f'there is no method "{self.method}"; {suggest(self.method, METHODS)}')
        if len(set(self.sites)) < len(self.sites):
            raise ValueError("a site is listed twice")
        if self.mqtt.username in self.sites:
            # A site logs in under its name, and so would have the right to call every other.
            raise ValueError(f'no site may share the coordinator\'s login, "{self.mqtt.username}"')
        if self.every_seconds < 2 * self.deadline_seconds:
            raise ValueError("every_seconds must be at least twice deadline_seconds")
        if self.method == "game" and (any(self.per_kwh) or self.per_kwh_per_kw):
            raise ValueError('the game follows baselines, not prices; prices need method "admm"')

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)
