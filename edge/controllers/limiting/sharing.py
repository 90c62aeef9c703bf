"""Shares the room under nested limits: each charger's minimum first, then the rest by urgency."""

from dataclasses import dataclass, field
from itertools import groupby
from math import inf
from typing import NamedTuple

from edge.controllers.limits import ROUNDING, Limit, floor_to_tenths

_EPSILON = 1e-9


class Turn(NamedTuple):
    """A claim's place in the queue for its minimum current. The lowest goes first."""

    may_pause: bool = True
    rank: float = 0
    # Below zero for a car that is paused, so that the longest wait goes first.
    seconds_on: float = 0


@dataclass(slots=True, eq=False)
class Claim:
    id: str
    amps: float
    min_amps: float
    per_amp: dict[Limit, float]
    turn: Turn = field(default_factory=Turn)
    # For more than its minimum, the lower rank goes first. Equal ranks share alike.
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
        """The amps that there is room for, and the limit that sets them."""
        spare = [(room[limit] / use, limit) for limit, use in self.per_amp.items()]
        return min(spare, key=lambda pair: pair[0], default=(self.amps, None))


def share(
    claims: list[Claim], room: dict[Limit, float], possible_extra: dict[Limit, float] | None = None
) -> None:
    """Sets what each claim is granted, and takes it from `room`. A limit may well have its
    `possible_extra` besides, which is reason enough not to stop a car that is running."""
    running = []
    for claim in sorted(claims, key=lambda claim: claim.turn):
        spare, limit = claim.tightest(room)
        if possible_extra and claim.is_running and spare < claim.min_amps:
            spare, limit = claim.tightest(
                {each: room[each] + possible_extra[each] for each in claim.per_amp}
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
        tenths = max(floor_to_tenths(claim.granted), claim.min_amps)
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
        rise = min((max(room[limit], 0) / use[limit] for limit in scarce), default=inf)
        for claim in rising:
            claim.take(min(rise, claim.amps - claim.granted), room)
        for claim in rising:
            full = (limit for limit in scarce if limit in claim.per_amp and room[limit] < ROUNDING)
            claim.held_by = next(full, None) if claim.amps - claim.granted > _EPSILON else None
        rising = [claim for claim in rising if claim.held_by is None]
