"""The numbers of a series, and their unit."""

import re

import numpy as np

from edge.errors import InputError
from edge.files.exports import units
from edge.files.exports.channel import Channel
from edge.files.hints import Hints
from edge.files.table import column_name
from edge.timeline import Floats

_THOUSANDS = re.compile(r"-?[1-9]\d?\.\d{3}")


def values_and_unit(channel: Channel, quantity: str, hints: Hints) -> tuple[Floats, str | None]:
    table, values = channel.table, channel.numbers
    if hints.unit and hints.unit not in (choices := units.OF_QUANTITY.get(quantity, {})):
        cause = f"--unit {hints.unit} is not a unit of {quantity}; choose from: "
        raise InputError(f"{table.path}: {cause}{', '.join(choices) or 'none'}")
    unit = hints.unit or units.stated_unit(channel, quantity)
    if unit in ("W", "Wh") and not hints.decimal:
        _check_points(channel, hints)
    if quantity != "price":
        values = _without_marks(values)
    is_own_power = column_name(channel.name) in ("load", "pv", "solar", "ev")
    return values, unit or ("kW" if is_own_power and quantity in units.POWERS else None)


def _check_points(channel: Channel, hints: Hints) -> None:
    """Watts are seldom given to three decimals, and a few of them would be too little."""
    dotted = (text for text in channel.table.texts(channel.column) if "." in text)
    first = next(dotted, None)
    if first and _THOUSANDS.fullmatch(first) and all(map(_THOUSANDS.fullmatch, dotted)):
        fix = hints.ask("decimal", "point", "comma", otherwise="save it with no thousands marks")
        cause = f'{channel.column} "{first}" may mark decimals or thousands'
        raise InputError(f"{channel.table.path}: {cause}; {fix}")


def _without_marks(values: Floats) -> Floats:
    """Loggers write -9999 or the like for a missing value."""
    is_mark = np.isin(values, (-999, -9999, -99999))
    largest = np.abs(np.nan_to_num(values[~is_mark])).max(initial=0)
    return np.where(is_mark & (values < -2 * largest), np.nan, values)
