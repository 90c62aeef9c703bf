"""Stays made from the chargers' routines, for a backtest with no file of them."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta, tzinfo

from msgspec.structs import replace

from edge.files.stays.reading import RecordedStay
from edge.site.devices import Charger, Trip
from edge.site.model import Site
from edge.timeline import HOUR, Steps, stamp

# A routine says when a car leaves, but not when it comes or how empty it is.
_HOME_AT, _AT_WORK_AT = time(18), time(8)
_NOON = 12
_LEAST_AWAY = HOUR
_KWH_TO_TARGET = 10


def stays_from_routines(site: Site, steps: Steps) -> list[RecordedStay]:
    """In order of arrival."""
    stays = (stay for charger in usual_chargers(site) for stay in _stays(charger, steps, site.zone))
    return sorted(stays, key=lambda stay: stay.arrival)


def usual_chargers(site: Site) -> list[Charger]:
    """Each with the routine of its usual vehicle, if that has one."""
    routines = {vehicle.name: vehicle.routine for vehicle in site.vehicles}
    return [replace(c, routine=routines.get(c.vehicle or "") or c.routine) for c in site.chargers]


def has_routine(charger: Charger) -> bool:
    return isinstance(charger.routine, tuple) and bool(charger.routine)


def how_stays_were_made(site: Site, stays: list[RecordedStay]) -> str:
    chargers = usual_chargers(site)
    trips = [trip for each in chargers if isinstance(each.routine, tuple) for trip in each.routine]
    idle = [charger.id for charger in chargers if not has_routine(charger)]
    return (
        f"with no --sessions, {len(stays):,} stays are made from the chargers' routines: a car "
        f"plugs in at {_HOME_AT:%H:%M} before a morning departure and at {_AT_WORK_AT:%H:%M} "
        "before a later one"
        + f", and takes {_KWH_TO_TARGET} kWh to reach a target_soc"
        * any(trip.energy_kwh is None for trip in trips)
        + f"; {', '.join(idle[:5])} has no weekly routine and stays idle" * bool(idle)
    )


def _stays(charger: Charger, steps: Steps, zone: tzinfo) -> Iterator[RecordedStay]:
    left, free_from = float(steps.start), 0.0
    while (next_trip := charger.next_trip(left, zone)) and next_trip[0] <= steps.end:
        left, trip = next_trip
        departure = stamp(left, zone)
        arrival = max(_arrival(departure), free_from)
        if steps.start <= arrival < left:
            name = f"{charger.id}@{departure:%FT%H:%M}"
            yield RecordedStay(name, charger.id, arrival, left, _energy_kwh(charger, trip))
        free_from = left + _LEAST_AWAY


def _arrival(departure: datetime) -> float:
    is_morning = departure.hour < _NOON
    day = departure.date() - timedelta(is_morning)
    return datetime.combine(
        day, _HOME_AT if is_morning else _AT_WORK_AT, departure.tzinfo
    ).timestamp()


def _energy_kwh(charger: Charger, trip: Trip) -> float:
    if trip.energy_kwh is not None:
        return trip.energy_kwh
    from_empty_kwh = (trip.target_soc or 0) * charger.car_capacity_kwh / charger.car_efficiency
    return min(_KWH_TO_TARGET, from_empty_kwh)
