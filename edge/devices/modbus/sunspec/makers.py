"""Where makers are known to depart from each other, by the name in SunSpec's common model."""

from typing import NamedTuple


class Quirks(NamedTuple):
    # The roles in which the meters that it relays count the other way than we do.
    reversed_roles: tuple[str, ...] = ()
    # A new power limit takes effect only when it is switched on again.
    needs_limit_restarted: bool = False
    # Reading the power limit does not give what was written.
    has_write_only_limit: bool = False


_QUIRKS = {
    # Its meters count export as positive, whoever made them.
    "solaredge": Quirks(reversed_roles=("grid", "circuit", "load")),
    "fronius": Quirks(reversed_roles=("load",), needs_limit_restarted=True),
    "sma": Quirks(has_write_only_limit=True),
}


def quirks_of(maker: str) -> Quirks:
    """
    >>> "grid" in quirks_of("SolarEdge ").reversed_roles, quirks_of("Smappee") == Quirks()
    (True, True)
    """
    return _QUIRKS.get(next(iter(maker.lower().replace("_", " ").split()), ""), Quirks())
