"""The topics and discovery messages of a site's entities."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from edge.devices.home_assistant.entities import ENTITIES, Entity, Kind
from edge.site.links.home_assistant import HomeAssistant
from edge.site.model import Site

# Home Assistant drops a sensor whose bridge has been silent for this long.
_EXPIRY_SECONDS = 60


class DiscoveredDevice(NamedTuple):
    """What Home Assistant calls a device."""

    kind: Kind
    id: str


class Discovery:
    def __init__(self, site: Site, settings: HomeAssistant) -> None:
        self._site, self._settings = site, settings
        self._base = f"tidewatt/{site.name}/home-assistant"
        self._node = f"tidewatt-{_plain(site.name)}"
        self.config_filter = f"{settings.discovery_prefix}/+/{self._node}/+/config"
        self.command_filter = f"{self._base}/charger/+/+/set"
        self.members = [
            DiscoveredDevice("site", site.name),
            *([DiscoveredDevice("market", site.name)] if site.tariff.market else []),
            *(DiscoveredDevice("meter", meter.id) for meter in site.meters),
            *(DiscoveredDevice("battery", battery.id) for battery in site.batteries),
            *(DiscoveredDevice("charger", charger.id) for charger in site.chargers),
        ]
        self.config_topics = {self._config_topic(*pair) for pair in self._entities()}

    def state_topic(self, member: DiscoveredDevice) -> str:
        return f"{self._base}/{member.kind}/{member.id}"

    def configs(self) -> Iterator[tuple[str, bytes]]:
        for member, entity in self._entities():
            yield self._config_topic(member, entity), msgspec.json.encode(self._of(member, entity))

    def _entities(self) -> Iterator[tuple[DiscoveredDevice, Entity]]:
        for member in self.members:
            for entity in ENTITIES:
                if entity.kind == member.kind and (
                    self._settings.controls or not entity.is_control
                ):
                    yield member, entity

    def _config_topic(self, member: DiscoveredDevice, entity: Entity) -> str:
        name = f"{member.kind}-{_plain(member.id)}-{entity.key}"
        return f"{self._settings.discovery_prefix}/{entity.component}/{self._node}/{name}/config"

    def _of(self, member: DiscoveredDevice, entity: Entity) -> dict[str, object]:
        state_topic = self.state_topic(member)
        config = entity.options | {
            "name": entity.name,
            "unique_id": f"tidewatt/{self._site.name}/{member.kind}/{member.id}/{entity.key}",
            "device": self._device(member),
            "origin": {"name": "Tidewatt"},
            "state_topic": state_topic,
            "value_template": "{{ value_json." + entity.key + " }}",
            "availability_topic": f"tidewatt/{self._site.name}/status",
            "availability_template": "{{ 'online' if value_json.online else 'offline' }}",
        }
        if entity.is_control:
            config["command_topic"] = f"{state_topic}/{entity.key}/set"
        else:
            config["expire_after"] = _EXPIRY_SECONDS
        if entity.key == "per_kwh":
            config["unit_of_measurement"] = f"{self._site.tariff.currency}/kWh"
        return config

    def _device(self, member: DiscoveredDevice) -> dict[str, object]:
        gateway = f"tidewatt/{self._site.name}"
        if member.kind in ("site", "market"):
            return {"identifiers": [gateway], "name": f"Tidewatt {self._site.name}"}
        return {
            "identifiers": [f"{gateway}/{member.kind}/{member.id}"],
            "name": f"{member.kind.capitalize()} {member.id}",
            "via_device": gateway,
        }


def _plain(name: str) -> str:
    """Discovery topics allow no dot, and two names must never become one.

    >>> _plain("bay.1"), _plain("bay_1")
    ('bay_-1', 'bay__1')
    """
    return name.replace("_", "__").replace(".", "_-")
