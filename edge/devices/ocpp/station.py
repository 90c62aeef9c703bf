"""One charging station, which outlives its connections."""

import logging
from collections import Counter, deque
from collections.abc import Callable

from edge.devices.ocpp.access import Access, identity_of, link_of
from edge.devices.ocpp.connector import Connector, State
from edge.devices.ocpp.lenient import Payload, moment, tables, text, whole
from edge.devices.ocpp.sampled_values import CURRENT, ENERGY, POWER, Unusable, Value, read_value
from edge.devices.ocpp.skew import Skew
from edge.devices.ocpp.store import ConnectorStore
from edge.devices.ocpp.terms import Token, TransactionId
from edge.runtime.clock import Clock
from edge.runtime.logs import Throttle, printable
from edge.site.devices import Charger
from edge.timeline import MINUTE

log = logging.getLogger(__name__)

_ARRIVALS_A_MINUTE = 3
_TAG_CHARACTERS = 64
# Entries whose times differ by no more than this are one sample.
_SAME_SAMPLE_SECONDS = 1


class Station:
    def __init__(
        self, chargers: list[Charger], access: Access, store: ConnectorStore, clock: Clock
    ) -> None:
        self.identity = identity_of(chargers[0])
        self.access = access
        self.store = store
        self.clock = clock
        self.skew = Skew(clock)
        self.connectors = {
            number: Connector(charger, store.record(self.identity, number), clock)
            for charger in chargers
            for number in [link_of(charger).connector]
        }
        # What it says that it takes in a charging profile.
        self.prefers_watts = False
        self.top_stack_level = 1
        # Whether a profile is refused for having another's place in the stack, or replaces it.
        self.refuses_duplicates = False
        self.on_drop: Callable[[str], None] = lambda _: None
        self._dropped: Counter[str] = Counter()
        self._has_other_connectors = self.connectors.keys() != {1}
        self._throttle = Throttle(log)
        self._arrivals: deque[float] = deque(maxlen=_ARRIVALS_A_MINUTE + 1)

    def connector(self, named: object) -> Connector | None:
        number = whole(named) or 0
        self._has_other_connectors |= number > 1
        return self.connectors.get(number)

    def connector_with(self, transaction: TransactionId | None) -> Connector | None:
        for connector in self.connectors.values() if transaction is not None else ():
            if transaction in (connector.transaction.id, connector.transaction.ended_id):
                return connector
        return None

    @property
    def only_connector(self) -> Connector | None:
        """What a message that names no connector must be about, if the station has just one."""
        return None if self._has_other_connectors else self.connectors[1]

    def is_arrival_news(self) -> bool:
        """A station that dials over and over must not fill the log."""
        self._arrivals.append(mono := self.clock.now().mono)
        if len(self._arrivals) <= _ARRIVALS_A_MINUTE or mono - self._arrivals[0] > MINUTE:
            return True
        self.warn("arrivals", "keeps reconnecting; do two chargers share its identity?")
        return False

    def reset(self, *, is_boot: bool = False) -> None:
        for connector in self.connectors.values():
            connector.reset(is_boot=is_boot)

    def warn(self, kind: str, words: str) -> None:
        self._throttle.warn(kind, f"OCPP station {self.identity}: {words}")

    def verdict(self, tag: object) -> str:
        if (verdict := self.access.verdict(text(tag))) != "Accepted":
            self.warn("tag", "refused a tag that is not in tags_file")
        return verdict

    def token_of(self, tag: object, kind: object = None) -> Token | None:
        """If it may charge."""
        if not text(tag) or self.access.verdict(text(tag)) != "Accepted":
            return None
        return Token(text(tag)[:_TAG_CHARACTERS], text(kind)[:_TAG_CHARACTERS] or "Central")

    def values_in(self, meter_values: object, connector: Connector) -> list[Value]:
        """Of all times, in order."""
        entries = sorted(tables(meter_values), key=lambda entry: _time_of(entry) or 0)
        values = []
        for sampled in (each for entry in entries for each in _sampled_in(entry)):
            try:
                if value := read_value(sampled):
                    values.append(value)
            except Unusable as error:
                self._drop(f"unusable {error.measurand} values", str(error))
                if error.measurand in (POWER, CURRENT):
                    connector.doubt = str(error)
        return values

    def measure(
        self, connector: Connector, meter_values: object, transaction: TransactionId | None
    ) -> None:
        """Only the newest sample counts, and only if it is of the present."""
        entries = [entry for entry in tables(meter_values) if _sampled_in(entry)]
        if not entries:
            if meter_values:
                self._drop("unreadable samples", "a meterValue holds no sampledValue")
            return
        newest = max(filter(None, map(_time_of, entries)), default=None)
        if not self.skew.observe(newest):
            self._drop("old samples", "it was queued, or the charger's clock is off")
            return
        earliest = (newest or 0) - _SAME_SAMPLE_SECONDS
        latest = [entry for entry in entries if (_time_of(entry) or earliest) >= earliest]
        values = self.values_in(latest, connector)
        is_running = transaction is not None and transaction == connector.transaction.id
        if transaction is not None and not is_running and connector.state is State.WAITING:
            # The counter of a transaction that is over must not become the next car's first.
            values = [value for value in values if value.measurand != ENERGY]
        connector.measure(values, newest, in_transaction=is_running)

    def _drop(self, kind: str, cause: str) -> None:
        """Logged at 1, 10, 100 and so on, since a charger's habit lasts for years."""
        self._dropped[kind] += 1
        self.on_drop(kind)
        if str(count := self._dropped[kind]).rstrip("0") == "1":
            words = printable(f"{kind} dropped so far: {count} ({cause})")
            log.warning("OCPP station %s: %s", self.identity, words)


def _time_of(entry: Payload) -> float | None:
    return moment(entry.get("timestamp"))


def _sampled_in(entry: Payload) -> list[Payload]:
    """Under the protocol's name, or those of its drafts and of OCPP 1.5."""
    return tables(entry.get("sampledValue") or entry.get("sampledValues") or entry.get("values"))
