"""How simulated devices behave. By default they are prompt and exact."""

from typing import Annotated

from msgspec import Meta

from edge.site.values import NonNegative, Phase, Positive, Table

Seconds = Annotated[int, Meta(ge=0, le=120)]


class DeviceSimulation(Table, frozen=True, kw_only=True):
    """A device's own `simulation` table."""

    report_seconds: Annotated[int, Meta(ge=1, le=120)] = 2
    late_seconds: Seconds = 0
    # For a car or a battery.
    follow_seconds: Seconds = 0
    # For a car.
    start_seconds: Seconds = 0
    gain: Annotated[float, Meta(ge=0.5, le=1.5)] = 1
    car_phases: Phase | None = None
    car_amps: Positive | None = None
    # For a battery.
    obeys: bool = True


class Simulation(Table, frozen=True, kw_only=True):
    """The `[simulation]` table."""

    # With none, each device's own `volts`.
    volts: Annotated[float, Meta(ge=90, le=1000)] | None = None
    # With none, 1 kW for each load meter.
    load_kw: NonNegative | None = None
    # For each solar meter.
    solar_kw: NonNegative = 6
    broken_cloud: bool = False
    # A load on the first phase, such as a hob, that is on for a part of each period.
    pulse_kw: NonNegative = 0
    pulse_seconds: Annotated[int, Meta(ge=1, le=86400)] = 20
    pulse_period_seconds: Annotated[int, Meta(ge=1, le=86400)] = 60
