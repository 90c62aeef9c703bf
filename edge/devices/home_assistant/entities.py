"""The one table of entities, which discovery, states and controls all follow."""

from typing import Literal, NamedTuple, get_args

from edge.messages import Mode

Kind = Literal["site", "market", "meter", "charger", "battery"]


class Entity(NamedTuple):
    kind: Kind
    key: str
    name: str
    component: str
    options: dict[str, object]

    @property
    def is_control(self) -> bool:
        return self.component in ("select", "text", "number")


def _measure(device_class: str, unit: str) -> dict[str, object]:
    return {"device_class": device_class, "unit_of_measurement": unit, "state_class": "measurement"}


def _box(most: int, step: float, unit: str) -> dict[str, object]:
    return {"min": 0, "max": most, "step": step, "unit_of_measurement": unit, "mode": "box"}


_POWER, _SOC = _measure("power", "kW"), _measure("battery", "%")
# With no state class: Home Assistant would take an amount that falls for a meter running back.
_AMOUNT: dict[str, object] = {"device_class": "energy", "unit_of_measurement": "kWh"}

ENTITIES = (
    Entity("site", "problem", "Problem", "binary_sensor", {"device_class": "problem"}),
    Entity("site", "alerts", "Alerts", "sensor", {"icon": "mdi:alert-outline"}),
    Entity("site", "per_kwh", "Import price", "sensor", {"state_class": "measurement"}),
    Entity("market", "per_kwh", "Market price", "sensor", {"state_class": "measurement"}),
    Entity("meter", "power_kw", "Power", "sensor", _POWER),
    Entity("battery", "power_kw", "Power", "sensor", _POWER),
    Entity("battery", "soc_percent", "State of charge", "sensor", _SOC),
    Entity("battery", "setpoint_kw", "Setpoint", "sensor", _POWER),
    Entity("battery", "reason", "Reason", "sensor", {}),
    Entity("charger", "plugged", "Plugged in", "binary_sensor", {"device_class": "plug"}),
    Entity("charger", "power_kw", "Power", "sensor", _POWER),
    Entity("charger", "soc_percent", "State of charge", "sensor", _SOC),
    Entity("charger", "setpoint_amps", "Setpoint", "sensor", _measure("current", "A")),
    Entity("charger", "reason", "Reason", "sensor", {}),
    Entity("charger", "delivered_kwh", "Delivered energy", "sensor", _AMOUNT),
    Entity("charger", "remaining_kwh", "Remaining energy", "sensor", _AMOUNT),
    Entity("charger", "shortfall_kwh", "Shortfall", "sensor", _AMOUNT),
    Entity("charger", "mode", "Mode", "select", {"options": get_args(Mode)}),
    Entity("charger", "departure", "Departure", "text", {"icon": "mdi:clock-end", "max": 40}),
    Entity("charger", "target_percent", "Target charge", "number", _box(100, 1, "%")),
    Entity("charger", "energy_kwh", "Target energy", "number", _box(10_000, 0.1, "kWh")),
)
