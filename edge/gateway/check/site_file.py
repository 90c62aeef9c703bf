"""What in a valid site file is likely to be a slip: a gap in the rates, or a wrong unit."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import groupby
from typing import NamedTuple

from edge.site.model import Site
from edge.site.period import Period
from edge.site.tariff import Tariff

# Above this a rate is more likely in hundredths. In other currencies, 28 may well be right.
_DEAREST_PER_KWH = {
    **dict.fromkeys(("USD", "EUR", "GBP", "AUD", "CAD", "CHF", "NZD", "SGD"), 2),
    **dict.fromkeys(("PLN", "RON", "BRL", "ILS", "CNY"), 8),
    **dict.fromkeys(("DKK", "NOK", "SEK", "ZAR"), 15),
}
# A critical peak costs a few times the usual rate.
_CRITICAL_FACTOR = 3
# Any supply's figure in W is above this, and only a very large site's in kW.
_LARGE_KW = 1000
_LARGEST_SUPPLY_FACTOR = 5
# The highest in use from a phase to neutral is Canada's 347 V.
_MOST_PHASE_VOLTS = 360
_MINUTES = [time(*divmod(minute, 60)) for minute in range(1440)]


class Doubt(NamedTuple):
    subject: str
    text: str


def site_doubts(site: Site, today: date) -> Iterator[Doubt]:
    for text in (*_rate_gaps(site.tariff, today), *_dear_rates(site.tariff)):
        yield Doubt("tariff", text)
    if (site.tariff.demand or site.tariff.is_tiered) and not site.grid_meter:
        yield Doubt("tariff", "with no grid meter, the month's peaks and tiers cannot be followed")
    yield from _powers_in_watts(site)
    for volts in sorted({device.volts for device in site.wired}):
        if volts > _MOST_PHASE_VOLTS:
            names = [device.id for device in site.wired if device.volts == volts]
            yield Doubt(
                ", ".join(names[:3]) + (" and others" if names[3:] else ""),
                f"volts = {volts:g} looks like the voltage between two phases; give that of one "
                f"phase to neutral, which would be about {volts / 3**0.5:.0f}",
            )


def _rate_gaps(tariff: Tariff, today: date) -> Iterator[str]:
    if not tariff.energy or tariff.tiers:
        return
    days_by_rates: dict[tuple[int, ...], list[date]] = {}
    for day in (today + timedelta(ahead) for ahead in range(366)):
        rates = tuple(n for n, rate in enumerate(tariff.energy) if rate.covers_day(day, False))
        days_by_rates.setdefault(rates, []).append(day)
    days_by_gap: dict[str, list[date]] = {}
    for rates, days in days_by_rates.items():
        if hours := _uncovered([tariff.energy[n] for n in rates], days[0]):
            days_by_gap.setdefault(hours, []).extend(days)
    outcome = "only the market's price counts" if tariff.market else "power counts as free"
    for hours, days in days_by_gap.items():
        when = f"on {len(days)} days of the year, first on {min(days):%A %F}"
        when = "on any day" if len(days) == 366 else when
        yield f"no energy rate covers the hours {hours} {when}, so {outcome} then"


def _uncovered(rates: Sequence[Period], day: date) -> str:
    def is_covered(clock: time) -> bool:
        return any(rate.covers_time(datetime.combine(day, clock)) for rate in rates)

    starts = [(covered, f"{next(run):%R}") for covered, run in groupby(_MINUTES, is_covered)]
    ends = [*(start for _, start in starts[1:]), "24:00"]
    runs = zip(starts, ends, strict=True)
    return ", ".join(f"{start}-{end}" for (covered, start), end in runs if not covered)


def _dear_rates(tariff: Tariff) -> Iterator[str]:
    if (dearest := _DEAREST_PER_KWH.get(tariff.currency.upper())) is None:
        return
    kinds = (
        ("an energy rate", [rate.per_kwh for rate in tariff.energy], dearest),
        ("an export rate", [tariff.export_per_kwh, *(r.per_kwh for r in tariff.export)], dearest),
        ("a critical peak", [e.per_kwh for e in tariff.critical_peak], _CRITICAL_FACTOR * dearest),
    )
    for name, rates, most in kinds:
        if abs(rate := max(rates, key=abs, default=0.0)) > most:
            yield (
                f"{name} of {rate:g} {tariff.currency} per kWh is very high; if that is in cents, "
                f"write {rate / 100:g}, and otherwise check `currency`"
            )


def _powers_in_watts(site: Site) -> Iterator[Doubt]:
    def doubt(subject: str, key: str, value: float) -> Doubt:
        unit = "Wh" if key.endswith("kwh") else "W"
        text = f"{key} = {value:g} is very large; if that is in {unit}, write {value / 1000:g}"
        return Doubt(subject, text)

    largest_kw = max(_LARGE_KW, _LARGEST_SUPPLY_FACTOR * sum(c.max_kw for c in site.chargers))
    for key in ("import_limit_kw", "export_limit_kw"):
        if (value := getattr(site.general, key) or 0) > largest_kw:
            yield doubt("limits", key, value)
    for battery in site.batteries:
        for key in ("capacity_kwh", "max_charge_kw", "max_discharge_kw"):
            if (value := getattr(battery, key) or 0) > largest_kw:
                yield doubt(f"battery {battery.id}", key, value)
