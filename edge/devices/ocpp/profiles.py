"""Makes the charging profiles that put a limit in a given shape."""

from math import floor

from msgspec.structs import replace

from edge.devices.ocpp.charge_point import Profile
from edge.devices.ocpp.connector import Connector
from edge.devices.ocpp.lenient import Payload
from edge.devices.ocpp.terms import Shape, Unit


def default_id(connector: Connector) -> int:
    return 10 * connector.number


def default(connector: Connector, unit: Unit, start: int | None) -> Profile:
    periods = [_period(connector, unit, 0, connector.charger.fallback_amps)]
    return Profile(default_id(connector), 0, unit, periods, start)


def limit(connector: Connector, shape: Shape, amps: float, start: int, end: int | None) -> Profile:
    """It has one id in every shape, so that each limit replaces the last."""
    periods = [_period(connector, shape.unit, 0, amps)]
    profile = Profile(default_id(connector) + 1, shape.stack_level, shape.unit, periods)
    if shape.is_for_transaction:
        profile = profile._replace(purpose=shape.purpose, transaction=connector.transaction.id)
    if shape.form == "stacked":
        return profile._replace(start=start, end=end)
    if shape.form == "stepped":
        if end is not None:
            safe_amps = connector.charger.fallback_amps
            periods.append(_period(connector, shape.unit, end - start, safe_amps))
        return profile._replace(start=start)
    return profile


def opening(connector: Connector, shape: Shape, amps: float) -> Profile:
    """For a transaction that has no id yet. It cannot lapse, so it is at most the safe current."""
    most_amps = connector.charger.fallback_amps
    if connector.record.ended_by == "pause":
        most_amps = most_amps or connector.charger.min_amps  # Or this one would end as well.
    profile = limit(connector, replace(shape, form="constant"), min(amps, most_amps), 0, None)
    return profile._replace(transaction=None)


def _period(connector: Connector, unit: Unit, second: int, amps: float) -> Payload:
    charger, phases = connector.charger, connector.phases
    limit = round(amps * charger.volts * phases) if unit == "W" else tenths(amps)
    period: Payload = {"startPeriod": second, "limit": limit}
    if unit == "W" or charger.switch_phases:
        period["numberPhases"] = phases
    return period


def tenths(amps: float) -> float:
    """OCPP 1.6 allows one decimal, and a limit must not be rounded up.

    >>> tenths(10.38), tenths(8.1)
    (10.3, 8.1)
    """
    return floor(amps * 10 + 1e-6) / 10
