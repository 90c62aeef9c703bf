"""Reads ENTSO-E's XML: a publication of prices, or an acknowledgement that says why not."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from math import isfinite
from typing import NamedTuple, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from edge.errors import LinkError
from edge.timeline import MINUTE

_DAY_AHEAD, _VARIABLE_BLOCKS = "A01", "A03"
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_MINUTES = {"PT15M": 15, "PT30M": 30, "PT60M": 60, "PT1H": 60}


class PricePoint(NamedTuple):
    start: float
    minutes: int
    per_mwh: float
    currency: str
    # Which auction of the day it is from.
    sequence: int


def read_points(body: bytes, since: float, until: float) -> list[PricePoint]:
    """The day-ahead prices that overlap a span, of every auction and resolution given."""
    root = _parse(body)
    if root.tag != "Publication_MarketDocument":
        raise LinkError(f"ENTSO-E: {_reason(root) or 'the reply is not a document of prices'}")
    points: list[PricePoint] = []
    has_bad_period = False
    for series in root.iterfind("TimeSeries"):
        # Intraday auctions come in the same document.
        if _text(series, "contract_MarketAgreement.type") in ("", _DAY_AHEAD):
            for period in series.iterfind("Period"):
                try:
                    points += list(_points(series, period, since, until))
                except (ValueError, KeyError, OverflowError):
                    has_bad_period = True
    if has_bad_period and not points:
        raise LinkError("ENTSO-E sent a period of prices that cannot be read")
    return points


def explain(body: bytes) -> str | None:
    with suppress(LinkError):
        return _reason(_parse(body))
    return None


def _points(series: Element, period: Element, since: float, until: float) -> Iterator[PricePoint]:
    if _text(series, "price_Measure_Unit.name").upper() not in ("", "MWH"):
        raise LinkError("ENTSO-E sent prices that are not per MWh")
    minutes, currency = _MINUTES[_text(period, "resolution")], _text(series, "currency_Unit.name")
    sequence = int(_text(series, _SEQUENCE) or 1)
    first, end = (
        int(datetime.fromisoformat(_text(period, f"timeInterval/{edge}")).timestamp())
        for edge in ("start", "end")
    )
    seconds = minutes * MINUTE
    given = sorted(
        (first + (int(_text(point, "position")) - 1) * seconds, float(_text(point, "price.amount")))
        for point in period.iterfind("Point")
    )
    # In variable blocks a price holds until the next; otherwise an omitted position is a gap.
    holds = _text(series, "curveType") == _VARIABLE_BLOCKS
    block_ends = [*(start for start, _ in given[1:]), end]
    for (start, per_mwh), block_end in zip(given, block_ends, strict=False):
        stop = min(block_end if holds else start + seconds, end, int(until))
        skipped = max(0, int(since - start) // seconds) * seconds
        if start >= first and isfinite(per_mwh):
            for moment in range(start + skipped, stop, seconds):
                yield PricePoint(moment, minutes, per_mwh, currency or "EUR", sequence)


def _parse(body: bytes) -> Element:
    """Tags lose their namespace, which changes with each version of the schema."""

    def refuse(*_: object) -> NoReturn:
        raise LinkError(
            "ENTSO-E's reply has a DOCTYPE, which could declare entities; it is refused"
        )

    tree, parser = TreeBuilder(), expat.ParserCreate(namespace_separator=" ")
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = lambda tag, _: tree.start(tag.rpartition(" ")[2], {})
    parser.EndElementHandler = lambda tag: tree.end(tag.rpartition(" ")[2])
    parser.CharacterDataHandler = tree.data
    try:
        parser.Parse(body.lstrip(), True)
    except (expat.ExpatError, ValueError, LookupError):
        raise LinkError("ENTSO-E's reply is not XML") from None
    return tree.close()


def _reason(root: Element) -> str | None:
    return _text(root, "Reason/text") or None


def _text(element: Element, path: str) -> str:
    return " ".join(element.findtext(path, "").split())
