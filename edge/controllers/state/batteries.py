"""What is known of the batteries: each one's charge, its power and the reserve that it keeps."""

from msgspec.structs import replace

from edge.controllers.limits import draw_at_power
from edge.controllers.state.device import ControlledDevice
from edge.messages import BatteryReading
from edge.site.devices import Battery
from edge.site.model import Site

# A state of charge this near an end of its range is at it.
SOC_TOLERANCE = 0.005


class Batteries:
    def __init__(self, site: Site) -> None:
        # With the reserves that have been set on the page.
        self.by_id = {battery.id: battery for battery in site.batteries}
        self.soc: dict[str, float] = {}
        self.devices = {
            b.id: ControlledDevice(False, draw_at_power(b, 1), b.response_seconds, b.delay_seconds)
            for b in site.batteries
        }
        self._as_in_site_file = dict(self.by_id)

    def observe(self, name: str, reading: BatteryReading, taken: float) -> None:
        battery = self.by_id[name]
        power_kw = min(max(reading.power_kw, -battery.max_discharge_kw), battery.max_charge_kw)
        self.devices[name].hear(draw_at_power(battery, power_kw), power_kw, taken)
        self.soc[name] = reading.soc

    def heard(self, mono: float) -> list[tuple[Battery, float]]:
        """Those that are not silent, each with its state of charge."""
        return [
            (battery, self.soc[name])
            for name, battery in self.by_id.items()
            if not self.devices[name].is_silent(mono)
        ]

    def reserve_soc(self, name: str) -> float:
        return self.by_id[name].reserve_soc

    def set_reserve(self, name: str, soc: float | None) -> None:
        battery = self._as_in_site_file[name]
        self.by_id[name] = battery if soc is None else replace(battery, reserve_soc=soc)
