"""One charging station, which outlives its connections."""

import logging
from collections import deque
from collections.abc import Iterable

from edge.clock import Clock
from edge.devices.ocpp.access import Access, identity_of
from edge.devices.ocpp.connector import Connector
from edge.devices.ocpp.lenient import moment, tables, text
from edge.devices.ocpp.samples import doubt_about, read_sample
from edge.devices.ocpp.skew import Skew
from edge.devices.ocpp.transactions import Transactions
from edge.logs import Throttle
from edge.site.devices import Charger
from edge.timeline import MINUTE

log = logging.getLogger(__name__)

_ARRIVALS_A_MINUTE = 3


class Station:
    def __init__(
        self, chargers: list[Charger], access: Access, transactions: Transactions, clock: Clock
    ) -> None:
        self.identity = identity_of(chargers[0])
        self.access = access
        self.transactions = transactions
        self.clock = clock
        self.skew = Skew(clock)
        self.connectors = {c.number: c for c in (Connector(each, clock) for each in chargers)}
        for number, connector in self.connectors.items():
            connector.transaction = transactions.running(self.identity, number)
        # What it says that it takes in a charging profile.
        self.prefers_watts = False
        self.top_stack_level = 1
        self._throttle = Throttle(log)
        self._arrivals: deque[float] = deque(maxlen=_ARRIVALS_A_MINUTE + 1)

    def is_arrival_news(self) -> bool:
        """A station that dials over and over must not fill the log."""
        self._arrivals.append(mono := self.clock.now().mono)
        if len(self._arrivals) <= _ARRIVALS_A_MINUTE or mono - self._arrivals[0] > MINUTE:
            return True
        self.warn("arrivals", "keeps reconnecting; do two chargers share its identity?")
        return False

    def reset(self) -> None:
        for connector in self.connectors.values():
            connector.reset()

    def warn(self, kind: str, words: str) -> None:
        self._throttle.warn(kind, f"OCPP station {self.identity}: {words}")

    def verdict(self, tag: object) -> str:
        if (verdict := self.access.verdict(text(tag))) != "Accepted":
            self.warn("tag", "refused a tag that is not in tags_file")
        return verdict

    def measure(self, connector: Connector | None, meter_values: object) -> None:
        # One sample may be spread over several entries with the same time.
        by_time: dict[float | None, list[dict[str, object]]] = {}
        for entry in tables(meter_values):
            values = by_time.setdefault(moment(entry.get("timestamp")), [])
            values.extend(tables(entry.get("sampledValue")))
        if by_time and self.skew.observe(newest := _newest(by_time)) and connector:
            connector.doubt = doubt_about(by_time[newest])
            connector.measure(read_sample(by_time[newest], connector.charger), newest)


def _newest(times: Iterable[float | None]) -> float | None:
    return max(times, key=lambda stamped: -1 if stamped is None else stamped)
