"""The charges of a `[tariff]` that hang on a whole billing month: tiers and demand."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta

from edge.messages import Money
from edge.site.period import ALL_YEAR, Month, Period
from edge.site.values import NonNegative, Positive, Table

Kwh = Annotated[float, Meta(gt=0, le=1e9)]
Months = Annotated[tuple[Month, ...], Meta(min_length=1)]
_FEW = Meta(max_length=30)


class Tier(Period, frozen=True, kw_only=True):
    """Adds to the energy rate, from the limit of the tier before it up to its own."""

    up_to_kwh: Kwh | None = None
    up_to_kwh_per_day: Kwh | None = None
    per_kwh: Money

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.up_to_kwh and self.up_to_kwh_per_day:
            raise ValueError("give up_to_kwh or up_to_kwh_per_day, not both")

    @property
    def limit(self) -> float | None:
        return self.up_to_kwh or self.up_to_kwh_per_day


class BaselineCredit(Table, frozen=True, kw_only=True):
    months: Months = ALL_YEAR
    season: str | None = None
    kwh_per_day: Kwh
    per_kwh: NonNegative

    @property
    def period(self) -> Period:
        return Period(months=self.months, season=self.season)


class DemandTier(Table, frozen=True, kw_only=True):
    up_to_kw: Positive | None = None
    per_kw: Money


class CapacityStep(Table, frozen=True, kw_only=True):
    up_to_kw: Positive | None = None
    per_month: NonNegative


class Ratchet(Table, frozen=True, kw_only=True):
    share: Annotated[float, Meta(gt=0, le=1)]
    months: Annotated[int, Meta(ge=1, le=36)] = 11
    # Only the peaks of these months count.
    set_in: Months = ALL_YEAR
    # The names of further charges whose peaks count.
    also: tuple[str, ...] = ()


class DemandCharge(Period, frozen=True, kw_only=True):
    name: str = "demand"
    per_kw: NonNegative | None = None
    per_kw_per_day: NonNegative | None = None
    tiers: Annotated[tuple[DemandTier, ...], _FEW] = ()
    steps: Annotated[tuple[CapacityStep, ...], _FEW] = ()
    minutes: Literal[15, 30, 60] = 15
    # The demand is the mean of the peaks of this many different days.
    peaks: Annotated[int, Meta(ge=1, le=31)] = 1
    least_kw: NonNegative = 0.0
    ratchet: Ratchet | None = None
    # Further periods that share this charge's one peak.
    also: tuple[Period, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.per_kw is None and self.per_kw_per_day is None and not (self.steps or self.tiers):
            raise ValueError('"per_kw" is missing; give it, per_kw_per_day, tiers or steps')
        _check_limits("tiers", "up_to_kw", [tier.up_to_kw for tier in self.tiers])
        _check_limits("steps", "up_to_kw", [step.up_to_kw for step in self.steps])
        if self.steps and self.steps[-1].up_to_kw:
            raise ValueError("the last of the steps is for any higher demand: give it no up_to_kw")
        if any(later.per_month < step.per_month for step, later in pairwise(self.steps)):
            raise ValueError(
                "a step's per_month is its whole sum, so it cannot be less than the last"
            )
        if any((self.per_kw or 0) + tier.per_kw < 0 for tier in self.tiers):
            raise ValueError("tiers add to per_kw, and must not bring it below zero")

    @property
    def has_plain_peak(self) -> bool:
        """Whether it is billed on the month's one highest interval and nothing else."""
        return self.peaks == 1 and not (self.least_kw or self.ratchet or self.steps or self.tiers)


def tiers_by_period(tiers: Sequence[Tier]) -> dict[Period, list[Tier]]:
    """Tiers with the same months, season, days and hours follow on from one another."""
    groups: dict[Period, list[Tier]] = {}
    for tier in tiers:
        period = Period(months=tier.months, season=tier.season, days=tier.days, hours=tier.hours)
        groups.setdefault(period, []).append(tier)
    for group in groups.values():
        _check_limits("tiers", "up_to_kwh", [tier.limit for tier in group])
        if group[0].limit is None and len(groups) > 1:
            raise ValueError(
                "a tier with no limit needs one before it with the same months, season, days "
                "and hours"
            )
        if len({bool(tier.up_to_kwh) for tier in group if tier.limit}) > 1:
            raise ValueError("give all of the tiers up_to_kwh, or all up_to_kwh_per_day")
    return groups


def check_one_credit_a_day(credits: Sequence[BaselineCredit]) -> None:
    periods = [credit.period for credit in credits]
    for day in (date(2024, 1, 1) + timedelta(n) for n in range(366)):  # a leap year
        if sum(period.covers_day(day, is_holiday=False) for period in periods) > 1:
            raise ValueError(
                f"baseline_credit has several entries for day {day.day} of month {day.month}; "
                "give each its own months or season"
            )


def _check_limits(key: str, limit_key: str, limits: list[float | None]) -> None:
    for limit, later in pairwise(limits):
        if limit is None:
            raise ValueError(f"only the last of the {key} may go without {limit_key}")
        if later is not None and later <= limit:
            raise ValueError(f"{limit_key} must rise from each of the {key} to the next")
