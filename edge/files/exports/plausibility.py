"""Values that cannot be what their unit or name says."""

import re

import numpy as np

from edge.errors import InputError
from edge.files.hints import Hints
from edge.timeline import Floats
from edge.units import PER_KWH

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
