"""All that crosses a fleet's broker: prices one way, and each site's total power the other."""

from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from edge.errors import Refusal
from edge.messages import Power, Time
from edge.timeline import HOUR, Steps

STEP_SECONDS = 900
MAX_STEPS = 72 * HOUR // STEP_SECONDS + 1
MAX_PAYLOAD_BYTES = 32 * 1024
MAX_KW = 1e6

_PROFILE = Meta(min_length=1, max_length=MAX_STEPS)
Profile = Annotated[tuple[Power, ...], _PROFILE]
Demand = Annotated[tuple[Annotated[float, Meta(ge=0, le=MAX_KW)], ...], _PROFILE]
Count = Annotated[int, Meta(ge=0, le=100_000)]


class FleetMessage(Struct, frozen=True, omit_defaults=True, tag_field="kind", tag=str.lower):
    # The start of the negotiation, which is also its name.
    time: Time
    round: Count


class Open(FleetMessage, frozen=True):
    """Begins a negotiation, over so many quarter-hours from the one that holds `time`."""

    steps: Annotated[int, Meta(ge=1, le=MAX_STEPS)]
    wants_baseline: bool = False

    @property
    def horizon(self) -> Steps:
        start = int(self.time.timestamp()) // STEP_SECONDS * STEP_SECONDS
        return Steps(start, STEP_SECONDS, self.steps)


class PriceRound(FleetMessage, frozen=True, tag="prices"):
    """A round of ADMM. The cars reweigh whenever the stage changes."""

    per_kwh: Annotated[tuple[Annotated[float, Meta(ge=-1e15, le=1e15)], ...], _PROFILE]
    rho: Annotated[float, Meta(ge=1e-15, le=1e15)] = msgspec.field(name="stiffness")
    stage: Count = 0


class Turn(FleetMessage, frozen=True):
    """A site's turn in the game: what the others leave of the baseline and of the ceiling."""

    target_kw: Profile
    room_kw: Profile


class Close(FleetMessage, frozen=True):
    """The site is to follow the profile that it gave in `round`."""

    valid_seconds: Annotated[float, Meta(gt=0, le=4 * HOUR)]


class Answer(FleetMessage, frozen=True):
    power_kw: Demand
    is_settled: bool = False
    baseline_kw: Demand | None = None


Call = Open | PriceRound | Turn | Close
_CALLS: msgspec.json.Decoder[Call] = msgspec.json.Decoder(Call)
_ANSWERS = msgspec.json.Decoder(Answer)
T = TypeVar("T")


def call_topic(fleet: str, site: str) -> str:
    return f"tidewatt/{site}/fleet/{fleet}/call"


def answer_topic(fleet: str, site: str) -> str:
    return f"tidewatt/{site}/fleet/{fleet}/answer"


def read_call(payload: bytes) -> Call:
    return _read(_CALLS, payload)


def read_answer(payload: bytes) -> Answer:
    return _read(_ANSWERS, payload)


def check_lengths(steps: Steps, *profiles: tuple[float, ...] | None) -> None:
    if any(profile is not None and len(profile) != steps.count for profile in profiles):
        raise Refusal("malformed", f"the negotiation has {steps.count} steps")


def _read(decoder: msgspec.json.Decoder[T], payload: bytes) -> T:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise Refusal("oversized", f"{len(payload)} bytes is over {MAX_PAYLOAD_BYTES}")
    try:
        return decoder.decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise Refusal("malformed", str(error)[:200]) from None
