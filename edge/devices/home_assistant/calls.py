"""Turns an action of the site file into the service call that carries it out."""

from math import inf, nan
from typing import Any, NamedTuple

from msgspec.structs import replace

from edge.devices.home_assistant.mirror import MISSING_STATES, factor
from edge.devices.home_assistant.protocol import EntityState
from edge.devices.mapped.values import Quantity, is_among, plain, quoted, stepped, truth
from edge.site.links.fields import NO, YES
from edge.site.links.home_assistant import Action

LEVEL, SOC = "{value}", "{soc}"
NUMBERS = ("number", "input_number")
SELECTS = ("select", "input_select")
SWITCHES = ("switch", "input_boolean")
# These show nothing of what they did.
_TRIGGERS = {"button": "press", "input_button": "press", "script": "turn_on", "scene": "turn_on"}
_FINEST_STEP = 1e-3


class Placeholders(NamedTuple):
    """What an action's placeholders stand for."""

    level: float
    quantity: Quantity
    seconds: float
    soc: float | None
    # An inverter that cannot go as low as its limit had better go as low as it can.
    may_rise: bool


class Call(NamedTuple):
    service: str
    data: dict[str, Any]
    # Whether the entity already shows its effect; None if it cannot tell.
    is_shown: bool | None = None


def completed(action: Action, key: str) -> Action:
    """With the value that its key implies. Raises ValueError if it can never work."""
    if action.service:
        return action
    domain = _domain(action)
    implied = {"start": True, "stop": False} if domain in SWITCHES else {}
    implied_value = LEVEL if domain in NUMBERS and key == "set" else implied.get(key)
    value = implied_value if action.value is None else action.value
    if domain not in (*NUMBERS, *SELECTS, *SWITCHES, *_TRIGGERS):
        kinds = "a number, select, switch, button or script"
        raise ValueError(f'"{key}": {action.entity} is not {kinds}; give a service')
    if (value is None) != (domain in _TRIGGERS):
        needs = "needs a value" if value is None else "takes no value; give a service and data"
        raise ValueError(f'"{key}": {action.entity} {needs}')
    return replace(action, value=value)


def mentions(action: Action, placeholder: str) -> bool:
    return placeholder in str((action.value, action.data))


def call_for(action: Action, entity: EntityState | None, placeholders: Placeholders) -> Call:
    """Raises ValueError if the entity cannot take it."""
    numbers: dict[str, float] = {"{seconds}": max(int(placeholders.seconds), 1)}
    if mentions(action, LEVEL):
        own_unit = entity.unit if entity and not action.service else None
        numbers[LEVEL] = round(
            placeholders.level / factor(action, own_unit, placeholders.quantity), 6
        )
    if placeholders.soc is not None:
        numbers[SOC] = round(100 * placeholders.soc)
    target = {"entity_id": action.entity} if action.entity else {}
    if action.service:
        return Call(action.service, target | _filled(action.data or {}, numbers))
    assert entity
    domain, value = _domain(action), _filled(action.value, numbers)
    if domain in _TRIGGERS:
        return Call(f"{domain}.{_TRIGGERS[domain]}", target)
    if domain in NUMBERS:
        value, is_shown = _for_number(value, action, entity, placeholders)
        service, data = "set_value", {"value": value}
    elif domain in SELECTS:
        option = _option(value, entity)
        service, data, is_shown = "select_option", {"option": option}, entity.state == option
    else:
        state = "on" if truth(value, YES, NO) else "off"
        service, data, is_shown = f"turn_{state}", {}, entity.state == state
    is_blind = entity.state in MISSING_STATES
    return Call(f"{domain}.{service}", target | data, None if is_blind else is_shown)


def _for_number(
    given: object, action: Action, entity: EntityState, placeholders: Placeholders
) -> tuple[Any, bool]:
    """A current or power that is out of its range moves towards zero, and never away from it."""
    least, most, step = (
        _float(entity.attributes.get(key), default)
        for key, default in (("min", -inf), ("max", inf), ("step", _FINEST_STEP))
    )
    value, step = _float(given, nan), max(step, _FINEST_STEP)
    if action.value == LEVEL:
        value = stepped(min(max(value, min(least, 0)), max(most, 0)), step) + 0.0
    # Refusing these would leave the last command standing, which is further from what is wanted.
    if action.value == SOC or (action.value == LEVEL and placeholders.may_rise):
        value = min(max(value, least), most)
    if not least <= value <= most:
        raise ValueError(f"it takes {least:g} to {most:g}, and not {quoted(given)}")
    return value, abs(_float(entity.state, inf) - value) <= step / 2


def _option(value: object, entity: EntityState) -> Any:
    options = entity.attributes.get("options")
    options = [str(option) for option in options] if isinstance(options, list) else []
    for option in options:
        if is_among(value, [option]):
            return option
    raise ValueError(f"it has no option {quoted(value)}; choose from: {', '.join(options)}")


def _filled(value: Any, numbers: dict[str, float]) -> Any:
    """A placeholder that stands alone becomes a number, and one within text becomes text."""
    if isinstance(value, dict):
        return {key: _filled(item, numbers) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, numbers) for item in value]
    if not isinstance(value, str):
        return value
    if (alone := numbers.get(value)) is not None:
        return int(alone) if alone == int(alone) else alone
    for placeholder, number in numbers.items():
        value = value.replace(placeholder, plain(number))
    return value


def _float(found: object, default: float) -> float:
    try:
        return float(str(found))
    except ValueError:
        return default


def _domain(action: Action) -> str:
    return (action.entity or "").partition(".")[0]
