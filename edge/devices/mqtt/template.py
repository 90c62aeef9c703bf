"""Lays a device's own `mqtt` table over a ready template."""

import re
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from edge.errors import suggest
from edge.site.links.mqtt import MqttLink
from edge.site.values import Table


class Template(Table, frozen=True, kw_only=True):
    kind: str
    default_topic: str | None = None
    mqtt: dict[str, Any]


@cache
def templates() -> dict[str, Template]:
    found = {
        file.name.removesuffix(".toml"): tomllib.loads(file.read_text("utf-8"))
        for file in files(__package__).joinpath("templates").iterdir()
        if file.name.endswith(".toml")
    }
    return {name: msgspec.convert(found[name], Template) for name in sorted(found)}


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
    ready = msgspec.convert(_filled(template.mqtt, words), MqttLink)
    return replace(ready, **{key: own for key, own in asdict(link).items() if own is not None})


def _filled(value: Any, words: dict[str, str]) -> Any:
    """In one pass over parsed text, so that no brace or quote of the user's means anything."""
    if isinstance(value, dict):
        return {key: _filled(item, words) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, words) for item in value]
    if isinstance(value, str):
        return re.sub(r"\{(topic|channel)\}", lambda match: words[match[1]], value)
    return value
