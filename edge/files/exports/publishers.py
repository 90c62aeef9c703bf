"""What the publishers of well-known layouts leave unsaid."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo

from edge.files.exports.names import words


@dataclass(frozen=True)
class Publisher:
    name: str = ""
    dates: str | None = None
    stamps: str | None = None
    zone: tzinfo | None = None
    price_unit: str | None = None
    unit: str | None = None
    # Rows are changes of state, each of which holds until the next.
    has_states: bool = False
    # "Consumption" and "generation" are what crosses the utility's meter.
    is_grid_meter: bool = False


_NEM_TIME = timezone(timedelta(hours=10))
# By the columns that give each away. "time of day" stands for a column for each.
_PUBLISHERS = {
    ("settlementdate", "rrp"): Publisher("AEMO", "dmy", "end", _NEM_TIME, "per_mwh"),
    ("millis utc", "price"): Publisher("ComEd", None, "end", None, "cents_per_kwh"),
    ("entity id", "state"): Publisher("Home Assistant", stamps="start", has_states=True),
    ("meter number", "start time", "duration"): Publisher("SDG&E", "mdy", is_grid_meter=True),
    ("type", "date", "start time", "end time"): Publisher("Green Button", "mdy"),
    ("energy delivered time period",): Publisher("SCE"),
    ("esiid", "usage date"): Publisher("Smart Meter Texas", "mdy"),
    ("mtu",): Publisher("ENTSO-E", "dmy"),
    ("price area", "hour utc", "hour dk"): Publisher("Energinet", price_unit="per_mwh"),
    ("nmi", "nmi suffix", "start"): Publisher(zone=_NEM_TIME),
    ("nmi", "con gen"): Publisher("", "dmy", unit="kWh", is_grid_meter=True),
    ("nmi", "profile read value"): Publisher("AGL", "dmy", unit="kWh", is_grid_meter=True),
    ("horodate", "valeur"): Publisher("Enedis", "dmy", "end"),
    ("giorno", "time of day"): Publisher("E-Distribuzione", "dmy", unit="kWh"),
    ("cups", "fecha hora"): Publisher("i-DE", "dmy", "end", is_grid_meter=True),
    ("cups", "fecha", "hora"): Publisher("", "dmy", "end", unit="kWh"),
    ("cups", "consumption kwh"): Publisher("Datadis", is_grid_meter=True),
    ("data", "hora", "consumo registado"): Publisher("E-Redes", "dmy", "end"),
    ("messzeitpunkt",): Publisher("Netz NÖ", "dmy", "end"),
    ("mprn", "read type"): Publisher("ESB Networks", "dmy"),
    ("metertype", "register", "volume"): Publisher("Fluvius", "dmy"),
    ("fra dato", "til dato"): Publisher("Eloverblik", "dmy"),
}


def publisher_of(header: list[str]) -> Publisher:
    names = {words(re.sub(r"[(,].*", "", name)).replace(" ", "") for name in header}
    for marks, publisher in _PUBLISHERS.items():
        if all(mark.replace(" ", "") in names for mark in marks):
            return publisher
    return Publisher()
