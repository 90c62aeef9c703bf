"""The topics under `tidewatt/<site>/`, and the reading of their payloads."""

from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import msgspec

from edge import messages
from edge.errors import Refusal
from edge.messages import Message

MAX_PAYLOAD_BYTES = 16 * 1024

PRICE = "telemetry/price"
EXPORT_PRICE = "telemetry/export_price"
CHARGER = "telemetry/charger"
CAR = "telemetry/car"
GRID = "telemetry/grid"
SOLAR = "telemetry/solar"
LOAD = "telemetry/load"
CIRCUIT = "telemetry/circuit"
BATTERY = "telemetry/battery"
WEATHER = "telemetry/weather"
EMISSIONS = "telemetry/emissions"
EVENT = "event"
REQUEST = "request"
COMMAND = "command"
OUTCOME = "outcome"
CHARGER_SETPOINT = "setpoint/charger"
BATTERY_SETPOINT = "setpoint/battery"
SOLAR_SETPOINT = "setpoint/solar"
FORECAST = "forecast"
ADJUSTER = "adjuster"
RESET = "reset"
CAR_STATE = "car"
QUOTE = "quote"
COSTS = "costs"
PLAN = "plan"
STATUS = "status"
ALERT = "alert"
ECHO = "echo"

PAYLOADS: dict[str, type[Message]] = {
    PRICE: messages.Price,
    EXPORT_PRICE: messages.Price,
    CHARGER: messages.ChargerReading,
    CAR: messages.CarReading,
    GRID: messages.MeterReading,
    SOLAR: messages.MeterReading,
    LOAD: messages.MeterReading,
    CIRCUIT: messages.MeterReading,
    BATTERY: messages.BatteryReading,
    WEATHER: messages.Weather,
    EMISSIONS: messages.Emissions,
    EVENT: messages.Event,
    REQUEST: messages.Request,
    COMMAND: messages.ChargerCommand,
    OUTCOME: messages.CommandOutcome,
    CHARGER_SETPOINT: messages.ChargerSetpoint,
    BATTERY_SETPOINT: messages.BatterySetpoint,
    SOLAR_SETPOINT: messages.SolarSetpoint,
    FORECAST: messages.ForecastReport,
    ADJUSTER: messages.Adjustment,
    RESET: messages.Reset,
    CAR_STATE: messages.CarState,
    QUOTE: messages.Quote,
    COSTS: messages.CostReport,
    PLAN: messages.PlanReport,
    STATUS: messages.Status,
    ALERT: messages.Alert,
    ECHO: messages.Echo,
}
TELEMETRY = tuple(kind for kind in PAYLOADS if kind.startswith("telemetry/"))
# These grow with the site, and only the gateway sends them.
_REPORTS = (FORECAST, PLAN, STATUS)
_ENCODER = msgspec.json.Encoder(enc_hook=float)
_DECODERS = {kind: msgspec.json.Decoder(payload) for kind, payload in PAYLOADS.items()}


class Topic(NamedTuple):
    kind: str
    id: str = ""

    def __str__(self) -> str:
        return f"{self.kind}/{self.id}" if self.id else self.kind

    @classmethod
    def parse(cls, path: str) -> "Topic":
        """
        >>> Topic.parse("telemetry/grid/main")
        Topic(kind='telemetry/grid', id='main')
        """
        kind, _, name = path.rpartition("/")
        return cls(kind, name) if kind else cls(name)


def encode(value: object) -> bytes:
    """A figure that has been through numpy is still just a number."""
    return _ENCODER.encode(value)


def decode(kind: str, payload: bytes) -> Message:
    limit = MAX_PAYLOAD_BYTES * (64 if kind in _REPORTS else 1)
    if len(payload) > limit:
        raise Refusal("oversized", f"{len(payload)} bytes is over the limit of {limit}")
    try:
        try:
            return _DECODERS[kind].decode(payload)
        except msgspec.ValidationError:
            return msgspec.convert(_with_iso_times(msgspec.json.decode(payload)), PAYLOADS[kind])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise Refusal("malformed", str(error)[:200]) from None


def _with_iso_times(fields: object) -> object:
    """ISO 8601 allows forms, such as a time without seconds, that the fast decoder does not."""
    if isinstance(fields, dict):
        for key in fields.keys() & {"time", "departure", "expires", "start", "end"}:
            with suppress(TypeError, ValueError):
                fields[key] = datetime.fromisoformat(fields[key])
    return fields
