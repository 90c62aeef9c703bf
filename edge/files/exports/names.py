"""What the names of columns mean, and what publishers leave unsaid."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

TIME = re.compile(
    r"time|date|datum|zeit|tijd|fecha|heure|last changed|last updated"
    r"|\b(start|begin\w*|from|end|ending|period|interval|mtu|utc|day|hour|von|d[ée]but|epoch)\b"
)
START = re.compile(r"\b(start\w*|begin\w*|from|von|van|d[ée]but)\b")
END = re.compile(r"\b(end|ends|ending|ende|endtime|to|until|bis|tot|fin|he)\b")
COUNTER = re.compile(r"counter|cumulative|lifetime|register|meter reading|z.{1,2}hlerstand")
# In order: a name has the first role that it matches.
_ROLES = {
    "price": r"price|\b(rrp|lmp|rate)\b|preis|prix|prijs|precio",
    "other": r"cost|amount|kvar|radiation|irradian|\b(kva|volt\w*|amps|battery|powerwall)\b"
    r"|\b(totaldemand|gas|therms?|ccf|m[23²³]|kwh kwp|kw kwp)\b",
    "net": r"\bnet\b|^grid( power)?( [km]?w)?$",
    "export": r"export|received|to grid|einspeis|teruglever|injection",
    "import": r"import|delivered|from grid|bezug|soutirage",
    "ev": r"\b(ev|vehicle|charging|charger)\b",
    "load": r"consum|usage|\b(load|home|demand|used)\b|verbrauch|verbruik|consomm",
    "pv": r"produc|solar|\bpv\b|generat|yield|erzeug|ertrag",
}
_RANGE = re.compile(r"\s+(?:-|–|to|bis)\s+(?=.*:)|(?<=^\d\d:\d\d)-(?=\d\d:\d\d$)")
_MARKET_ZONES = {"cet": "Europe/Brussels", "eet": "Europe/Athens", "wet": "Europe/Lisbon"}


@dataclass(frozen=True)
class Publisher:
    name: str = ""
    dates: str | None = None
    stamps: str | None = None
    zone: tzinfo | None = None
    price_unit: str | None = None
    # Rows are changes of state, each of which holds until the next.
    has_states: bool = False
    # "Consumption" and "generation" are what crosses the utility's meter.
    is_grid_meter: bool = False


_NEM_TIME = timezone(timedelta(hours=10))
# By the columns that give each away.
_PUBLISHERS = {
    ("settlementdate", "rrp"): Publisher("AEMO", "dmy", "end", _NEM_TIME, "per_mwh"),
    ("millis utc", "price"): Publisher("ComEd", None, "end", None, "cents_per_kwh"),
    ("entity id", "state"): Publisher("Home Assistant", stamps="start", has_states=True),
    ("meter number", "start time", "duration"): Publisher("SDG&E", "mdy", is_grid_meter=True),
    ("type", "date", "start time", "end time"): Publisher("Green Button", "mdy"),
    ("energy delivered time period",): Publisher("SCE"),
    ("mtu",): Publisher("ENTSO-E", "dmy"),
}


def publisher_of(header: list[str]) -> Publisher:
    names = {re.sub(r"\(.*|[^a-z(]", "", name.lower()) for name in header}
    for marks, publisher in _PUBLISHERS.items():
        if all(mark.replace(" ", "") in names for mark in marks):
            return publisher
    return Publisher()


def words(name: str) -> str:
    """
    >>> words("intervalStart_Energy (kWh)")
    'interval start energy kwh'
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:200])
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def role_of(name: str, publisher: Publisher) -> str:
    text = words(name)
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, text)), "")
    return {"load": "import", "pv": "export"}.get(role, role) if publisher.is_grid_meter else role


def zone_in(name: str) -> tzinfo | None:
    for key in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+)+", name[:200]):
        with suppress(KeyError, ValueError, OSError):  # "Date/Time" is no zone
            return ZoneInfo(key)
    if offsets := offsets_in(name):
        return timezone(offsets[0])
    parts = words(name).split()
    if "utc" in parts or "gmt" in parts:
        return UTC
    return next((ZoneInfo(_MARKET_ZONES[part]) for part in parts if part in _MARKET_ZONES), None)


def offsets_in(text: str) -> list[timedelta]:
    found = re.findall(r"(?:utc|gmt) ?([-+])([01]?\d)(?::?([0-5]\d))?", text.lower())
    return [int(f"{sign}1") * timedelta(hours=int(h), minutes=int(m or 0)) for sign, h, m in found]


def cut_range(text: str) -> list[str]:
    """
    >>> cut_range("2024-05-22 00:00 to 2024-05-22 00:15")
    ['2024-05-22 00:00', '2024-05-22 00:15']
    """
    parts = _RANGE.split(text[:100], 1)
    return parts if ":" in parts[0] else [text]
