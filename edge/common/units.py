"""The units that users may name, each with its factor to ours; and how money is written."""

KW = {"W": 0.001, "kW": 1.0, "MW": 1000.0}
KWH = {"Wh": 0.001, "kWh": 1.0, "MWh": 1000.0}
PER_KWH = {"per_kwh": 1.0, "cents_per_kwh": 0.01, "per_mwh": 0.001}
KG_PER_KWH = {
    "kg_per_kwh": 1.0,
    "g_per_kwh": 0.001,
    "kg_per_mwh": 0.001,
    "lb_per_mwh": 0.45359237 / 1000,
}


def money(amount: float) -> str:
    """
    >>> money(1234.5), money(-0.001)
    ('1,234.50', '0.00')
    """
    return f"{amount:z,.2f}"
