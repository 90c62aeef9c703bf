"""The itemised bill for a site's meter files, and the choice of meters to aggregate."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import numpy as np

from edge.backtest.markets import read_export_prices, read_prices
from edge.backtest.metered import Metered, metered_seconds
from edge.errors import InputError
from edge.files.reader import Reader
from edge.files.samples import Samples, read_samples
from edge.site.load import load_site
from edge.site.model import Site
from edge.site.tariff import Tariff
from edge.tariffs.aggregation import (
    MAX_FURTHER_METERS,
    Aggregation,
    MeterAccount,
    best_aggregations,
    best_of,
)
from edge.tariffs.bill import monthly_usage
from edge.tariffs.demand import Peaks
from edge.tariffs.rates import Rates
from edge.tariffs.statement import MonthlyBill, itemise
from edge.timeline import Steps, midnight, stamp


@dataclass(frozen=True)
class SiteBill:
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
        if other.tariff.export_market and other.tariff.export_market != site.tariff.export_market:
            raise InputError(f"{path}: may have only the site's own [tariff.export_market]")
        if other.tariff.market and not site.tariff.market:
            raise InputError(f"{path}: may have a [tariff.market] only if the site has one")
    return dict(zip(loads, others or [site] * len(loads), strict=True))


def make_statement(
    site: Site,
    *,
    load: Path,
    pv: Path | None = None,
    prices: Path | None = None,
    export_prices: Path | None = None,
    first: date | None = None,
    end: date | None = None,
    further: Mapping[Path, Site] | None = None,
    reader: Reader | None = None,
) -> SiteBill:
    reader = reader or Reader()
    samples = reader.samples("load", load, "load", site.zone, "gross" if pv else "net")
    metered, rates = Metered(site, samples, first, end, reader), Rates(site)
    steps, market = metered.steps, metered.per_kwh(read_prices(site, prices, reader))
    net_kw = metered.load_kw - metered.power_kw("pv", pv, "pv") if pv else metered.load_kw
    export_market = metered.per_kwh(read_export_prices(site, export_prices, reader))
    earlier_kw = _earlier_peaks(site, samples, pv, first, reader)
    months = itemise(
        rates, steps, net_kw, market, export_market, earlier_kw, metered.counterflow_kw
    )
    accounts = [MeterAccount(str(load), rates, net_kw, export_market)] + [
        MeterAccount(
            str(path), Rates(other), metered.power_kw(str(path), path, "load", "net"), export_market
        )
        for path, other in (further or {}).items()
    ]
    aggregations = best_aggregations(accounts, steps, market) if further else []
    return SiteBill(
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
    notes = [
        f"the prices of [{market.table}] are multiplied by its api.scale of {market.scale:g}"
        for market in (tariff.market, tariff.export_market)
        if market and market.scale != 1
    ]
    if not tariff.prices_energy:
        notes.append("the site's [tariff] has no energy rate or market, so energy costs nothing")
    if any(charge.ratchet for charge in tariff.demand):
        notes.append(
            "the ratchet knows no peak from before the data, so early bills may be too low"
        )
    return notes


def _earlier_peaks(
    site: Site, load: Samples, pv: Path | None, first: date | None, reader: Reader
) -> Peaks:
    """For a ratchet, those that the files have before the first day that is billed. A gap counts
    as nothing."""
    if first is None or not any(charge.ratchet for charge in site.tariff.demand):
        return {}
    if (end := midnight(first, site.zone)) <= load.starts[0]:
        return {}
    steps = Steps.covering(float(load.starts[0]), end, metered_seconds(load))
    net_kw = load.over(steps)
    if pv:
        net_kw -= read_samples(pv, "pv", site.zone, reader.hints("pv")).over(steps)
    return {
        (demand.window.charge, demand.window.month): demand.metered_kw
        for usage in monthly_usage(
            Rates(site), steps, np.nan_to_num(net_kw), counterflow_kw=load.counterflow_over(steps)
        )
        for demand in usage.demands
    }


def _true_up_notes(site: Site, months: int) -> list[str]:
    terms = site.tariff.net_metering
    if terms and terms.surplus_per_kwh is not None and months % 12:
        return [f"net metering is settled in the last month, after {months % 12} of 12 months"]
    return []
