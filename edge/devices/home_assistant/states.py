"""Each device's state as Home Assistant shows it. What is too old to believe is None."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from edge import topics
from edge.devices.home_assistant.discovery import DiscoveredDevice
from edge.devices.home_assistant.prices import CurrentPrices
from edge.messages import Request, Status
from edge.site.devices import CAR_STALE_SECONDS, DEVICE_STALE_SECONDS
from edge.site.model import Site
from edge.timeline import MINUTE
from edge.topics import Topic

State = dict[str, object]
# Home Assistant refuses a longer state.
_LONGEST_TEXT = 255
_REQUEST_FIELDS = ("mode", "departure", "energy_kwh", "target_soc")
_OLDEST_REQUEST_SECONDS = 10 * MINUTE


class _Asked(NamedTuple):
    time: datetime
    fields: dict[str, Any]


class States:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._meters = {meter.id: meter for meter in site.meters}
        self._newest: dict[Topic, Any] = {}
        self.prices = CurrentPrices(site)
        self._status: Status | None = None
        # Requests that the status does not show: those just made, and those for the next car.
        self._asked: dict[str, _Asked] = {}

    def device_topics(self) -> Iterator[Topic]:
        yield from (Topic(meter.kind, meter.id) for meter in self._site.meters)
        for battery in self._site.batteries:
            yield from (Topic(k, battery.id) for k in (topics.BATTERY, topics.BATTERY_SETPOINT))
        for charger in self._site.chargers:
            kinds = (topics.CHARGER, topics.CAR, topics.CHARGER_SETPOINT)
            yield from (Topic(kind, charger.id) for kind in kinds)

    def hear(self, topic: Topic, message: Any) -> None:
        self._newest[topic] = message

    def hear_status(self, _: Topic, status: Status) -> None:
        self._status = status
        for name in status.stays.keys() & self._asked.keys():
            if status.time > self._asked[name].time:
                del self._asked[name]

    def hear_request(self, name: str, request: Request, utc: float) -> None:
        has_passed = request.departure and request.departure.timestamp() <= utc
        if has_passed or not -MINUTE <= utc - request.time.timestamp() <= _OLDEST_REQUEST_SECONDS:
            return
        requested = self._pending(name, utc)
        if request.energy_kwh is not None or request.target_soc is not None:
            requested |= {"energy_kwh": None, "target_soc": None}
        requested |= {
            k: value for k in _REQUEST_FIELDS if (value := getattr(request, k)) is not None
        }
        self._asked[name] = _Asked(request.time, requested)

    def of(self, member: DiscoveredDevice, utc: float) -> State:
        match member.kind:
            case "site":
                alerts = "; ".join(self._status.alerts.values()) if self._status else ""
                return {
                    "problem": _switch(bool(alerts)),
                    "alerts": alerts[:_LONGEST_TEXT] or "OK",
                    "per_kwh": self.prices.of_import(utc),
                }
            case "market":
                return {"per_kwh": self.prices.of_market(utc)}
            case "meter":
                meter = self._meters[member.id]
                reading = self._fresh(meter.kind, meter.id, meter.stale_seconds, utc)
                return {"power_kw": reading and round(reading.power_kw, 3)}
            case "battery":
                reading = self._fresh(topics.BATTERY, member.id, DEVICE_STALE_SECONDS, utc)
                return {
                    "power_kw": reading and round(reading.power_kw, 3),
                    "soc_percent": _percent(reading and reading.soc),
                } | self._setpoint(Topic(topics.BATTERY_SETPOINT, member.id), utc)
            case "charger":
                setpoint = self._setpoint(Topic(topics.CHARGER_SETPOINT, member.id), utc)
                return self._charger(member.id, utc) | setpoint | self._stay(member.id, utc)

    def _charger(self, name: str, utc: float) -> State:
        reading = self._fresh(topics.CHARGER, name, DEVICE_STALE_SECONDS, utc)
        car = self._fresh(topics.CAR, name, CAR_STALE_SECONDS, utc)
        # Sources that have lost the car report 0.
        soc = reading and reading.plugged and (reading.soc or (car and car.soc))
        return {
            "plugged": reading and _switch(reading.plugged),
            "power_kw": reading and round(reading.power_kw, 3),
            "soc_percent": _percent(soc or None),
        }

    def _stay(self, name: str, utc: float) -> State:
        stay = self._status.stays.get(name) if self._status else None
        requested = {key: getattr(stay, key, None) for key in _REQUEST_FIELDS}
        requested |= self._pending(name, utc)
        departure = requested["departure"]
        return {
            "delivered_kwh": stay and stay.delivered_kwh,
            "remaining_kwh": stay and stay.remaining_kwh,
            "shortfall_kwh": stay and stay.shortfall_kwh,
            "mode": requested["mode"] or "smart",
            "departure": f"{departure.astimezone(self._site.zone):%F %R}" if departure else "",
            "target_percent": _percent(requested["target_soc"]),
            "energy_kwh": requested["energy_kwh"],
        }

    def _pending(self, name: str, utc: float) -> dict[str, Any]:
        requested = self._asked[name].fields if name in self._asked else {}
        departure = requested.get("departure")
        return {} if departure and departure.timestamp() <= utc else requested

    def _setpoint(self, topic: Topic, utc: float) -> State:
        is_charger = topic.kind == topics.CHARGER_SETPOINT
        key, field = ("setpoint_amps", "amps") if is_charger else ("setpoint_kw", "power_kw")
        setpoint = self._newest.get(topic)
        if setpoint is None or setpoint.expires.timestamp() <= utc:
            return {key: None, "reason": None}
        return {key: getattr(setpoint, field), "reason": setpoint.reason[:_LONGEST_TEXT]}

    def _fresh(self, kind: str, name: str, seconds: float, utc: float) -> Any:
        reading = self._newest.get(Topic(kind, name))
        return reading if reading and -MINUTE <= utc - reading.time.timestamp() <= seconds else None


def _percent(fraction: float | None) -> float | None:
    return None if fraction is None else round(100 * fraction, 1)


def _switch(is_on: bool) -> str:
    return "ON" if is_on else "OFF"
