"""The points of SunSpec's models that are used, by their offset after a model's header."""

from typing import NamedTuple

from edge.devices.modbus.registers import Kind

# A float says so with NaN.
NOT_IMPLEMENTED = {"uint16": 0xFFFF, "int16": 0x8000, "uint32": 0xFFFF_FFFF}


class Point(NamedTuple):
    offset: int
    type: Kind = "uint16"
    factor_offset: int | None = None
    also_missing: int | None = None


def _phases(
    name: str, first: int, step: int, kind: Kind, factor: int | None = None
) -> dict[str, Point]:
    return {f"{name}{p}": Point(first + n * step, kind, factor) for n, p in enumerate("ABC")}


_INVERTER = {"W": Point(12, "int16", 13), "St": Point(36)} | {
    # SMA marks these as if they had a sign.
    name: point._replace(also_missing=NOT_IMPLEMENTED["int16"])
    for name, point in _phases("Aph", 1, 1, "uint16", 4).items()
}
_FLOAT_INVERTER = {"W": Point(20, "float32"), "St": Point(46)} | _phases("Aph", 2, 2, "float32")
_METER = (
    {"W": Point(16, "int16", 20)}
    | _phases("Aph", 1, 1, "int16", 4)
    | _phases("Wph", 17, 1, "int16", 20)
)
_FLOAT_METER = (
    {"W": Point(26, "float32")} | _phases("Aph", 2, 2, "float32") | _phases("Wph", 28, 2, "float32")
)

INVERTERS = (101, 102, 103, 111, 112, 113, 701)
METERS = (201, 202, 203, 204, 211, 212, 213, 214)
COMMON, STORAGE, STRINGS, BATTERY_BANK = 1, 124, 160, 802
# Each in the order in which they are tried.
LIMITS = (123, 704)
NAMEPLATES = (121, 120, 702)
GAUGES = {STORAGE: "ChaState", BATTERY_BANK: "SoC", 713: "SoC"}
PHASES = {101: 1, 111: 1, 201: 1, 211: 1, 102: 2, 112: 2, 202: 2, 212: 2}

POINTS: dict[int, dict[str, Point]] = {
    **dict.fromkeys((101, 102, 103), _INVERTER),
    **dict.fromkeys((111, 112, 113), _FLOAT_INVERTER),
    **dict.fromkeys((201, 202, 203, 204), _METER),
    **dict.fromkeys((211, 212, 213, 214), _FLOAT_METER),
    701: {"W": Point(8, "int16", 114), "InvSt": Point(2)},
    STORAGE: {
        "WChaMax": Point(0, "uint16", 16),
        "StorCtl_Mod": Point(3),
        "ChaState": Point(6, "uint16", 20),
        "OutWRte": Point(10, "int16", 23),
        "InWRte": Point(11, "int16", 23),
        "InOutWRte_RvrtTms": Point(13),
        "ChaGriSet": Point(15),
        "InOutWRte_SF": Point(23, "int16"),
    },
    BATTERY_BANK: {"SoC": Point(9, "uint16", 54), "W": Point(45, "int16", 61)},
    713: {"SoC": Point(2, "uint16", 6)},
    120: {"WRtg": Point(1, "uint16", 2)},
    121: {"WMax": Point(0, "uint16", 20)},
    702: {"WMax": Point(24, "uint16", 43), "WMaxRtg": Point(0, "uint16", 43)},
    123: {
        "WMaxLimPct": Point(3),
        "WMaxLimPct_RvrtTms": Point(5),
        "WMaxLim_Ena": Point(7),
        "WMaxLimPct_SF": Point(21, "int16"),
    },
    # By the names of 123, where it has the same point.
    704: {
        "WMaxLim_Ena": Point(12),
        "WMaxLimPct": Point(13),
        "WMaxLimPctEnaRvrt": Point(15),
        "WMaxLimPct_RvrtTms": Point(16, "uint32"),
        "WMaxLimPct_SF": Point(52, "int16"),
    },
}

# The common model begins with the maker's name.
MAKER_LENGTH = 16

# Model 160 has a fixed part, then a block for each DC input.
STRINGS_FIXED, STRING_FACTOR, STRING_LENGTH = 8, 2, 20
STRING_NAME, STRING_NAME_LENGTH, STRING_WATTS = 1, 8, 11
