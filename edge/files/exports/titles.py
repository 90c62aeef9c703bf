"""What the rows above a header say about the table: its unit and its time zone."""

import re
from collections.abc import Iterator
from itertools import pairwise

from edge.files.exports.names import words
from edge.files.grid import Rows

UNIT_LABEL = re.compile(
    r"(\w+ )?(units?|uom)|unit of measure(ment)?|unite|unidade?|unita( di misura)?|\w*einheit"
    r"|eenheid|\w*enhe[dt]|yksikko\w*|jednos?tka"
)
ZONE_LABEL = re.compile(r"\W*(time[ _]?zone|tz|zeitzone)\b\W*", re.I)
_UNIT = re.compile(r"\W*[kM]?Wh?\W*|\S{1,4} ?/ ?[kM]Wh", re.I)
_PLAIN_LABEL = re.compile(r"\s*(?:uom|units?|unit of measure(?:ment)?)\s*[:=]?\s+(\S+)\s*", re.I)
_MENTION = re.compile(r"(?:\b[ie]n |[(\[])((?:\S{1,4}/)?[kM]?Wh?)\b(?!/)")


def unit_in(titles: Rows) -> str:
    """Beside or below its label; or else in a phrase such as "Values in kWh"."""
    lines = [" ".join(row) for row in titles]
    plain = [match[1] for match in map(_PLAIN_LABEL.fullmatch, lines) if match]
    labelled = [
        text.strip()
        for label, text in _neighbours(titles)
        if UNIT_LABEL.fullmatch(words(label)) and _UNIT.fullmatch(text.strip())
    ]
    # With a number, it is the unit of a total or of a rating.
    phrases = (line for line in lines if not re.search(r"\d", line))
    mentioned = [unit for line in phrases for unit in _MENTION.findall(line)]
    return " and ".join(sorted({*(plain[:1] or labelled or mentioned)}))


def zone_title(titles: Rows) -> str:
    lines = (" ".join(row).strip() for row in titles)
    return next((line for line in lines if ZONE_LABEL.match(line)), "")


def _neighbours(titles: Rows) -> Iterator[tuple[str, str]]:
    for row in titles:
        yield from pairwise(row)
        yield from (cell.partition(":")[::2] for cell in row)
    for above, below in pairwise(titles):
        yield from zip(above, below, strict=False)
