"""A device's `mqtt`."""

from typing import Annotated

from msgspec import Meta

from edge.site.links.fields import NO, YES, Payload, Scaled, Seconds, Word
from edge.site.values import Positive, Table


class OnTopic(Scaled, frozen=True, kw_only=True):
    topic: str

    def __post_init__(self) -> None:
        check_topic(self.topic)
        super().__post_init__()


class Field(OnTopic, frozen=True, kw_only=True):
    path: str = ""
    on_change: bool | None = None
    yes: tuple[Word, ...] = YES
    no: tuple[Word, ...] = NO


class MqttCommand(OnTopic, frozen=True, kw_only=True):
    payload: Payload = "{value}"


class Choice(Table, frozen=True, kw_only=True):
    """A command that selects a mode, or the phases."""

    topic: str
    payload: Payload
    # What the device shows once it has obeyed, if that is not the payload.
    shown: Word | None = None

    def __post_init__(self) -> None:
        check_topic(self.topic)


Choices = Choice | tuple[Choice, ...]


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
    ask: MqttCommand | None = None
    poll_seconds: Seconds | None = None

    set: MqttCommand | None = None
    start: MqttCommand | None = None
    stop: MqttCommand | None = None
    level: Field | None = None
    started: Field | None = None
    step_amps: Positive | None = None
    step_kw: Positive | None = None
    repeat_seconds: Seconds | None = None

    self_consume: Choices | None = None
    hold: Choices | None = None
    charge: Choices | None = None
    mode: Field | None = None

    one_phase: Choices | None = None
    three_phases: Choices | None = None
    phases: Field | None = None

    def __post_init__(self) -> None:
        for topic in (self.topic, *(self.heartbeats or ())):
            if topic is not None:
                check_topic(topic)
        if self.template is None and (self.topic, self.channel) != (None, None):
            raise ValueError("topic and channel fill in a template; name one, or leave them out")


def check_topic(topic: str) -> None:
    """A wildcard would mix devices up, and a broker hangs up on a control character."""
    if not 0 < len(topic) <= 500 or not topic.isprintable() or {"+", "#"} & set(topic):
        raise ValueError("a topic is 1 to 500 printable characters, without + or #")
