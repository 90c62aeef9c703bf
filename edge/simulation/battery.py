"""A home battery, which may lag or ignore its setpoints. Left alone, it holds the meter at zero."""

from collections import deque
from math import inf

from msgspec.structs import replace

from edge.messages import BatteryReading, BatterySetpoint
from edge.simulation.flow_battery import FlowBattery
from edge.site.devices import Battery
from edge.timeline import HOUR, stamp

_SECOND = 1 / HOUR


class SimulatedBattery:
    def __init__(self, battery: Battery, has_limits: bool) -> None:
        self.battery = battery
        self.soc, self.power_kw = battery.initial_soc, 0.0
        self.flow = FlowBattery(battery, has_limits) if battery.chemistry == "flow" else None
        self._setpoint: BatterySetpoint | None = None
        self._expires = -inf
        self._orders_kw: deque[float] = deque([0.0], maxlen=battery.simulation.follow_seconds + 1)

    def obey(self, setpoint: BatterySetpoint, expires: float) -> None:
        if self.battery.simulation.obeys:
            mode, power_kw = self.battery.as_taken(setpoint.mode, setpoint.power_kw)
            self._setpoint = replace(setpoint, mode=mode, power_kw=power_kw)
            self._expires = expires

    def tick(self, utc: float, rest_kw: float) -> None:
        """Live the second up to `utc`. `rest_kw` is what the grid would supply with it idle."""
        battery, setpoint = self.battery, self._setpoint if utc <= self._expires else None
        if setpoint is None or setpoint.mode == "self_consume":
            self._orders_kw.append(-rest_kw * battery.holds_meter)
        else:
            self._orders_kw.append(
                max(-rest_kw, 0) if setpoint.mode == "hold" else setpoint.power_kw
            )
        if self.flow:
            self.power_kw = self.flow.run(self._orders_kw[0], _SECOND, setpoint is not None)
            self.soc = self.flow.soc
        else:
            least_kw, most_kw = battery.power_range(self.soc, _SECOND)
            self.power_kw = min(max(self._orders_kw[0], least_kw), most_kw)
            self.soc = battery.soc_after(self.soc, self.power_kw, _SECOND)

    def reading(self, utc: float) -> BatteryReading:
        return BatteryReading(stamp(utc), round(self.power_kw, 3), round(self.soc, 4))
