"""What is kept for good: each finished stay, and each billing month."""

from typing import NamedTuple


class SessionRecord(NamedTuple):
    """The last three are None for a stay from before they were counted."""

    charger: str
    arrival: float
    departure: float
    vehicle: str | None
    energy_kwh: float
    solar_kwh: float | None
    # Of the energy, without any share of a demand charge.
    energy_cost: float | None
    # Against charging on arrival.
    saving: float | None


class MonthRecord(NamedTuple):
    """As far as the gateway has seen it."""

    name: str
    start: float
    end: float
    bill: float
    # The part of the bill that is demand charges.
    demand_cost: float
    saving: float
    peak_kw: float
    import_kwh: float
    export_kwh: float
    # What the building used, apart from the cars.
    building_kwh: float
