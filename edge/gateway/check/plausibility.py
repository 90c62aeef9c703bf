"""Readings that are well formed but likely to have the wrong sign or unit."""

from collections.abc import Iterator, Mapping
from math import inf

from edge.messages import BatteryReading, ChargerReading, Emissions, Message, MeterReading, Price
from edge.site.daylight import sun_degrees
from edge.site.devices import Battery, Charger, Meter
from edge.site.model import Site

_WATTS = "is it in W rather than kW?"
_DARK_DEGREES = -3
_NOISE_KW = 0.1
# Devices are read moments apart, and some of them on their DC side.
_LOOSE_SHARE = 0.15


def doubts(site: Site, table: object, reading: Message) -> Iterator[str]:
    match table, reading:
        case Meter() as meter, MeterReading() as metered:
            yield from _meter_doubts(site, meter, metered)
        case Charger() as charger, ChargerReading(power_kw=power_kw, amps=amps):
            if power_kw > 2 * charger.max_kw:
                yield f"{power_kw:g} kW is more than it can give; {_WATTS}"
            elif power_kw < -0.2 or min(amps, default=0) < -1:
                yield "its power or current is negative; is the sign reversed?"
            if max(amps, default=0) > 2 * charger.max_amps:
                yield f"{max(amps):g} A is more than it can give; is it in mA or tenths of an amp?"
            elif sum(amps) > 5 and power_kw < sum(amps) * charger.volts / 1000 / 20:
                yield f"{power_kw:g} kW is far too little for {sum(amps):g} A; check the unit"
        case Battery() as battery, BatteryReading(power_kw=power_kw, soc=soc):
            if abs(power_kw) > 2 * max(battery.max_charge_kw, battery.max_discharge_kw):
                yield f"{power_kw:g} kW is beyond its rating; {_WATTS}"
            elif soc >= 0.995 and power_kw > 0.3 * battery.max_charge_kw:
                yield "it is full yet charging hard; is the sign reversed? Charging is positive"
            elif soc <= 0.02 and -power_kw > 0.3 * battery.max_discharge_kw:
                yield "it is empty yet discharging hard; is the sign reversed? Charging is positive"
        case _, Price(per_kwh=per_kwh) if abs(per_kwh) > 5 and site.tariff.currency in _DEAR_UNITS:
            yield f"{per_kwh:g} {site.tariff.currency} for a kWh; is it in cents, or per MWh?"
        case _, Price(per_kwh=per_kwh) if 0 < abs(per_kwh) < 0.001:
            yield f"{per_kwh:g} {site.tariff.currency} for a kWh is next to nothing; check the unit"
        case _, Emissions(kg_per_kwh=kg) if kg > 2 or 0 < kg < 0.002:
            yield f"{kg:g} kg of CO₂ for a kWh is unlike any grid; check the unit"


_DEAR_UNITS = ("USD", "EUR", "GBP", "AUD", "CAD", "CHF", "NZD")


def _meter_doubts(site: Site, meter: Meter, reading: MeterReading) -> Iterator[str]:
    general, power_kw = site.general, reading.power_kw
    supply_kw = general.import_limit_kw or (general.fuse_amps or 0) * 3 * 0.277
    by_amps_kw = sum(map(abs, reading.amps or ())) * 0.23
    net_by_amps_kw = abs(sum(reading.amps or ())) * 0.23  # One phase may export what another draws.
    if abs(power_kw) > (5 * supply_kw or 2000) or abs(power_kw) > 20 * by_amps_kw > 5:
        yield f"{power_kw:g} kW is far beyond this site; {_WATTS}"
    elif net_by_amps_kw > 2 and abs(power_kw) < net_by_amps_kw / 100:
        yield f"{power_kw:g} kW is far too little for its currents; check the unit"
    if power_kw < -_NOISE_KW and meter.role in ("solar", "load"):
        yield f"{meter.role} power is positive, but it reads {power_kw:g}; is the sign reversed?"
    elif power_kw > 2 * _NOISE_KW and meter.role == "solar" and _is_dark(site, reading):
        yield "it shows solar power in the dark; is it the right meter?"


def export_doubts(site: Site, readings: Mapping[object, Message]) -> Iterator[tuple[Meter, str]]:
    """Meters that export more than the site can give. `readings` are by the devices' tables."""
    powers_kw = {
        table: reading.power_kw
        for table, reading in readings.items()
        if isinstance(reading, MeterReading | BatteryReading | ChargerReading)
    }
    roofs = [meter for meter in site.meters if meter.role == "solar"]
    for meter in site.meters:
        if meter.role not in ("grid", "circuit") or powers_kw.get(meter, 0) >= -_NOISE_KW:
            continue
        # What was not read may be giving all that it can.
        unread_kw = 0 if _is_dark(site, readings[meter]) else inf
        given_kw = sum(abs(powers_kw.get(roof, unread_kw)) for roof in roofs)
        given_kw += sum(max(-powers_kw.get(b, -b.max_discharge_kw), 0) for b in site.batteries)
        cars_kw = sum(max(powers_kw.get(c, 0), 0) for c in site.chargers if meter.role == "grid")
        if cars_kw - powers_kw[meter] > (1 + _LOOSE_SHARE) * given_kw + _NOISE_KW:
            cars = f" while cars draw {cars_kw:.1f} kW" if cars_kw > _NOISE_KW else ""
            text = (
                f"it shows {-powers_kw[meter]:.1f} kW of export{cars}, but the sun and batteries "
                f"give {given_kw:.1f} kW; is the sign reversed, or does a roof have no meter?"
            )
            yield meter, text


def _is_dark(site: Site, reading: Message) -> bool:
    degrees = sun_degrees(site, reading.time.timestamp())
    return degrees is not None and degrees < _DARK_DEGREES
