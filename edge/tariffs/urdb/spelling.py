"""The URDB's bulk download names and nests its fields differently from its API."""

from typing import Any

# In lower case. Any other field differs only by its capitals.
_API_NAMES = {
    "_id": "label",
    "ratename": "name",
    "utilityname": "utility",
    "effectivedate": "startdate",
    "sourcereference": "source",
    "isdefault": "is_default",
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "energykeyvals": "energyattrs",
    "energymin": "peakkwhusagemin",
    "energymax": "peakkwhusagemax",
    "energyhist": "peakkwhusagehistory",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "demandlabels": "demandtoulabels",
    "demandkeyvals": "demandattrs",
    "demandmin": "peakkwcapacitymin",
    "demandmax": "peakkwcapacitymax",
    "demandhist": "peakkwcapacityhistory",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "flatdemandstrux": "flatdemandstructure",
    "flatdemandunits": "flatdemandunit",
    "coincidentratestrux": "coincidentratestructure",
    "coincidentsched": "coincidentrateschedule",
    "coincidentrateunits": "coincidentrateunit",
    "fixedkeyvals": "fixedattrs",
    "voltagemin": "voltageminimum",
    "voltagemax": "voltagemaximum",
}
# MongoDB, which makes the download, may wrap a number as {"$numberInt": "3"}.
_NUMBERS = {"$numberInt": int, "$numberLong": int, "$numberDouble": float, "$numberDecimal": float}


def unwrapped(fields: dict[str, Any]) -> Any:
    """For `json.loads`: an object without its blanks, or the value that it only wraps."""
    if len(fields) == 1:
        ((key, value),) = fields.items()
        if key in _NUMBERS and isinstance(value, str):
            return _NUMBERS[key](value)
        if key.endswith("Tiers"):
            return value or [{}]
    return {key: value for key, value in fields.items() if value not in (None, "", [])}


def in_api_spelling(fields: dict[str, Any]) -> dict[str, Any]:
    """
    >>> in_api_spelling({"rateName": "E-1", "fixedChargeUnits": "$/day"})
    {'name': 'E-1', 'fixedchargeunits': '$/day'}
    """
    return {_API_NAMES.get(key.lower(), key.lower()): value for key, value in fields.items()}
