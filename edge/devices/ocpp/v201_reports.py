"""What an OCPP 2.0.1 station reports: statuses, faults and the events of its transactions."""

from collections import deque

from edge.devices.ocpp.charge_point import STATUS
from edge.devices.ocpp.connector import Connector, State
from edge.devices.ocpp.lenient import Payload, moment, table, text, whole
from edge.devices.ocpp.samples import counter_of
from edge.devices.ocpp.station import Station
from edge.devices.ocpp.terms import Token
from edge.devices.ocpp.transaction import Stop

_STATES = {
    "Charging": State.CHARGING,
    "EVConnected": State.WAITING,
    "SuspendedEV": State.SUSPENDED_BY_CAR,
    "SuspendedEVSE": State.SUSPENDED_BY_CHARGER,
    "Idle": State.EMPTY,
}
# Triggers of an event, with the reasons for a stop that they stand for.
_STOPS = {"StopAuthorized": "Local", "Deauthorized": "DeAuthorized", "RemoteStop": "Remote"}
_IMPLIED_REASONS = _STOPS | {
    "ChargingRateChanged": "Other",
    "ChargingStateChanged": "Other",
    "EVCommunicationLost": "EVDisconnected",
    "EVDeparted": "EVDisconnected",
}
_FAULT_VARIABLES = ("Problem", "Tripped", "Overload")
# An event that was asked for comes within this long.
_TRIGGER_SECONDS = 5


