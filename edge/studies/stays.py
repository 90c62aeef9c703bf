"""A backtest's file of stays, read with no site to say which chargers there are."""

from datetime import tzinfo
from pathlib import Path

from edge.files.reader import Reader
from edge.files.stays.reading import RecordedStay
from edge.files.table import NoHeader, read_table

# For a portal's file, whose stations are laid on as many of these as they need.
_SPARE_CHARGERS = [f"bay-{number}" for number in range(1, 1001)]


def read_stays(path: Path, zone: tzinfo, reader: Reader) -> list[RecordedStay]:
    if stays := stays_in(path, zone, reader, "sessions"):
        return stays
    return reader.stays("sessions", path, _SPARE_CHARGERS, zone)


def stays_in(path: Path, zone: tzinfo, reader: Reader, address: str) -> list[RecordedStay]:
    """Empty if the file is not one of stays."""
    if stays := reader.acn_stays(path, None):
        return stays
    try:
        table = read_table(path, lambda header: {"charger", "arrival"} <= set(header), "stays")
    except NoHeader:
        return []
    return reader.stays(address, path, sorted(set(table.texts("charger"))), zone)
