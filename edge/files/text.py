"""Text from a file, however it was encoded or compressed."""

import codecs
import gzip
import io
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edge.errors import InputError

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
ZIP_MARK = b"PK\x03\x04"
_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "ß": "ss"})


def unaccented(text: str) -> str:
    """
    >>> unaccented("prélèvement, køb")
    'prelevement, kob'
    """
    if text.isascii():
        return text
    apart = unicodedata.normalize("NFKD", text.translate(_PLAIN_LETTERS))
    return "".join(letter for letter in apart if not unicodedata.combining(letter))


@contextmanager
def within_memory(path: Path) -> Iterator[None]:
    """A file within every limit may still be too much for a small computer."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{path}: is too large for this computer's memory") from None


def read_text(path: Path, max_bytes: int) -> str:
    return as_text(path, read_bytes(path, max_bytes))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= max_bytes:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: is over the limit of {max_bytes // 1024**2} MB")
    return data


def as_text(path: Path, data: bytes) -> str:
    text = _decode(data).replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text or data.startswith(ZIP_MARK):
        raise InputError(f"{path}: is not a text file; from a spreadsheet, save it as CSV")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if (zero := data.find(b"\0", 0, 2)) >= 0:
        return data.decode("utf-16-le" if zero else "utf-16-be", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="replace")
    # A few stray bytes do not make UTF-8 another encoding.
    stray, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    is_utf8 = data.startswith(codecs.BOM_UTF8) or stray < beyond_ascii / 2
    return text if is_utf8 else data.decode("cp1252", "replace")
