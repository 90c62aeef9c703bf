"""Holds solar output to what the site can use, while exporting costs money."""

from edge.controllers.limiting.recent import RecentSamples
from edge.controllers.plan import Command
from edge.controllers.state.learning import AT_LIMIT
from edge.site.model import Site

# A limit is changed only by more than this, which spares the inverter's memory.
_DEAD_BAND_KW = 0.1
# The load is the grid's reading plus the inverters', which show a new limit at different times.
_SMOOTHING_SECONDS = 15


class Curtailment:
    def __init__(self, site: Site, limits_kw: dict[str, float]) -> None:
        """It keeps the limits that are in force in `limits_kw`, by the inverter's meter."""
        # Each inverter has a share by its size, as far as that has been seen.
        self._highest_kw = {meter.id: _DEAD_BAND_KW for meter in site.curtailable}
        self._limits_kw = limits_kw
        self._load = RecentSamples()

    def release(self) -> None:
        self._limits_kw.clear()
        self._load = RecentSamples()

    def command(
        self, load_kw: float, controlled_kw: float, solar_kw: dict[str, float], mono: float
    ) -> dict[str, Command]:
        """`controlled_kw` is what the cars take and the batteries would."""
        self._load.add(mono, load_kw)
        usable_kw = self._load.mean(_SMOOTHING_SECONDS) + controlled_kw
        # One that gives less than its limit leaves the rest of its share to the others.
        held = [
            name
            for name in self._highest_kw
            if solar_kw[name] >= AT_LIMIT * self._limits_kw.get(name, 0)
        ]
        held = held or list(self._highest_kw)
        usable_kw = max(usable_kw - sum(kw for name, kw in solar_kw.items() if name not in held), 0)
        for name in self._highest_kw:
            self._highest_kw[name] = max(self._highest_kw[name], solar_kw[name])
        for name, highest_kw in self._highest_kw.items():
            if name in held:
                limit_kw = usable_kw * highest_kw / sum(self._highest_kw[each] for each in held)
            else:
                limit_kw = solar_kw[name] / AT_LIMIT + 2 * _DEAD_BAND_KW
            if abs(limit_kw - self._limits_kw.setdefault(name, limit_kw)) > _DEAD_BAND_KW:
                self._limits_kw[name] = limit_kw
        return {
            inverter_key(name): Command(limit_kw, "exporting costs money now")
            for name, limit_kw in self._limits_kw.items()
        }


def inverter_key(meter_id: str) -> str:
    """Among commands. A meter may have the same id as a charger or a battery."""
    return f"solar/{meter_id}"
