"""Holds solar output to what the site can use, while exporting costs money."""

from edge.controllers.plan import Command
from edge.site.model import Site

# A limit is changed only by more than this, which spares the inverter's memory.
_DEAD_BAND_KW = 0.1


class Curtailment:
    def __init__(self, site: Site) -> None:
        self._inverters = [meter.id for meter in site.curtailable]
        self._highest_kw = dict.fromkeys(self._inverters, _DEAD_BAND_KW)
        self.limits_kw: dict[str, float] = {}

    def command(self, usable_kw: float | None, solar_kw: dict[str, float]) -> dict[str, Command]:
        """`usable_kw` is what the site could take of the sun; None lets the inverters go."""
        if usable_kw is None:
            self.limits_kw.clear()
            return {}
        for name, power_kw in solar_kw.items():
            if name in self._highest_kw:
                self._highest_kw[name] = max(self._highest_kw[name], power_kw)
            else:
                usable_kw -= power_kw
        for name, highest_kw in self._highest_kw.items():
            # Each has a share by its size, as far as that has been seen.
            limit_kw = max(usable_kw, 0) * highest_kw / sum(self._highest_kw.values())
            if abs(limit_kw - self.limits_kw.setdefault(name, limit_kw)) > _DEAD_BAND_KW:
                self.limits_kw[name] = limit_kw
        return {
            inverter_key(name): Command(limit_kw, "exporting costs money now")
            for name, limit_kw in self.limits_kw.items()
        }


def inverter_key(meter_id: str) -> str:
    """Among commands. A meter may have the same id as a charger or a battery."""
    return f"solar/{meter_id}"
