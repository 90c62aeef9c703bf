"""A device's `mqtt`, and the site file's `[home_assistant]`."""

from typing import Annotated, Literal

from msgspec import Meta

from edge.site.values import Positive, Table

Unit = Literal["W", "kW", "A", "mA", "Wh", "kWh", "%", "fraction"]
Seconds = Annotated[float, Meta(ge=1, le=86400)]
Word = str | int | bool


class Scaled(Table, frozen=True, kw_only=True):
    """On `topic`, the device's number × `scale` is so many of `unit`."""

    topic: str
    unit: Unit | None = None
    scale: float = 1.0

    def __post_init__(self) -> None:
        check_topic(self.topic)
        if not 1e-9 <= abs(self.scale) <= 1e9:
            raise ValueError("scale must be a number other than 0")


class Field(Scaled, frozen=True, kw_only=True):
    path: str = ""
    on_change: bool | None = None
    yes: tuple[Word, ...] = ("true", "1", "on", "yes", "online", "connected")
    no: tuple[Word, ...] = ("false", "0", "off", "no", "offline", "disconnected")


class Command(Scaled, frozen=True, kw_only=True):
    payload: Annotated[str, Meta(max_length=4096)] = "{value}"


class MqttLink(Table, frozen=True, kw_only=True):
    """What is left out comes from the template, if there is one."""

    template: str | None = None
    topic: str | None = None
    channel: Annotated[int, Meta(ge=0, le=99)] | None = None
    reverse: bool | None = None

    power: Field | tuple[Field, ...] | None = None
    amps: Annotated[tuple[Field, ...], Meta(max_length=3)] | None = None
    energy: Field | None = None
    soc: Field | None = None
    plugged: Field | None = None
    vehicle: Field | None = None

    online: Field | None = None
    heartbeats: tuple[str, ...] | None = None
    on_change: bool | None = None
    stale_seconds: Seconds | None = None
    ask: Command | None = None
    poll_seconds: Seconds | None = None

    set: Command | None = None
    start: Command | None = None
    stop: Command | None = None
    level: Field | None = None
    started: Field | None = None
    step_amps: Positive | None = None
    step_kw: Positive | None = None
    repeat_seconds: Seconds | None = None

    def __post_init__(self) -> None:
        for topic in (self.topic, *(self.heartbeats or ())):
            if topic is not None:
                check_topic(topic)
        if self.template is None and (self.topic, self.channel) != (None, None):
            raise ValueError("topic and channel fill in a template; name one, or leave them out")


class HomeAssistant(Table, frozen=True, kw_only=True):
    discovery_prefix: str = "homeassistant"
    birth_topic: str = "homeassistant/status"
    controls: bool = True

    def __post_init__(self) -> None:
        check_topic(self.discovery_prefix)
        check_topic(self.birth_topic)


def check_topic(topic: str) -> None:
    """A wildcard would mix devices up, and a broker hangs up on a control character."""
    if not 0 < len(topic) <= 500 or not topic.isprintable() or {"+", "#"} & set(topic):
        raise ValueError("a topic is 1 to 500 printable characters, without + or #")
