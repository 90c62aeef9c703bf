"""The unit of a series, from its name, a column of units, a title or a flag."""

import re

from edge.common.units import KG_PER_KWH, KW, KWH, PER_KWH
from edge.errors import InputError
from edge.files.exports.channel import Channel
from edge.files.exports.names import words

# The quantities that are power, which a file may also give as energy.
POWERS = ("load", "pv", "ev")
_ELECTRIC = KW | KWH
OF_QUANTITY = {"price": PER_KWH, "emissions": KG_PER_KWH} | dict.fromkeys(POWERS, _ELECTRIC)
# Applied in order, so that "kilo watt hours" and "k Wh" both end as "kwh".
_SPELLINGS = {
    r"watts?(?= ?h|\b)": "w",
    r"w ?(hours?|hrs?|h)\b": "wh",
    r"\b(kilo|k) ?(?=wh?\b)": "k",
    r"\b(mega|m) ?(?=wh?\b)": "m",
}
_CENTS = re.compile(r"\b(ct|cts|cents?|pence|ore|snt)\b|\b(c|p|rp)\b.*kwh")


def stated_unit(channel: Channel, quantity: str) -> str | None:
    texts = [" and ".join(sorted(channel.suffixes)), channel.name, channel.unit_text]
    if quantity == "price":
        found = next(filter(None, map(_price_unit, texts[1:])), None)
        return found or channel.publisher.price_unit
    if quantity == "emissions":
        return next(filter(None, map(_emissions_unit, texts[1:])), None)
    if quantity not in OF_QUANTITY:
        return None
    for text in texts:
        if re.search(r"\bmWh?\b", text):
            return None  # milliwatts, or megawatts misspelt
        if len(units := electric_units(text)) > 1:
            fix = channel.table.hints.ask("unit", *units, otherwise="keep one of them")
            cause = f'"{channel.name}" mixes {" and ".join(units)}'
            raise InputError(f"{channel.table.path}: {cause}; if all rows have one unit, {fix}")
        if units:
            return units[0]
    if channel.unit_text:
        cause = f'"{channel.name}" is in {channel.unit_text[:40]}, not in W, kW, Wh or kWh'
        raise InputError(f"{channel.table.path}: {cause}")
    return channel.publisher.unit


def electric_units(text: str) -> list[str]:
    spelled = _spelled(text).split()
    return [unit for unit in _ELECTRIC if unit.lower() in spelled]


def _spelled(text: str) -> str:
    """
    >>> _spelled("Kilowatt-hours, k Wh, mega watts, Watthours")
    'kwh kwh mw wh'
    """
    text = words(text.replace("¢", " cents "))
    for spelling, short in _SPELLINGS.items():
        text = re.sub(spelling, short, text)
    return text


def _price_unit(text: str) -> str | None:
    text = _spelled(text)
    if "mwh" in text:
        return "per_mwh"
    if _CENTS.search(text):
        return "cents_per_kwh"
    return "per_kwh" if "kwh" in text else None


def _emissions_unit(text: str) -> str | None:
    text = _spelled(text)
    if re.search(r"\blbs?\b.*mwh", text):
        return "lb_per_mwh"
    if re.search(r"\bkg.*mwh", text):
        return "kg_per_mwh"
    return "g_per_kwh" if re.search(r"\bg(co.*)?\b.*kwh", text) else None
