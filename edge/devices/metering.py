"""Makes whole readings of what meters and chargers measure only in part."""

from collections.abc import Sequence
from itertools import takewhile

from edge.common.currents import signed_by_total
from edge.messages import MeterReading
from edge.site.devices import Charger
from edge.timeline import stamp

USUAL_VOLTS = 230


def meter_reading(
    utc: float,
    power_kw: float,
    amps: Sequence[float | None] = (),
    phase_kw: Sequence[float | None] = (),
    *,
    reverse: bool = False,
    curtailed: bool = False,
    volts: float = USUAL_VOLTS,
) -> MeterReading:
    """Currents with a gap are left out, or a loaded phase would pass for an absent one.

    >>> meter_reading(0, 0.5, [5, 3, 1], [1.1, -0.7, None]).amps
    (5, -3, 1)
    >>> meter_reading(0, 1.1, [5], reverse=True).amps
    (-5,)
    >>> meter_reading(0, -10.35, [15, 15, 15]).amps
    (-15, -15, -15)
    >>> meter_reading(0, 8, [5, None, 30]).amps is None
    True
    """
    sign = -1 if reverse else 1
    known = [value or 0 for value in takewhile(lambda value: value is not None, amps)]
    powers = [power_kw] if len(amps) == 1 else [*phase_kw, None, None, None]
    if any(amps[len(known) :]):
        signed: Sequence[float] = ()
    elif any(powers) or sign * power_kw >= 0:
        signed = directed(known, [sign * (p or 0) for p in powers])
    else:
        sizes = [round(abs(size), 3) for size in known]
        signed = [each or 0 for each in signed_by_total(sizes, sign * power_kw * 1000 / volts)]
    total_kw = round(sign * power_kw, 4) or 0.0
    return MeterReading(stamp(utc), total_kw, tuple(signed) or None, curtailed)


def directed(amps: Sequence[float], phase_kw: Sequence[float]) -> list[float]:
    """A current flows as its phase's power does. In doubt it is drawn, which a fuse can bear."""
    pairs = zip(amps, phase_kw, strict=False)
    return [round(-abs(size) if kw < 0 else abs(size), 3) for size, kw in pairs]


def charger_amps(charger: Charger, measured: Sequence[float]) -> tuple[float, ...]:
    """From as many sensors as it has to as many phases as it is wired to."""
    if len(measured) == 1:
        # With one sensor, the car may be drawing as much on every phase.
        return (measured[0],) * min(charger.phases, charger.car_phases or 3)
    # A one-phase supply can show on any of the charger's three inputs.
    return (max(measured, key=abs),) if charger.phases == 1 else tuple(measured[: charger.phases])


def charger_kw(charger: Charger, amps: Sequence[float]) -> float:
    return round(sum(amps) * charger.volts / 1000, 4)
