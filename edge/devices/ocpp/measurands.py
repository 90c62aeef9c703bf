"""Has a station sample what the gateway needs, beside what its installer chose."""

from collections.abc import Awaitable, Callable

from edge.devices.ocpp.sampled_values import CURRENT, ENERGY, POWER, SOC, measurand_of

_WANTED = (ENERGY, POWER, CURRENT, SOC)
# For a charger whose list may be only so long.
_MOST_NEEDED_FIRST = (CURRENT, ENERGY, POWER)


async def add_measurands(present: list[str], put: Callable[[list[str]], Awaitable[bool]]) -> None:
    """A charger refuses the whole list for one measurand that it lacks, most often the SoC."""
    sampled = {measurand_of(name)[0] for name in present}
    missing = [name for name in _WANTED if name not in sampled]
    if not missing or await put(present + missing):
        return
    needed = [name for name in missing if name != SOC]
    if not needed or (needed != missing and await put(present + needed)):
        return
    for name in _MOST_NEEDED_FIRST:
        if name in needed and len(needed) > 1 and await put([*present, name]):
            present = [*present, name]