class Reports:
    """Of one connection."""

    def __init__(self, station: Station) -> None:
        self.station = station
        # By EVSE, which may have several plugs: the one that is in use.
        self._occupied: dict[int, int | None] = {}
        # The EVSEs that have said that they have no transaction.
        self._idle: set[int] = set()
        # The EVSEs that were asked for an event, and when.
        self._triggered: deque[tuple[int, float]] = deque(maxlen=len(station.connectors))

    def plug_of(self, evse: int) -> int:
        return self._occupied.get(evse) or 1

    def expect_event(self, evse: int) -> None:
        self._triggered.append((evse, self.station.clock.now().mono))

    def note_trigger(self, evse: int, status: str) -> None:
        """The answer to a request for an event."""
        self._idle.discard(evse)
        if status == "Rejected":
            self._idle.add(evse)
        if status != "Accepted" and self._triggered and self._triggered[-1][0] == evse:
            self._triggered.pop()

    def take_status(self, connector: Connector, payload: Payload) -> None:
        status, plug = payload.get("connectorStatus"), whole(payload.get("connectorId"))
        if status != "Occupied" and self._occupied.get(connector.number, plug) != plug:
            return
        if status != "Faulted" and STATUS in connector.faults:
            connector.faults.clear()  # Not every station says that each cause is gone.
        connector.note_fault(STATUS, "Faulted" if status == "Faulted" else None)
        if status == "Occupied":
            self._occupied[connector.number] = plug
            connector.has_status = True
            if connector.state in (State.EMPTY, State.OUT_OF_ORDER):
                connector.enter(State.WAITING)
            elif connector.state is State.UNKNOWN:
                connector.enter(self._state_when_occupied(connector))
            return
        self._occupied.pop(connector.number, None)
        is_empty = status in ("Available", "Reserved")
        # One that has just begun may be waiting for its car.
        if is_empty and not connector.transaction.is_watched:
            connector.transaction.close(has_stopped=False)
        connector.enter(State.EMPTY if is_empty else State.OUT_OF_ORDER)

    def _state_when_occupied(self, connector: Connector) -> State:
        """It may be in mid-charge, and then no zero is reported until its meter says so."""
        if connector.transaction.id is not None:
            return State.OCCUPIED
        if connector.record.ended_by:
            return State.FINISHED
        return State.WAITING if connector.number in self._idle else State.OCCUPIED

    def take_fault(self, event: Payload) -> None:
        component, variable = table(event.get("component")), table(event.get("variable"))
        if (name := text(variable.get("name"))) not in _FAULT_VARIABLES:
            return
        source = f"{text(component.get('name'))[:50]} {name}".strip()
        is_active = str(event.get("actualValue")).lower() == "true" and not event.get("cleared")
        details = ", ".join(
            filter(None, (text(event.get(key)) for key in ("techCode", "techInfo")))
        )
        words = f"{source} ({details})" if details else source
        evse = whole(table(component.get("evse")).get("id"))
        for connector in self.station.connectors.values():
            if not evse or evse == connector.number:
                connector.note_fault(source, words if is_active else None)
                connector.on_news()

    def take_event(self, payload: Payload) -> None:
        info, kind = table(payload.get("transactionInfo")), payload.get("eventType")
        transaction = text(info.get("transactionId"))[:64] or None
        if not (connector := self._connector_of(transaction, payload)):
            return
        state = _STATES.get(text(info.get("chargingState")))
        if kind == "Ended":
            self._take_end(connector, transaction, payload)
            state = state if state is State.EMPTY else None
        elif kind == "Started":
            values = self.station.values_in(payload.get("meterValue"), connector)
            energy_kwh = counter_of(values, "begin", "periodic", "clock")
            # A card may begin one before the car comes.
            has_car = (state or (connector.has_status and connector.state)) is not State.EMPTY
            connector.begin(transaction, self._token_in(payload), energy_kwh, has_car=has_car)
        elif transaction:
            connector.join(transaction)
            self._take_update(connector, payload)
        if payload.get("offline") is True:
            return
        if state is State.WAITING and connector.record.ended_by:
            connector.enter(State.SUSPENDED_BY_CAR)
        elif state:
            connector.enter(state)
        if kind != "Ended":
            self.station.measure(connector, payload.get("meterValue"), transaction)

    def _token_in(self, payload: Payload) -> Token | None:
        token = table(payload.get("idToken"))
        return self.station.token_of(token.get("idToken"), token.get("type"))

    def _take_update(self, connector: Connector, payload: Payload) -> None:
        trigger, transaction = text(payload.get("triggerReason")), connector.transaction
        if transaction.id is None:
            return
        if trigger in _STOPS:
            # The transaction itself may last until the car is unplugged.
            connector.record.ended_by = connector.record.ended_by or "driver"
        elif token := self._token_in(payload):
            is_first = not transaction.is_authorized and not connector.record.ended_by
            if is_first or trigger in ("Authorized", "RemoteStart"):
                transaction.authorize(token)

    def _take_end(self, connector: Connector, transaction: str | None, payload: Payload) -> None:
        if connector.transaction.id not in (None, transaction):
            return
        values = self.station.values_in(payload.get("meterValue"), connector)
        trigger, stamped = text(payload.get("triggerReason")), moment(payload.get("timestamp"))
        reason = text(table(payload.get("transactionInfo")).get("stoppedReason"))
        stop = Stop(
            reason or _IMPLIED_REASONS.get(trigger, ""),
            counter_of(values, "end", "periodic", "clock"),
            by_card=trigger in _STOPS,
            is_old=payload.get("offline") is True or self.station.skew.is_old(stamped),
        )
        connector.end(transaction, stop)

    def _connector_of(self, transaction: str | None, event: Payload) -> Connector | None:
        """Only a transaction's first event must name its EVSE (E01.FR.16), and may be long past."""
        station, evse = self.station, table(event.get("evse")).get("id")
        asked = self._asked() if event.get("triggerReason") == "Trigger" else None
        if whole(evse):
            return station.connector(evse)
        if known := station.connector_with(transaction):
            return known
        if asked and not (asked.transaction.id and asked.transaction.is_watched):
            return asked
        # Its status comes first, in case the station has an EVSE that the site file lacks.
        only = station.only_connector
        if only and only.transaction.id is None and only.state is not State.EMPTY:
            has_waited = station.clock.now().mono - only.connected > _TRIGGER_SECONDS
            return only if only.has_status or has_waited else None
        return None

    def _asked(self) -> Connector | None:
        """The one that a triggered event is for, since a station answers in turn."""
        while self._triggered:
            evse, at = self._triggered.popleft()
            if self.station.clock.now().mono - at <= _TRIGGER_SECONDS:
                return self.station.connectors[evse]
        return None
