"""What in a URDB record bears on a bill, and is missing from the table made from it."""

from collections.abc import Iterator
from typing import Any

from edge.site.period import ALL_YEAR
from edge.tariffs.urdb.record import UrdbRecord
from edge.tariffs.urdb.tiers import DEMAND_PRICES, demand_tiers, energy_tiers, plain

_CHARGES = {
    "mincharge": "a minimum charge",
    "minmonthlycharge": "a minimum monthly charge",
    "annualmincharge": "a minimum yearly charge",
    "demandreactivepowercharge": "a charge for reactive power",
    "coincidentratestructure": "a charge on demand at the grid's peak",
    "fixedchargeeaaddl": "a fixed charge for each further meter",
    "energyattrs": "further terms for energy",
    "demandattrs": "further terms for demand",
    "fixedattrs": "further fixed terms",
}
_PROSE = ("description", "basicinformationcomments", "energycomments", "demandcomments")
# These say what the tariff is and who may have it, or only qualify one of the charges above.
_NO_COST = {
    *("label", "uri", "revisions", "approved", "is_default", "eiaid", "startdate", "enddate"),
    *("supersedes", "supercedes", "sector", "servicetype", "source", "sourceparent"),
    *("peakkwcapacitymin", "peakkwcapacitymax", "peakkwcapacityhistory", "demandunits"),
    *("peakkwhusagemin", "peakkwhusagemax", "peakkwhusagehistory", "latest_update"),
    *("voltageminimum", "voltagemaximum", "voltagecategory", "phasewiring"),
    *("minchargeunits", "coincidentrateunit", "coincidentrateschedule", "demandtoulabels"),
}


def unsupported(record: UrdbRecord, others: dict[str, Any]) -> Iterator[str]:
    yield from _tiers(record)
    yield from _demand_terms(record)
    yield from _export_terms(record)
    if any(record.fueladjustmentsmonthly) and not record.energyratestructure:
        yield "fueladjustmentsmonthly: fuel adjustments with no energy rate to add to"
    for key, value in others.items():
        if not (key in _NO_COST or key in _PROSE or _is_nothing(value)):
            yield f"{key}: {_CHARGES.get(key, 'an unknown field')} ({_short(value)})"


def to_check(record: UrdbRecord, others: dict[str, Any]) -> Iterator[str]:
    """What the record leaves open, or says only in prose."""
    if record.country != "USA":
        yield f"set currency; the country is {record.country}"
    if others.get("servicetype") in ("Energy", "Delivery"):
        yield f"these rates are for {others['servicetype'].lower()} only"
    if (
        record.energyweekdayschedule != record.energyweekendschedule
        or record.demandweekdayschedule != record.demandweekendschedule
    ):
        yield "the URDB lists no holidays; set holidays if they are billed as weekends"
    if any(map(record.ratchet_share, ALL_YEAR)):
        yield (
            "the URDB does not say which charges its ratchet is for; it is put on those for all "
            "hours if there are any, and looks back 11 months unless the file says otherwise"
        )
    if record.dgrules == "Net Metering":
        yield "the URDB lists no non-bypassable charges or true-up; set them in net_metering"
    elif not _sells(record):
        yield "the file gives no export rate, so exports earn nothing"
    yield from (f"{key}: {_short(others[key], 600)}" for key in _PROSE if key in others)


def _tiers(record: UrdbRecord) -> Iterator[str]:
    for key, unit in (
        ("energyratestructure", None),
        ("demandratestructure", record.demandrateunit),
        ("flatdemandstructure", record.flatdemandunit),
    ):
        for number, tiers in enumerate(getattr(record, key), 1):
            place = f"{key}, period {number}"
            if (demand_tiers(tiers, unit) if unit else energy_tiers(tiers)) is None:
                listed = ", ".join(
                    f"{tier.price:g}" + (f" up to {tier.max:g}" if tier.max else "")
                    for tier in tiers
                )
                by = unit or tiers[0].unit or "kWh"
                yield f"{place}: tiers by {by} ({listed}); the first is used throughout"
            if any(tier.sell not in (0, tiers[0].sell) for tier in tiers):
                yield f"{place}: tiers of sell rates; the first is used throughout"


def _demand_terms(record: UrdbRecord) -> Iterator[str]:
    if record.demandwindow not in (0, 15, 30, 60):
        yield f"demandwindow: demand over {record.demandwindow:g} minutes; quarter-hours are used"
    for key, unit in (
        ("demandratestructure", record.demandrateunit),
        ("flatdemandstructure", record.flatdemandunit),
    ):
        for number, (first, *_) in enumerate(getattr(record, key), 1):
            if first.price and plain(unit) not in DEMAND_PRICES:
                yield f"{key}, period {number}: a charge of {first.price:g} per {unit}"
            elif first.price < 0:
                yield f"{key}, period {number}: a credit of {-first.price:g} per kW"


def _export_terms(record: UrdbRecord) -> Iterator[str]:
    if record.dgrules not in ("", "Net Metering", "Net Billing Instantaneous"):
        yield f"dgrules: {record.dgrules}; exports are those at the grid meter, as they happen"
    if record.dgrules == "Net Metering" and _sells(record):
        yield "energyratestructure: sell rates beside net metering; net metering is used"


def _sells(record: UrdbRecord) -> bool:
    return any(tier.sell for tiers in record.energyratestructure for tier in tiers)


def _is_nothing(value: Any) -> bool:
    """Records are often padded with zeros."""
    pending = [value]
    while pending:
        item = pending.pop()
        if isinstance(item, dict | list):
            pending += item.values() if isinstance(item, dict) else item
        elif item:
            return False
    return True


def _short(value: Any, limit: int = 120) -> str:
    text = " ".join(str(value).split())
    return text if len(text) <= limit else f"{text[:limit]}..."
