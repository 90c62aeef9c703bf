"""Makes the charging profiles that put a limit in a given shape."""

from math import floor

from edge.devices.ocpp.connector import Connector
from edge.devices.ocpp.lenient import Payload
from edge.devices.ocpp.session import Profile, Unit
from edge.devices.ocpp.shapes import Shape


def defaults(connector: Connector, unit: Unit, start: int) -> list[Profile]:
    """Either will do. The relative one holds even if the charger loses the date."""
    periods = [_period(connector, unit, 0, connector.charger.fallback_amps)]
    return [Profile(10 * connector.number, 0, unit, periods, begins) for begins in (None, start)]


def limit(connector: Connector, shape: Shape, amps: float, start: int, end: int | None) -> Profile:
    """It keeps one id in every shape, so that each limit replaces the last."""
    periods = [_period(connector, shape.unit, 0, amps)]
    profile = Profile(10 * connector.number + 1, shape.stack_level, shape.unit, periods)
    if shape.purpose == "TxProfile":
        profile = profile._replace(purpose=shape.purpose, transaction=connector.transaction)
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
    amps = min(amps, connector.charger.fallback_amps)
    profile = limit(connector, shape._replace(form="constant"), amps, 0, None)
    return profile._replace(transaction=None)


def _period(connector: Connector, unit: Unit, second: int, amps: float) -> Payload:
    charger = connector.charger
    if unit == "W":
        watts = round(amps * charger.kw_per_amp * 1000)
        return {"startPeriod": second, "limit": watts, "numberPhases": charger.phases}
    return {"startPeriod": second, "limit": tenths(amps)}


def tenths(amps: float) -> float:
    """OCPP 1.6 allows one decimal, and a limit must not be rounded up.

    >>> tenths(10.38), tenths(8.1)
    (10.3, 8.1)
    """
    return floor(amps * 10 + 1e-6) / 10
