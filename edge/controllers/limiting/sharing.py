"""Shares the room under nested limits: each charger's minimum first, then the rest by urgency."""

from dataclasses import dataclass
from itertools import groupby
from math import floor, inf

from edge.controllers.limits import Limit

_EPSILON = 1e-9


@dataclass(slots=True, eq=False)
class Claim:
    id: str
    amps: float
    min_amps: float
    per_amp: dict[Limit, float]
    # Lower goes first: `turn` for a minimum, `rank` for more. Equal ranks share alike.
    turn: tuple[float, ...] = ()
    rank: float = 0
    usable_amps: float = inf
    is_running: bool = False
    granted: float = 0
    held_by: Limit | None = None

    def take(self, amps: float, room: dict[Limit, float]) -> None:
        self.granted += amps
        for limit, use in self.per_amp.items():
            room[limit] -= amps * use

    def tightest(self, room: dict[Limit, float]) -> tuple[float, Limit | None]:
        spare = [(room[limit] / use, limit) for limit, use in self.per_amp.items()]
        return min(spare, key=lambda pair: pair[0], default=(self.amps, None))


def share(
    claims: list[Claim], room: dict[Limit, float], doubt: dict[Limit, float] | None = None
) -> None:
    """Sets what each claim is granted, and takes it from `room`. There may be `doubt` more room
    than that, which is reason enough not to stop a car that is running."""
    running = []
    for claim in sorted(claims, key=lambda claim: claim.turn):
        spare, limit = claim.tightest(room)
        if doubt and claim.is_running and spare < claim.min_amps:
            spare, limit = claim.tightest(
                {each: room[each] + doubt[each] for each in claim.per_amp}
            )
        if spare + _EPSILON >= claim.min_amps:
            claim.take(claim.min_amps, room)
            running.append(claim)
        else:
            claim.held_by = limit
    running.sort(key=lambda claim: claim.rank)
    lenders = {claim: claim.amps for claim in running if claim.usable_amps < claim.amps}
    for claim in lenders:
        claim.amps = claim.usable_amps
    for _, equals in groupby(running, key=lambda claim: claim.rank):
        raise_together(list(equals), room)
    # What nobody borrowed goes back.
    for claim, amps in lenders.items():
        claim.amps = amps
    raise_together(list(lenders), room)
    for claim in running:
        # Chargers take tenths of an amp.
        tenths = max(floor(claim.granted * 10 + 1e-6) / 10, claim.min_amps)
        claim.take(tenths - claim.granted, room)
        claim.granted = tenths


def raise_together(rising: list[Claim], room: dict[Limit, float]) -> None:
    """By equal amounts, each until it has what it claims or one of its limits is full."""
    while rising := [claim for claim in rising if claim.amps - claim.granted > _EPSILON]:
        wanted: dict[Limit, float] = {}
        use: dict[Limit, float] = {}
        for claim in rising:
            for limit, per_amp in claim.per_amp.items():
                wanted[limit] = wanted.get(limit, 0) + per_amp * (claim.amps - claim.granted)
                use[limit] = use.get(limit, 0) + per_amp
        scarce = [limit for limit in use if wanted[limit] > room[limit] + _EPSILON]
        rise = min((max(room[limit], 0) / use[limit] for limit in scarce), default=float("inf"))
        for claim in rising:
            claim.take(min(rise, claim.amps - claim.granted), room)
        for claim in rising:
            full = (limit for limit in scarce if limit in claim.per_amp and room[limit] < 1e-6)
            claim.held_by = next(full, None) if claim.amps - claim.granted > _EPSILON else None
        rising = [claim for claim in rising if claim.held_by is None]
