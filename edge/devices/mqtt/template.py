"""Lays a device's own `mqtt` table over a ready template."""

from functools import cache
from typing import Any

import msgspec

from edge.devices.mapped.templates import laid_over, shipped
from edge.errors import suggest
from edge.site.links.mqtt import MqttLink
from edge.site.values import Table


class MqttTemplate(Table, frozen=True, kw_only=True):
    kind: str
    default_topic: str | None = None
    mqtt: dict[str, Any]


@cache
def templates() -> dict[str, MqttTemplate]:
    found = shipped(__package__)
    return {name: msgspec.convert(table, MqttTemplate) for name, table in found.items()}


def with_template(link: MqttLink, kind: str, device_id: str) -> MqttLink:
    if link.template is None:
        return link
    fitting = {name: one for name, one in templates().items() if one.kind == kind}
    if (template := fitting.get(link.template)) is None:
        hint = suggest(link.template, fitting)
        raise ValueError(f"there is no {kind} template {link.template!r}; {hint}")
    topic = link.topic or (template.default_topic or "").replace("{id}", device_id)
    if not topic:
        raise ValueError(f'the template "{link.template}" needs the device\'s topic')
    if link.channel is not None and "{channel}" not in str(template.mqtt):
        raise ValueError(f'the template "{link.template}" has no channels')
    words = {"topic": topic.removesuffix("/"), "channel": str(link.channel or 0)}
    return laid_over(link, template.mqtt, words)
