"""Finished stays as a CSV file that a spreadsheet opens rightly."""

import csv
import re
from calendar import month_name
from collections.abc import Iterable
from datetime import datetime
from typing import TextIO

from msgspec.structs import astuple

from edge.storage.sessions import Session

# Without this mark, Excel takes UTF-8 for a Windows code page.
_BYTE_ORDER_MARK = "\ufeff"
_MONTHS = "|".join(f"{name[:3]}|{name}" for name in month_name[1:])
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(rf"[\W\d_]|(true|false)$|({_MONTHS})[ ./-]*\d+$", re.IGNORECASE)


def write_sessions(sessions: Iterable[Session], file: TextIO, decimal_comma: bool = False) -> None:
    """Where the decimal mark is a comma, spreadsheets expect semicolons between the cells."""

    def cell(value: object) -> str:
        if isinstance(value, datetime):
            return f"{value:%Y-%m-%d %H:%M:%S}"  # Spreadsheets know no offsets.
        if isinstance(value, float):
            number = f"{value:.4f}".rstrip("0").removesuffix(".")
            return number.replace(".", ",") if decimal_comma else number
        # A spreadsheet may split at the other separator, and begin a formula after it.
        text = re.sub(r"(?<=[,;\t\r\n])(?=[\s\"]*[=+@-])", "'", str(value or ""))
        return f"'{text}" if _NOT_TEXT.match(text) else text

    file.write(_BYTE_ORDER_MARK)
    writer = csv.writer(file, delimiter=";" if decimal_comma else ",")
    writer.writerow(Session.__struct_fields__)
    writer.writerows(map(cell, astuple(session)) for session in sessions)
