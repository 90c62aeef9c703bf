"""Where makers are known to depart from each other, by the name in SunSpec's common model."""

from typing import NamedTuple


class Habits(NamedTuple):
    # The roles in which the meters that it relays count the other way than we do.
    reversed_roles: tuple[str, ...] = ()
    # A new power limit takes effect only when it is switched on again.
    needs_limit_restarted: bool = False
    # Reading the power limit does not give what was written.
    has_write_only_limit: bool = False


_HABITS = {
    # Its meters count export as positive, whoever made them.
    "solaredge": Habits(reversed_roles=("grid", "circuit", "load")),
    "fronius": Habits(reversed_roles=("load",), needs_limit_restarted=True),
    "sma": Habits(has_write_only_limit=True),
}


def habits_of(maker: str) -> Habits:
    """
    >>> "grid" in habits_of("SolarEdge ").reversed_roles, habits_of("Smappee") == Habits()
    (True, True)
    """
    return _HABITS.get(next(iter(maker.lower().replace("_", " ").split()), ""), Habits())
