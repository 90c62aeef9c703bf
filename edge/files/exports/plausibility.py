"""Values that cannot be what their unit or name says."""

import re
from datetime import tzinfo

import numpy as np

from edge.common.units import PER_KWH
from edge.errors import InputError
from edge.files.exports.choice import OWN_NAMES, SignedChannel
from edge.files.exports.flows import Flows
from edge.files.hints import Hints
from edge.files.table import column_name
from edge.timeline import DAY, HOUR, Floats, stamp

# In dollars or euros. No market's median has stayed above it for more than a few days.
_MOST_PER_KWH = 2
# How many of a currency make a dollar, to the nearest power of ten.
_CURRENCIES = {
    1: "USD EUR GBP CHF AUD NZD CAD SGD $ € £",
    100: "JPY INR ISK HUF RSD RUB PHP TWD THB TRY UAH CZK KES ¥ ₹",
    10_000: "KRW CLP COP IDR VND NGN ARS PKR ₩",
    10: "DKK NOK SEK PLN RON BRL CNY ZAR MXN",
}
_OTHER_CURRENCY = 10
_STANDBY_KW = 0.2
_NIGHT_ENDS, _LEAST_NIGHT_VALUES, _NEARLY_ALL = 4 * HOUR, 4, 0.9


def check_signs(
    flows: Flows, terms: list[SignedChannel], quantity: str, zone: tzinfo, hints: Hints
) -> None:
    channel, values = terms[0].channel, flows.net
    path, fix = channel.table.path, hints.ask("column", "-NAME", otherwise="reverse its sign")
    has_exports = values.min() < 0 or (flows.counterflow is not None and flows.counterflow.any())
    is_net = len(terms) > 1 or channel.role in ("net", "import")
    if hints.side == "gross" and is_net and has_exports:
        raise InputError(
            f"{path}: has exports, so its solar is already subtracted; leave out --pv, or for "
            f"further solar name the columns: {hints.ask('column', 'NAME', otherwise='')}"
        )
    # An inverter draws a little at night, so a dark day may be below zero too.
    if quantity == "pv" and -values.min() > max(2 * values.max(), _STANDBY_KW):
        raise InputError(f'{path}: "{channel.name}" gives solar output as negative; {fix}')
    is_own = column_name(channel.name) in OWN_NAMES[quantity]
    if (
        quantity == "load"
        and not is_own
        and flows.row_seconds <= HOUR
        and _exports_all_night(flows, zone)
    ):
        if len(terms) > 1:
            fix = hints.ask("column", "NAME", otherwise="swap the names")
            fix += " for the import, and --exported for the export" * bool(hints.address)
        right = hints.ask("column", "NAME", otherwise='name it "load_kw"')
        raise InputError(
            f'{path}: by "{channel.name}" the site would export all night; if the directions are '
            f"reversed, {fix}; if they are right, {right}"
        )


def _exports_all_night(flows: Flows, zone: tzinfo) -> bool:
    offset = stamp(flows.starts[0], zone).utcoffset()
    clock = (flows.starts + (offset.total_seconds() if offset else 0)) % DAY
    night = flows.net[clock < _NIGHT_ENDS]
    return len(night) >= _LEAST_NIGHT_VALUES and bool((night < 0).mean() >= _NEARLY_ALL)


def check_price_level(
    source: str, values: Floats, unit: str, currencies: tuple[str, ...], hints: Hints
) -> None:
    """`currencies` are texts that may name the currency, the most trusted first."""
    typical, highest = float(np.median(np.abs(values))), np.abs(values).max()
    if typical * PER_KWH[unit] > _MOST_PER_KWH * _units_per_dollar(currencies):
        verdict = "high"
    elif unit != "per_kwh" and 0 < highest < 1:
        verdict = "low"
    else:
        return
    others = (each for each in reversed(PER_KWH) if each != unit)
    fix = hints.ask("unit", *others, otherwise="put the right unit in the column's name")
    raise InputError(
        f"{source}: prices of about {typical:,.4g} are too {verdict} for the unit {unit}; {fix}"
        + (f", or {hints.ask('unit', unit, otherwise='')} if they are right" * bool(hints.address))
    )


def _units_per_dollar(texts: tuple[str, ...]) -> int:
    for text in texts:
        found = {*re.findall(r"[A-Z]{3}(?![A-Z])|[^\w\s]", text), text.upper()}
        for units, names in _CURRENCIES.items():
            if not found.isdisjoint(names.split()):
                return units
    return _OTHER_CURRENCY
