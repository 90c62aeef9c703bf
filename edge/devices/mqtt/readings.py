"""Makes each kind of device's reading from its mirror, or raises Unknown."""

from collections.abc import Callable
from datetime import datetime

from edge.devices.metering import charger_amps, charger_kw, directed
from edge.devices.mqtt.mirror import Mirror, Sample, Unknown
from edge.messages import BatteryReading, CarReading, ChargerReading, MeterReading
from edge.site.devices import Charger

# Gives a reading the time of the oldest of its samples.
Dater = Callable[[list[Sample]], datetime]


def meter_reading(sign: int, mirror: Mirror, date: Dater) -> MeterReading:
    power, currents = mirror.samples("power"), mirror.optional("amps")
    powers, amps = [sign * kw for kw in _numbers(power)], _numbers(currents)
    if len(powers) == len(amps):
        amps = directed(amps, powers)
    elif min(amps, default=0) < 0:
        amps = [sign * signed for signed in amps]
    return MeterReading(date(power + currents), _total(powers), tuple(amps) or None)


def charger_reading(charger: Charger, mirror: Mirror, date: Dater) -> ChargerReading:
    (plugged,), currents = mirror.samples("plugged"), mirror.samples("amps")
    power, amps = mirror.samples("power"), charger_amps(charger, _numbers(currents))
    return ChargerReading(
        date(currents + power),
        plugged=bool(plugged.value),
        amps=amps,
        power_kw=_total(_numbers(power)) if power else charger_kw(charger, amps),
        energy_kwh=_optional_number(mirror, "energy"),
        soc=_optional_number(mirror, "soc"),
        vehicle=_vehicle(mirror),
    )


def battery_reading(mirror: Mirror, date: Dater) -> BatteryReading:
    power, (soc,) = mirror.samples("power"), mirror.samples("soc")
    return BatteryReading(date(power), _total(_numbers(power)), float(soc.value))


def car_reading(mirror: Mirror, date: Dater) -> CarReading:
    (soc,) = mirror.samples("soc")
    return CarReading(date([soc]), float(soc.value), _vehicle(mirror))


def plugged_car_reading(mirror: Mirror, date: Dater) -> CarReading:
    """A car that is out driving says nothing about the one at the charger."""
    if not all(plugged.value for plugged in mirror.samples("plugged")):
        raise Unknown("the car is not plugged in")
    return car_reading(mirror, date)


def _numbers(samples: list[Sample]) -> list[float]:
    return [float(sample.value) for sample in samples]


def _total(powers: list[float]) -> float:
    return round(sum(powers), 6) + 0.0


def _optional_number(mirror: Mirror, key: str) -> float | None:
    return next(iter(_numbers(mirror.optional(key))), None)


def _vehicle(mirror: Mirror) -> str | None:
    return str(mirror.value("vehicle") or "") or None
