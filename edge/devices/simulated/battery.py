"""A simulated home battery. Left alone, it keeps the grid meter at zero."""

from edge import topics
from edge.devices.adapter import Context
from edge.devices.simulated.base import Simulated
from edge.devices.simulated.flow_battery import FlowBattery, has_limits
from edge.messages import BatteryReading, BatterySetpoint, Event, MeterReading
from edge.site.devices import Battery
from edge.timeline import HOUR, stamp
from edge.topics import Topic


class SimulatedBattery(Simulated):
    def __init__(self, battery: Battery, context: Context) -> None:
        super().__init__(Topic(topics.BATTERY, battery.id), context)
        self._battery = battery
        self._soc = battery.initial_soc
        self._asked_kw = self._reported_kw = self._expires = 0.0
        self._mono = context.clock.now().mono
        context.bus.subscribe(Topic(topics.BATTERY_SETPOINT, battery.id), self._obey)
        context.bus.subscribe(Topic(topics.GRID, "+"), self._hear_grid)
        self.flow: FlowBattery | None = None
        if battery.chemistry == "flow":
            self.flow = FlowBattery(battery, has_limits(context.site))
            context.bus.subscribe(Topic(topics.EVENT, "+"), self._hear_event)

    def reading(self, utc: float) -> BatteryReading:
        self._reported_kw = self._run()
        if 0 < self._expires <= utc:
            self._asked_kw = self._expires = 0.0
        return BatteryReading(stamp(utc), round(self._reported_kw, 3), round(self._soc, 4))

    def _obey(self, _: Topic, setpoint: BatterySetpoint) -> None:
        self._run()
        self._asked_kw, self._expires = setpoint.power_kw, setpoint.expires.timestamp()

    def _hear_grid(self, _: Topic, grid: MeterReading) -> None:
        if self._expires <= self.context.clock.now().utc:
            self._run()
            self._asked_kw = self._reported_kw - grid.power_kw

    def _hear_event(self, _: Topic, event: Event) -> None:
        if self.flow and event.import_limit_kw is not None:
            self.flow.obeys_cuts = True

    def _run(self) -> float:
        """Catch up with the clock, and return the mean power since the last time."""
        mono = self.context.clock.now().mono
        hours, self._mono = (mono - self._mono) / HOUR, mono
        if self.flow:
            power_kw = self.flow.run(self._asked_kw, hours, is_commanded=self._expires > 0)
            self._soc = self.flow.soc
            return power_kw
        least, most = self._battery.power_range(self._soc, max(hours, 1e-6))
        power_kw = min(max(self._asked_kw, least), most)
        self._soc = self._battery.soc_after(self._soc, power_kw, hours)
        return power_kw
