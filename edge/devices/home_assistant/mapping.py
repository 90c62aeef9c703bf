"""A device's `home_assistant` table, found fit for its kind of device."""

from edge.devices.home_assistant.calls import LEVEL, SOC, completed, mentions
from edge.devices.json_path import check_path
from edge.devices.mapped.keys import MODES, Keys, check_keys, use_of
from edge.devices.mapped.values import CURRENT, MEANINGS, POWER, Quantity, check_unit
from edge.errors import InputError
from edge.site.devices import Device
from edge.site.links.home_assistant import EntityLink, actions_in, fields_in

_COMMANDED = "timer repeat_seconds"
_KEYS = {
    "meter": Keys("power", "amps reverse"),
    "meter with curtail": Keys("power set stop", f"amps reverse start step_kw {_COMMANDED}"),
    "charger": Keys(
        "plugged set",
        f"amps power energy soc vehicle start stop only_plugged step_amps {_COMMANDED}",
    ),
    "battery": Keys("power soc set stop", f"start step_kw {_COMMANDED}"),
    "battery with modes": Keys("power soc", _COMMANDED),
    "read-only battery": Keys("power soc"),
    "car": Keys("soc", "plugged vehicle"),
}


class Mapping:
    def __init__(self, device: Device, kind: str) -> None:
        self.name = f"{kind} {device.id}"
        self.level_quantity = CURRENT if kind == "charger" else POWER
        table = "car_home_assistant" if kind == "car" else "home_assistant"
        use = kind if kind == "car" else use_of(device)
        self.link: EntityLink = getattr(device, table) or EntityLink()
        try:
            check_keys(self.link, device, use, _KEYS[use])
            if kind == "charger" and not (self.link.amps or self.link.power):
                raise ValueError('a charger needs "amps" or "power"')
            self._check_fields()
            self.actions = {
                key: [completed(action, key) for action in actions]
                for key in ("set", "start", "stop", *MODES)
                if (actions := actions_in(getattr(self.link, key)))
            }
            self._check_actions(kind)
        except ValueError as error:
            raise InputError(f"{self.name}: {table}: {error}") from None

    def _check_fields(self) -> None:
        for key, meaning in MEANINGS.items():
            for field in fields_in(getattr(self.link, key, None)):
                check_path(field.attribute or "")
                if isinstance(meaning, Quantity) and (field.unit or field.attribute):
                    check_unit(key, field, meaning)

    def _check_actions(self, kind: str) -> None:
        if self.link.start and not self.link.stop:
            raise ValueError('"start" needs a "stop"')
        for key, actions in self.actions.items():
            with_level = [action for action in actions if mentions(action, LEVEL)]
            if bool(with_level) != (key == "set"):
                raise ValueError(f'"set", and no other key, must name a number or hold {LEVEL}')
            for action in with_level:
                if action.unit or action.service:
                    check_unit(key, action, self.level_quantity)
            if kind != "battery" and any(mentions(action, SOC) for action in actions):
                raise ValueError(f'"{key}": {{soc}} is for a battery')
