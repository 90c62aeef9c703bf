"""The itemised bill for a site's meter files, and the choice of meters to aggregate."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from edge.backtest.metered import Metered
from edge.errors import InputError
from edge.files.reader import Reader
from edge.site.load import load_site
from edge.site.model import Site
from edge.site.tariff import Tariff
from edge.tariffs.aggregation import (
    MAX_FURTHER_METERS,
    Account,
    Aggregation,
    best_aggregations,
    best_of,
)
from edge.tariffs.rates import Rates
from edge.tariffs.statement import MonthlyBill, itemise
from edge.timeline import stamp


@dataclass(frozen=True)
class Statement:
    """The totals and months are those of the site's own meter, not aggregated."""

    currency: str
    start: datetime
    end: datetime
    import_kwh: float
    export_kwh: float
    total: float
    months: list[MonthlyBill]
    aggregations: list[Aggregation]
    best_aggregation: Aggregation | None
    notes: list[str]


def further_meters(
    site: Site, load: Path, loads: list[Path], sites: list[Path]
) -> dict[Path, Site]:
    """Each further meter's load file, and the site whose tariff it is on."""
    if len(loads) > MAX_FURTHER_METERS:
        raise InputError(f"--aggregate takes at most {MAX_FURTHER_METERS} meters, not {len(loads)}")
    if sites and len(sites) != len(loads):
        raise InputError("give one --aggregate-site for each --aggregate, or none")
    places = [path.absolute() for path in (load, *loads)]
    for path in loads:
        if places.count(path.absolute()) > 1:
            raise InputError(f"{path}: is given twice, and a meter can count only once")
    others = [load_site(path) for path in sites]
    for path, other in zip(sites, others, strict=True):
        if (other.zone, other.tariff.currency) != (site.zone, site.tariff.currency):
            raise InputError(f"{path}: its timezone and currency must be those of the site")
        if other.tariff.market and not site.tariff.market:
            raise InputError(f"{path}: may have a [tariff.market] only if the site has one")
    return dict(zip(loads, others or [site] * len(loads), strict=True))


def make_statement(
    site: Site,
    *,
    load: Path,
    pv: Path | None = None,
    prices: Path | None = None,
    first: date | None = None,
    end: date | None = None,
    further: Mapping[Path, Site] | None = None,
    reader: Reader | None = None,
) -> Statement:
    reader = reader or Reader()
    samples = reader.samples("load", load, "load", site.zone, "gross" if pv else "net")
    metered, rates = Metered(site, samples, first, end, reader), Rates(site)
    steps, market = metered.steps, metered.market_per_kwh(prices)
    net_kw = metered.load_kw - metered.power_kw("pv", pv, "pv") if pv else metered.load_kw
    months = itemise(rates, steps, net_kw, market)
    accounts = [Account(str(load), rates, net_kw)] + [
        Account(str(path), Rates(other), metered.power_kw(str(path), path, "load", "net"))
        for path, other in (further or {}).items()
    ]
    aggregations = best_aggregations(accounts, steps, market) if further else []
    return Statement(
        currency=site.tariff.currency,
        start=stamp(steps.start, site.zone),
        end=stamp(steps.end, site.zone),
        import_kwh=sum(month.import_kwh for month in months),
        export_kwh=sum(month.export_kwh for month in months),
        total=sum(month.total for month in months),
        months=months,
        aggregations=aggregations,
        best_aggregation=best_of(aggregations) if aggregations else None,
        notes=[*metered.notes, *tariff_notes(site.tariff), *_true_up_notes(site, len(months))],
    )


def tariff_notes(tariff: Tariff) -> list[str]:
    if not (tariff.energy or tariff.market):
        return ["the site's [tariff] has no energy rate or market, so energy costs nothing"]
    return []


def _true_up_notes(site: Site, months: int) -> list[str]:
    terms = site.tariff.net_metering
    if terms and terms.surplus_per_kwh is not None and months % 12:
        return [f"net metering is settled in the last month, after {months % 12} of 12 months"]
    return []
