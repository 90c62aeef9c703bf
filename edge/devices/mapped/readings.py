"""Makes each kind of device's reading from its values, or raises Unknown."""

from collections.abc import Callable
from datetime import datetime

from edge.devices.mapped.values import Sample, Unknown, Values
from edge.devices.metering import charger_amps, charger_kw, directed
from edge.messages import BatteryReading, CarReading, ChargerReading, Message, MeterReading
from edge.site.devices import Charger

# Gives a reading the time of the oldest of its samples.
Dater = Callable[[list[Sample]], datetime]
Reader = Callable[[Values, Dater], Message]


def meter_reading(sign: int, values: Values, date: Dater) -> MeterReading:
    power, currents = values.samples("power"), values.optional("amps")
    powers, amps = [sign * kw for kw in _numbers(power)], _numbers(currents)
    phases_kw = [sign * kw for kw in _numbers(values.optional("phase_power"))] or powers
    if len(phases_kw) == len(amps):
        amps = directed(amps, phases_kw)
    elif min(amps, default=0) < 0:
        amps = [sign * signed for signed in amps]
    return MeterReading(date(power + currents), _total(powers), tuple(amps) or None)


def charger_reading(charger: Charger, values: Values, date: Dater) -> ChargerReading:
    currents, power = values.samples("amps"), values.samples("power")
    amps = charger_amps(charger, _numbers(currents)) if currents else ()
    return ChargerReading(
        date(currents + power),
        plugged=is_plugged(values),
        amps=amps,
        power_kw=_total(_numbers(power)) if power else charger_kw(charger, amps),
        energy_kwh=_optional_number(values, "energy"),
        soc=_optional_number(values, "soc"),
        vehicle=_vehicle(values),
    )


def battery_reading(values: Values, date: Dater) -> BatteryReading:
    power, (soc,) = values.samples("power"), values.samples("soc")
    return BatteryReading(date(power), _total(_numbers(power)), float(soc.value))


def car_reading(values: Values, date: Dater) -> CarReading:
    (soc,) = values.samples("soc")
    return CarReading(date([soc]), float(soc.value), _vehicle(values))


def plugged_car_reading(values: Values, date: Dater) -> CarReading:
    """A car that is out driving says nothing about the one at the charger."""
    if not is_plugged(values):
        raise Unknown("the car is not plugged in")
    return car_reading(values, date)


def is_plugged(values: Values) -> bool:
    return all(plugged.value for plugged in values.samples("plugged"))


def _numbers(samples: list[Sample]) -> list[float]:
    return [float(sample.value) for sample in samples]


def _total(powers: list[float]) -> float:
    return round(sum(powers), 6) + 0.0


def _optional_number(values: Values, key: str) -> float | None:
    return next(iter(_numbers(values.optional(key))), None)


def _vehicle(values: Values) -> str | None:
    return str(values.value("vehicle") or "") or None
