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
# Times a device's rating.
_BEYOND_RATING = 2
# A charger's readings at rest may be this negative.
_IDLE_KW, _IDLE_AMPS = 0.2, 1
# Power and current that differ by these factors are in different units, if either is this large.
_WRONG_UNIT_FACTOR, _WRONG_UNIT_FACTOR_AT_METER = 20, 100
_TELLING_AMPS, _TELLING_KW, _TELLING_NET_KW = 5, 5, 2
# A battery this full or this empty does not run at this share of its rating.
_FULL_SOC, _EMPTY_SOC, _HARD_SHARE = 0.995, 0.02, 0.3
_LEAST_PER_KWH, _MOST_PER_KWH = 0.001, 5
_DEAR_UNITS = ("USD", "EUR", "GBP", "AUD", "CAD", "CHF", "NZD")
_LEAST_KG_PER_KWH, _MOST_KG_PER_KWH = 0.002, 2
_USUAL_KV, _HIGHEST_KV = 0.23, 0.277
# A meter reads at most this many times the site's supply, or this if the supply is not known.
_MOST_SUPPLIES, _MOST_SITE_KW = 5, 2000


def doubts(site: Site, table: object, reading: Message) -> Iterator[str]:
    match table, reading:
        case Meter() as meter, MeterReading() as metered:
            yield from _meter_doubts(site, meter, metered)
        case Charger() as charger, ChargerReading(power_kw=power_kw, amps=amps):
            by_amps_kw = sum(amps) * charger.volts / 1000
            if power_kw > _BEYOND_RATING * charger.max_kw:
                yield f"{power_kw:g} kW is more than it can give; {_WATTS}"
            elif power_kw < -_IDLE_KW or min(amps, default=0) < -_IDLE_AMPS:
                yield "its power or current is negative; is the sign reversed?"
            if max(amps, default=0) > _BEYOND_RATING * charger.max_amps:
                yield f"{max(amps):g} A is more than it can give; is it in mA or tenths of an amp?"
            elif sum(amps) > _TELLING_AMPS and power_kw < by_amps_kw / _WRONG_UNIT_FACTOR:
                yield f"{power_kw:g} kW is far too little for {sum(amps):g} A; check the unit"
        case Battery() as battery, BatteryReading(power_kw=power_kw, soc=soc):
            if abs(power_kw) > _BEYOND_RATING * max(
                battery.max_charge_kw, battery.max_discharge_kw
            ):
                yield f"{power_kw:g} kW is beyond its rating; {_WATTS}"
            elif soc >= _FULL_SOC and power_kw > _HARD_SHARE * battery.max_charge_kw:
                yield "it is full yet charging hard; is the sign reversed? Charging is positive"
            elif soc <= _EMPTY_SOC and -power_kw > _HARD_SHARE * battery.max_discharge_kw:
                yield "it is empty yet discharging hard; is the sign reversed? Charging is positive"
        case _, Price(per_kwh=per_kwh) if (
            abs(per_kwh) > _MOST_PER_KWH and site.tariff.currency in _DEAR_UNITS
        ):
            yield f"{per_kwh:g} {site.tariff.currency} for a kWh; is it in cents, or per MWh?"
        case _, Price(per_kwh=per_kwh) if 0 < abs(per_kwh) < _LEAST_PER_KWH:
            yield f"{per_kwh:g} {site.tariff.currency} for a kWh is next to nothing; check the unit"
        case _, Emissions(kg_per_kwh=kg) if kg > _MOST_KG_PER_KWH or 0 < kg < _LEAST_KG_PER_KWH:
            yield f"{kg:g} kg of CO₂ for a kWh is unlike any grid; check the unit"


def _meter_doubts(site: Site, meter: Meter, reading: MeterReading) -> Iterator[str]:
    general, power_kw = site.general, reading.power_kw
    supply_kw = general.import_limit_kw or (general.fuse_amps or 0) * 3 * _HIGHEST_KV
    by_amps_kw = sum(map(abs, reading.amps or ())) * _USUAL_KV
    # One phase may export what another draws.
    net_kw = abs(sum(reading.amps or ())) * _USUAL_KV
    most_kw = _MOST_SUPPLIES * supply_kw or _MOST_SITE_KW
    if abs(power_kw) > most_kw or abs(power_kw) > _WRONG_UNIT_FACTOR * by_amps_kw > _TELLING_KW:
        yield f"{power_kw:g} kW is far beyond this site; {_WATTS}"
    elif net_kw > _TELLING_NET_KW and abs(power_kw) < net_kw / _WRONG_UNIT_FACTOR_AT_METER:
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
