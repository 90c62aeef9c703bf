"""A column of numbers, whatever marks its decimals and thousands."""

import math
import re
import unicodedata
from collections.abc import Callable

from edge.errors import InputError
from edge.files.hints import Hints

MISSING = {"", "-", "--", "–", "na", "n/a", "#n/a", "n/e", "nan", "null", "none"}
MISSING |= {"unavailable", "unknown"}
_LARGEST = 1e9
# A space or an apostrophe between digits can only group thousands.
_DRESS = re.compile(r"[$€£\"]|^=|(?<!\d)[\s']+|[\s'’]+(?!\d)|[\s'’](?=\d{3}(?!\d))")  # noqa: RUF001
_ACCOUNTANTS_MINUS = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")
_COMMA_GROUPS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_POINT_GROUPS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")

# From a row's index and a cause, the error that names its place.
Fail = Callable[[int, str], InputError]


def parse_numbers(texts: list[str], delimiter: str, hints: Hints, fail: Fail) -> list[float]:
    """NaN where a value is missing."""
    bare = texts
    if re.search(r"[^-\d.,;]|\d-", ";".join(texts)):
        bare = [
            _DRESS.sub("", unicodedata.normalize("NFKC", text)).replace("−", "-") for text in texts
        ]
        bare = [_ACCOUNTANTS_MINUS.sub(r"-\1\2", text) for text in bare]
    if (hints.decimal or _decimal_mark(bare, delimiter, hints, fail)) == "comma":
        bare = [t.replace(".", "") if _POINT_GROUPS.fullmatch(t) else t for t in bare]
        bare = [text.replace(",", ".") for text in bare]
    else:
        bare = [t.replace(",", "") if "," in t and _COMMA_GROUPS.fullmatch(t) else t for t in bare]
    numbers = []
    for row, text in enumerate(bare):
        try:
            number = float(text)
        except ValueError:
            number = math.nan if text.lower() in MISSING else math.inf
        if abs(number) > _LARGEST or "_" in text:
            raise fail(row, f'"{texts[row][:40]}" is not a usable number')
        numbers.append(number)
    return numbers


def _decimal_mark(texts: list[str], delimiter: str, hints: Hints, fail: Fail) -> str:
    commas = [text for text in texts if "," in text]
    points = [text for text in texts if "." in text]
    if not all(map(_COMMA_GROUPS.fullmatch, commas)):
        grouped = [text for text in points if "," not in text and _POINT_GROUPS.fullmatch(text)]
        if grouped and not all(map(_POINT_GROUPS.fullmatch, points)):
            cause = f'"{commas[0]}" has a decimal comma, and other rows have a decimal point'
            raise fail(texts.index(commas[0]), cause)
        return "comma"
    # Beside 987, the mark in 1.234 or 1,234 is as likely to group thousands.
    has_whole = delimiter == ";" and any(text.isdigit() and len(text) == 3 for text in texts)
    if commas and not points:
        if delimiter == ";" and not has_whole:
            return "comma"
        doubtful = commas[0]
    elif points and not commas and has_whole and all(map(_POINT_GROUPS.fullmatch, points)):
        doubtful = points[0]
    else:
        return "point"
    fix = hints.ask("decimal", "point", "comma", otherwise="save it with no thousands marks")
    raise fail(texts.index(doubtful), f'"{doubtful}" may mark decimals or thousands; {fix}')
