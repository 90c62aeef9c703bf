"""The site file's `[tariff]`."""

from datetime import date, datetime, timedelta, tzinfo
from itertools import combinations
from pathlib import Path
from typing import Annotated, ClassVar, Literal

from msgspec import Meta

from edge.errors import suggest
from edge.messages import Money
from edge.site.charges import (
    BaselineCredit,
    DemandCharge,
    Tier,
    check_one_credit_a_day,
    tiers_by_period,
)
from edge.site.links.api import Api
from edge.site.links.home_assistant import PriceLink
from edge.site.period import Hours, Period
from edge.site.values import NonNegative, Table, time_of_day
from edge.timeline import MINUTE, stamp

# Rates are compared in pairs, so only this many of a list are.
_CHECKED = 300


class EnergyRate(Period, frozen=True, kw_only=True):
    name: str | None = None
    per_kwh: Money


class CriticalPeak(Hours, frozen=True, kw_only=True):
    dates: tuple[date, ...]
    per_kwh: Money


class NetMetering(Table, frozen=True, kw_only=True):
    non_bypassable_per_kwh: NonNegative = 0.0
    # With none, credit never lapses.
    surplus_per_kwh: NonNegative | None = None


class Market(Table, frozen=True, kw_only=True):
    table: ClassVar[str] = "tariff.market"

    # Multiplies the price where it is billed, wherever it came from.
    factor: Annotated[float, Meta(gt=0, le=1e4)] = 1.0
    unit: Literal["per_kwh", "cents_per_kwh", "per_mwh"] = "per_kwh"
    billed: Literal["interval", "hourly_mean"] = "interval"
    delay_minutes: Annotated[float, Meta(ge=-2880, le=1440)] = 0
    # The site's time of day at which all of the next day's prices come.
    published_at: str | None = None
    driver: str | None = None
    file: Path | None = None
    url: str | None = None
    api: Api | None = None
    home_assistant: PriceLink | None = None

    def __post_init__(self) -> None:
        if self.published_at is not None:
            time_of_day(self.published_at)
            if self.delay_minutes:
                raise ValueError("give delay_minutes or published_at, not both")

    @property
    def scale(self) -> float:
        """A feed applies this as it publishes, so whoever reads a file of its prices must too."""
        return (self.api and self.api.scale) or 1.0

    def known_from(self, start: float, zone: tzinfo) -> float:
        """When the price of the interval that starts at `start` comes."""
        if self.published_at is None:
            return start + self.delay_minutes * MINUTE
        eve = stamp(start, zone).date() - timedelta(1)
        return datetime.combine(eve, time_of_day(self.published_at), zone).timestamp()


class ExportMarket(Market, frozen=True, kw_only=True):
    table: ClassVar[str] = "tariff.export_market"


class Tariff(Table, frozen=True, kw_only=True):
    currency: Annotated[str, Meta(max_length=8)] = "USD"
    holidays: Literal["public"] | tuple[date, ...] = ()
    billing_day: Annotated[int, Meta(ge=1, le=31)] = 1
    tax: Annotated[float, Meta(ge=0)] = 0.0
    energy: tuple[EnergyRate, ...] = ()
    tiers: Annotated[tuple[Tier, ...], Meta(max_length=_CHECKED)] = ()
    baseline_credit: Annotated[tuple[BaselineCredit, ...], Meta(max_length=12)] = ()
    critical_peak: tuple[CriticalPeak, ...] = ()
    demand: tuple[DemandCharge, ...] = ()
    market: Market | None = None
    export: tuple[EnergyRate, ...] = ()
    export_per_kwh: Money = 0.0
    export_market_share: Annotated[float, Meta(ge=0, le=2)] = 0.0
    export_market: ExportMarket | None = None
    net_metering: NetMetering | None = None
    fixed_per_day: Money = 0.0
    fixed_per_month: Money = 0.0
    aggregation_per_month: NonNegative = 0.0

    def __post_init__(self) -> None:
        if self.tax >= 1:
            raise ValueError("tax is a share of the charges: write 0.21 for 21 %")
        tiers_by_period(self.tiers)
        check_one_credit_a_day(self.baseline_credit)
        names = [charge.name for charge in self.demand]
        for charge in self.demand:
            for name in charge.ratchet.also if charge.ratchet else ():
                if name not in names:
                    raise ValueError(f'no demand charge is named "{name}"; {suggest(name, names)}')
        if self.export_market_share and not self.market:
            raise ValueError("export_market_share needs a [tariff.market]")
        if self.export_market_share and self.export_market:
            raise ValueError("give export_market_share or a [tariff.export_market], not both")
        exports = self.export, self.export_per_kwh, self.export_market_share, self.export_market
        if self.net_metering and any(exports):
            raise ValueError("net_metering sets what exports earn: give it or export rates")
        for key, rates in (("energy", self.energy), ("export", self.export)):
            for (first, wide), (later, narrow) in combinations(enumerate(rates[:_CHECKED], 1), 2):
                if wide.covers_period(narrow):
                    raise ValueError(
                        f"{key}[{later}] never applies, because {key}[{first}] matches first; "
                        "put the narrower rate first"
                    )

    @property
    def price_file(self) -> Path | None:
        return self.market.file if self.market else None

    @property
    def export_price_file(self) -> Path | None:
        return self.export_market.file if self.export_market else None

    @property
    def is_tiered(self) -> bool:
        return bool(self.tiers or self.baseline_credit)

    @property
    def prices_energy(self) -> bool:
        return bool(self.energy or self.market or self.tiers)

    @property
    def has_steps(self) -> bool:
        return any(charge.steps for charge in self.demand)

    @property
    def has_long_intervals(self) -> bool:
        """Whether any demand is metered over more than a quarter-hour."""
        return any(charge.minutes > 15 for charge in self.demand)

    @property
    def demand_seconds(self) -> int:
        """The shortest interval over which demand is metered."""
        return min((charge.minutes for charge in self.demand), default=15) * MINUTE
