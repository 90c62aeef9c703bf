"""What a device has said, and how far each value can still be believed."""

from collections.abc import Callable
from math import inf

from edge.bus import Bus
from edge.devices.mapped.values import Sample, Unknown, Value, Values
from edge.devices.mqtt.mapping import Mapping, Source
from edge.devices.mqtt.payloads import document_of, value_of
from edge.runtime.clock import Clock

# Settings and names are worth repeating only when they change, whatever the device's habit.
_ALWAYS_HELD = ("level", "started", "mode", "phases", "vehicle")


class Mirror(Values):
    def __init__(self, mapping: Mapping, stale_seconds: float, bus: Bus, clock: Clock) -> None:
        self.on_news: Callable[[], None] = lambda: None
        # Rises whenever commands may have been lost: on a new connection, ours or the device's.
        self.generation = 0
        self.stale_seconds = mapping.link.stale_seconds or stale_seconds
        self._link = mapping.link
        self._clock = clock
        self._by_key: dict[str, list[Source]] = {}
        self._by_topic: dict[str, list[Source]] = {t: [] for t in self._link.heartbeats or ()}
        self._samples: dict[int, Sample] = {}
        self._faults: dict[int, str] = {}
        self._last_life = -inf
        for source in mapping.sources:
            self._by_key.setdefault(source.key, []).append(source)
            self._by_topic.setdefault(source.field.topic, []).append(source)
        for topic in self._by_topic:
            bus.raw.subscribe(topic, self._hear)
        bus.raw.on_restart.append(self._forget)

    def samples(self, key: str) -> list[Sample]:
        if self._online() is False:
            raise Unknown(f"{self._by_key['online'][0].field.topic} says that it is offline")
        return [self._sample(source) for source in self._by_key.get(key, [])]

    def _sample(self, source: Source) -> Sample:
        topic, now = source.field.topic, self._clock.now().mono
        if (sample := self._samples.get(id(source))) is None:
            fault = self._faults.get(id(source), "nothing was heard; check the topic and login")
            raise Unknown(f"{source.key} on {topic}: {fault}")
        mono = self._alive_at(now) if self._is_held(source) else sample.mono
        if mono == -inf:
            raise Unknown(f"{source.key} on {topic}: only a retained value, of unknown age")
        if now - mono > self.stale_seconds:
            raise Unknown(f"{source.key} on {topic}: silent for over {self.stale_seconds:g} s")
        return Sample(sample.value, mono)

    def _is_held(self, source: Source) -> bool:
        """Whether silence means no change, so that the value is as fresh as the device."""
        if source.field.on_change is not None:
            return source.field.on_change
        return bool(self._link.on_change) or source.key in _ALWAYS_HELD

    def _alive_at(self, now: float) -> float:
        """With no heartbeat to go by, a last will that has not fired vouches for a quiet device."""
        is_vouched_for = self._link.on_change and not self._link.heartbeats and self._online()
        return now if is_vouched_for else self._last_life

    def _online(self) -> Value | None:
        sources = self._by_key.get("online")
        sample = self._samples.get(id(sources[0])) if sources else None
        return sample.value if sample else None

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        mono, was_online = -inf if retained else self._clock.now().mono, self._online()
        document = document_of(payload)
        for source in self._by_topic[topic]:
            try:
                value = value_of(document, source.field, source.meaning)
                self._samples[id(source)] = Sample(value, mono)
            except KeyError:
                # Some devices send only the part that changed; the rest goes on ageing.
                self._faults[id(source)] = f"the payload has no {source.field.path}"
            except ValueError as error:
                self._samples.pop(id(source), None)
                self._faults[id(source)] = str(error)
        if self._online() is False:
            self._last_life = -inf
        elif payload:
            self._last_life = max(self._last_life, mono)
        if was_online is False and self._online():
            self.generation += 1
        self.on_news()

    def _forget(self) -> None:
        """Changes may have gone by unheard."""
        self._samples.clear()
        self._faults.clear()
        self._last_life = -inf
        self.generation += 1
