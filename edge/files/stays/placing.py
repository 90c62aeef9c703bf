"""Lays the stays at a portal's stations on the chargers of a site."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

from edge.errors import InputError

if TYPE_CHECKING:
    from edge.files.stays.reading import RecordedStay


def placed(
    stays: "list[RecordedStay]",
    chargers: Sequence[str],
    fail: "Callable[[RecordedStay, str], InputError]",
) -> "tuple[list[RecordedStay], str]":
    """A station keeps the charger of its name or gets a spare one; else a car takes any free.

    The stays are in order of arrival. The text says how they were placed.
    """
    stations = sorted({stay.charger for stay in stays} - {""})
    by_name = {charger.lower(): charger for charger in chargers}
    homes = {name: by_name[name.lower()] for name in stations if name.lower() in by_name}
    spare = [charger for charger in chargers if charger not in homes.values()]
    homes |= dict(zip([name for name in stations if name not in homes], spare, strict=False))
    free_at, result, moved = dict.fromkeys(chargers, 0.0), [], 0
    for stay in stays:
        home = [homes[stay.charger]] if stay.charger in homes else []
        free = (each for each in chain(home, reversed(chargers)) if free_at[each] <= stay.arrival)
        if (charger := next(free, None)) is None:
            cause = f"finds all {len(chargers)} of the site's chargers taken"
            cause = cause if chargers else "needs a charger, and the site file has no [[chargers]]"
            raise fail(stay, cause + f"; the file has {len(stations)} stations" * bool(stations))
        free_at[charger], moved = stay.departure, moved + (charger not in home)
        result.append(replace(stay, charger=charger))
    used = len({stay.charger for stay in result})
    how = (
        f"{_counted(len(stations), 'station')} " * bool(stations)
        + f"on {_counted(used, 'charger')}"
    )
    return result, how + f", {moved} stays at whichever was free" * bool(moved and stations)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
