"""What the name of a series says it is, in the main European languages and without accents."""

import re
from functools import lru_cache

from edge.files.exports.names import words

COUNTER = re.compile(
    r"counter|cumulative|lifetime|register|meter reading|z.{1,2}hlerstand|stand\b|\bindex\b"
    r"|\btoday\b"
)
# What a meter writes beside a blank that means zero.
NO_FLOW = re.compile(r"geen verbruik|no consumption|(pas de|aucune) consommation|kein verbrauch")
CONTROLLED_LOAD = re.compile(r"controlled ?load|dedicated circuit")
SELF_CONSUMED = re.compile(
    r"self ?(cons|use|suff)|(eigen|direkt) ?(verbr|deck)|auto ?cons|direct(ly)? consum"
)
_OTHER = (
    r"cost|kost|cout|amount(?!.*wh\b)|betrag|bedrag|\bimporte\b|\bimporto\b|montant|belop"
    r"|credit(?!.*wh\b)"
    r"|kvar|\bvarh?\b|rea[ck]ti|blind|bierna|indu[ck]ti|capaciti|radiation|irradian|temperat"
    r"|\b(kvah?|volt\w*|amps|batter\w*|powerwall|soc|max\w*|totaldemand|pie?kvermogen)\b"
    r"|\b(gas|gaz|aardgas|water|therms?|ccf|m[23]|kwh kwp|kw kwp)\b|discharg"
    rf"|{SELF_CONSUMED.pattern}"
)
_EXPORT = (
    r"export|eksport|received|to (the )?grid|feed ?in|fed in|grid feed|surplus|return|outflow"
    r"|\b(sold|sell\w*)\b|einspeis|eingespeist|uberschuss|lieferung|terugge?lever|teruglever"
    r"|naar (het )?net|inje[ck]|inyec|revente|vendu|vertid|excedent|immess|immission|cedut"
    r"|\bodda[nw]|dodavk|inn?mat|\b(salg|solgt|sald)\b|til+ n[ae]t|myynti|syotto|visszatapl"
)
_IMPORT = (
    r"import|delivered|from (the )?grid|grid (to|consum|usage|use|supply)|purchas|offtake|inflow"
    r"|\b(bought|buy\w*|taken)\b|withdraw|bezug|bezogen|afname|afgenomen|levering|geleverd"
    r"|van (het )?net|soutir|preli?ev|achat|acquist|compra|\bpob(or|ran)|\bodb.r|utta[gk]"
    r"|\b(kob|kobt|kjop|kopt|osto)\b|fran? n[ae]t|vetelez"
)
# In order: a name has the first role that it matches.
_ROLES = {
    "price": r"price|\b(rrp|lmp|rate|preco|cena)\b|preis|prix|prijs|precio|prezzo|pris\b|hinta",
    "other": _OTHER,
    "both ways": rf"(?=.*(?:{_EXPORT}))(?=.*\bimport)",
    "export": _EXPORT,
    "import": _IMPORT,
    "net": r"\bnet(to)?\b|^grid( power)?( [km]?w)?$",
    "ev": r"\b(ev|vehicle|charging|charger|wallbox)\b",
    "load": r"consum|usage|\b(load|home|house|demand|used)\b|verbrauch|verbruik|consomm|forbru"
    r"|kulutus|zu.ycie|spot.eba|fogyaszt",
    "pv": r"produ[ckz]|solar|\bpv\b|genera[tc]|yield|erzeug|ertrag|opwek|opbrengst|tuotanto|vyrob",
}
# OBIS codes, the quadrants' names, Spain's "activa entrante" and Australia's NMI suffixes.
_CODES = {
    "other": r"(?<![\d.])[3-8]\.(8|29)\.\d|(^|#)[QK]\d\b",
    "export": r"(?<![\d.])2\.(8|29)\.\d|\b[AP][-−](?!\w)|(?<!\w)-A\b|^AS[_ ]|(^|#)B\d\b",
    "import": r"(?<![\d.])1\.(8|29)\.\d|\b[AP]\+|\+A\b|^AE[_ ]|(^|#)E\d\b",
}
_RATE = re.compile(r"([$€£]|\b(eur|usd|gbp|dkk|nok|sek|ct|c|p))[\s_]*(/|per)[\s_]*[km]wh", re.I)
_MONEY = re.compile(r"[$€£%]|°[CF]|\b(EUR|USD|GBP|CHF|DKK|NOK|SEK|PLN|AUD)\b")
# The parts into which a meter or a report divides one direction.
_REGISTER = re.compile(
    r"\b(?:[tfpeb]\d|[12] (?:8|29) [1-9]|(?:tarif\w*|taryfa|rate|register|zone|strefa|fascia) ?\d"
    r"|(?:(?:super )?(?:on|off|mid|part) ?)?peak|shoulder|day|night|low|high|normal|economy"
    r"|dag|nacht|dal|piek|normaal|laag|hoog|tag|ht|nt|vt|(?:hoch|nieder)tarif|natt?|paiva|yo"
    r"|jour|nuit|hp|hc|heures (?:pleines|creuses)|punta|llano|valle|ponta|cheias|vazio"
    rf"|general ?usage|{CONTROLLED_LOAD.pattern}"
    r"|(?<=grid to )(?:home|house|load|battery)|(?:pv|solar|battery)(?= to grid))\b(?: rate\b)?"
)
_FILLER = re.compile(r"\b(\d|totaa?l|gesamt|tarif\w*|consumption|usage)\b")


@lru_cache(maxsize=4096)
def role_of(name: str) -> str:
    """One of price, other, export, import, net, ev, load and pv; or empty.

    >>> [role_of(name) for name in ("Injectie Nacht", "Day rate import", "1-0:2.8.0", "Cost")]
    ['export', 'import', 'export', 'other']
    """
    text = words(name)
    if re.search(r"feed (in|out) tariff \d", text):
        return ""  # Dutch thermostats mean into the house, and others into the grid
    if CONTROLLED_LOAD.search(text) or re.search(r"general ?usage", text):
        return "import"
    if _RATE.search(name):
        return "price"
    text = " ".join(_REGISTER.sub("", text).split())
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, text)), "")
    if role != "price" and _MONEY.search(name):
        return "other"
    code = next((role for role, pattern in _CODES.items() if re.search(pattern, name[:200])), "")
    return "net" if role == "both ways" else role or code


def series_role(key: str, column: str) -> str:
    """A column named "usage" also holds the rows whose key says "generation"."""
    # A key in another code page may have any symbol, which then says nothing of money.
    of_key, of_column = role_of(re.sub(r"[$€£%]", "", key)), role_of(column)
    if of_column in ("price", "other") or (of_column and of_key in ("load", "price")):
        return of_column
    return of_key or of_column


def is_register(name: str) -> bool:
    return bool(_REGISTER.search(words(name)))


def without_register(name: str) -> str:
    """The same for all the registers of one meter and direction.

    >>> without_register("Import T1 kWh"), without_register("Total import (kWh)")
    ('import kwh', 'import kwh')
    """
    return " ".join(_FILLER.sub("", _REGISTER.sub("", words(name))).split())
