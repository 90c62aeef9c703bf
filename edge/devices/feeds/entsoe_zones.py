"""Europe's bidding zones, and the Energy Identification Codes by which ENTSO-E knows them."""

import re
from string import ascii_uppercase, digits

from edge.errors import InputError, suggest

ZONES = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "IE-SEM": "10Y1001A1001A59C",
    "IT-CALABRIA": "10Y1001C--00096J",
    "IT-CENTRE-NORTH": "10Y1001A1001A70O",
    "IT-CENTRE-SOUTH": "10Y1001A1001A71M",
    "IT-NORTH": "10Y1001A1001A73I",
    "IT-SARDINIA": "10Y1001A1001A74G",
    "IT-SICILY": "10Y1001A1001A75E",
    "IT-SOUTH": "10Y1001A1001A788",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "RS": "10YCS-SERBIATSOV",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
}
_ALPHABET = f"{digits}{ascii_uppercase}-"


def code_of(zone: str, table: str = "tariff.market") -> str:
    """
    >>> code_of("nl") == code_of("10YNL----------L")
    True
    """
    code = ZONES.get(zone.upper().replace("_", "-"), zone.upper())
    if not re.fullmatch(r"[0-9]{2}[0-9A-Z-]{14}", code):
        hint = suggest(zone, map(str.lower, ZONES))
        raise InputError(f"{table}.api: {zone!r} is no zone's name or EIC code; {hint}")
    # The last character is a check on the others.
    if sum(_ALPHABET.index(char) * (16 - place) for place, char in enumerate(code)) % 37:
        raise InputError(f"{table}.api: the EIC code {zone!r} has a wrong character")
    return code
