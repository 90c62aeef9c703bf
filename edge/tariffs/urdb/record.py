"""A tariff as the URDB gives it, checked."""

import json
import re
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from edge.errors import InputError
from edge.tariffs.urdb.spelling import in_api_spelling, unwrapped

Amount = Annotated[float, Meta(ge=-1e5, le=1e5)]
# Meant as a fraction, but some records have 80 for 0.8.
Percentage = Annotated[float, Meta(ge=0, le=100)]
PeriodNumber = Annotated[int, Meta(ge=0)]
Twelve = Meta(min_length=12, max_length=12)
Schedule = Annotated[
    list[Annotated[list[PeriodNumber], Meta(min_length=24, max_length=24)]], Twelve
]


class UrdbTier(Struct, forbid_unknown_fields=True):
    rate: Amount = 0.0
    adj: Amount = 0.0
    sell: Amount = 0.0
    max: float | None = None
    unit: str | None = None

    @property
    def price(self) -> float:
        return self.rate + self.adj


# The tiers of each period.
Structure = list[Annotated[list[UrdbTier], Meta(min_length=1)]]


class UrdbRecord(Struct):
    """The fields that are converted."""

    utility: str = ""
    name: str = ""
    country: str = "USA"
    dgrules: str = ""
    energyratestructure: Structure = []
    energyweekdayschedule: Schedule = []
    energyweekendschedule: Schedule = []
    energytoulabels: list[str] = []
    fueladjustmentsmonthly: Annotated[list[Amount], Twelve] = []
    demandratestructure: Structure = []
    demandweekdayschedule: Schedule = []
    demandweekendschedule: Schedule = []
    demandrateunit: str = "kW"
    flatdemandstructure: Structure = []
    flatdemandmonths: Annotated[list[PeriodNumber], Twelve] = []
    flatdemandunit: str = "kW"
    demandwindow: float = 0
    # A ratchet: its share of the peaks, how many months it looks back, and at which of them.
    lookbackpercent: Percentage = 0.0
    lookbackrange: Annotated[int, Meta(ge=0, le=36)] = 0
    lookbackmonths: Annotated[list[bool], Twelve] = []
    # Older records have a share for each month that is billed.
    demandratchetpercentage: Annotated[list[Percentage | None], Twelve] = []
    fixedchargefirstmeter: Amount | None = None
    fixedchargeunits: Literal["$/day", "$/month", "$/year"] = "$/month"
    # Older versions of the API have this instead of the two above.
    fixedmonthlycharge: Amount = 0.0

    def ratchet_share(self, month: int) -> float:
        by_month = self.demandratchetpercentage or [0.0] * 12
        share = self.lookbackpercent or by_month[month - 1] or 0.0
        return share / 100 if share > 1 else share

    def __post_init__(self) -> None:
        for structure, schedule in (
            ("energyratestructure", "energyweekdayschedule"),
            ("energyratestructure", "energyweekendschedule"),
            ("demandratestructure", "demandweekdayschedule"),
            ("demandratestructure", "demandweekendschedule"),
            ("flatdemandstructure", "flatdemandmonths"),
        ):
            periods, rows = len(getattr(self, structure)), getattr(self, schedule)
            if periods and not rows:
                raise ValueError(f"{schedule}: is missing, and {structure} needs it")
            for month, row in enumerate(rows, 1):
                highest = max(row) if isinstance(row, list) else row
                # A schedule of zeros with no structure is how the database says "none".
                if highest >= max(periods, 1):
                    raise ValueError(
                        f"{schedule}, month {month}: {structure} has no period {highest}"
                    )


def parse(text: str, source: str, item: int | None) -> tuple[UrdbRecord, dict[str, Any]]:
    """The record, and the fields that it has no place for. `item` counts from 1."""
    try:
        fields = _chosen(json.loads(text, object_hook=unwrapped), item)
        known = {key: fields.pop(key) for key in UrdbRecord.__struct_fields__ if key in fields}
        record = msgspec.convert(known, UrdbRecord, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: is not JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{source}: lists or objects are nested too deeply") from None
    except (msgspec.ValidationError, ValueError) as error:
        cause = re.sub(r"(.*) - at `\$\.(.*)`", r"\2: \1", str(error)).replace("`", "")
        raise InputError(f"{source}: {cause}") from None
    if not (record.energyratestructure or record.demandratestructure or record.flatdemandstructure):
        raise InputError(
            f"{source}: has no energyratestructure, demandratestructure or flatdemandstructure; "
            "ask the URDB's API for format=json and detail=full"
        )
    return record, fields


def _chosen(document: Any, item: int | None) -> dict[str, Any]:
    if isinstance(document, dict) and "error" in document:
        raise ValueError(f"holds an error from the API, not a tariff: {document['error']!s:.200}")
    items = document.get("items", document) if isinstance(document, dict) else document
    items = items if isinstance(items, list) else [items]
    if not items or not all(isinstance(one, dict) and one for one in items):
        raise ValueError("holds no tariff")
    if (item is None and len(items) > 1) or not 1 <= (item or 1) <= len(items):
        first = enumerate(map(in_api_spelling, items[:8]), 1)
        names = [f"{n}: {one.get('name', 'no name')!s:.60}" for n, one in first]
        listed = "; ".join(names) + ("; and more" if len(items) > len(names) else "")
        raise ValueError(f"choose a tariff with --item, from 1 to {len(items)} ({listed})")
    return in_api_spelling(items[(item or 1) - 1])
