"""What is left of each limit while one pass of the limiter hands it out."""

from math import inf

from edge.controllers.limiting.headroom import Headroom
from edge.controllers.limits import Limit, draw
from edge.controllers.state.device import ControlledDevice
from edge.site.devices import Charger


class Rooms:
    def __init__(
        self, headroom: Headroom, devices: dict[str, ControlledDevice], chargers: dict[str, Charger]
    ) -> None:
        self._headroom, self._devices, self._chargers = headroom, devices, chargers
        self.limits_of = {
            name: [limit for limit in headroom.limits if name in limit.members] for name in devices
        }
        # The chargers whose cars have shown their phases.
        self.known_phases: set[str] = set()
        # For more draw, and for discharge.
        self.left: dict[Limit, float] = {}
        self._export_room: dict[Limit, float] = {}
        # The limits whose meters cannot be used, and why.
        self.blind: dict[Limit, str] = {}

    def open(self, mono: float) -> dict[Limit, float]:
        """Returns how much more room each limit may well have."""
        self.left, self._export_room, self.blind, possible_extra = {}, {}, {}, {}
        for limit in self._headroom.limits:
            if limit.capacity == inf:
                continue
            likely, safe = self._headroom.others(limit, mono)
            self.left[limit] = limit.capacity - safe
            possible_extra[limit] = max(safe - likely, 0)
            if why := self._headroom.why_blind(limit, mono):
                self.blind[limit] = why
            if limit.less_axis:
                self.left[limit] += self._counterweight(limit, mono)
            if not limit.is_power:
                self._export_room[limit] = limit.capacity + likely
        return possible_extra

    def uses(self, name: str) -> dict[Limit, float]:
        """What a unit of a device's level takes of each of its limits."""
        device, uses = self._devices[name], {}
        for limit in self.limits_of[name]:
            use = limit.of(device.per_level)
            charger = self._chargers.get(name) if limit.less_axis else None
            if charger and name not in self.known_phases:
                use = limit.of(draw(charger, 0, [1] * min(charger.car_phases or 1, charger.phases)))
            if use > 0 and limit in self.left:
                uses[limit] = use * device.gain
        return uses

    def spare_for(self, name: str) -> tuple[float, Limit | None]:
        """The power at which a battery may charge after the cars, and the limit that sets it."""
        spare = [
            (0 if limit in self.blind else max(self.left[limit] / use, 0), limit)
            for limit, use in self.uses(name).items()
        ]
        return min(spare, key=lambda pair: pair[0], default=(inf, None))

    def spare_discharge(self, name: str, taken_kw: dict[str, float]) -> float:
        """The power at which it may discharge, beside other batteries that discharge `taken_kw`."""
        spare_kw = inf
        for limit in self.limits_of[name]:
            if limit in self._export_room and (use := limit.of(self._devices[name].per_level)) > 0:
                used = sum(
                    power_kw * limit.of(self._devices[other].per_level)
                    for other, power_kw in taken_kw.items()
                    if other != name and other in limit.members
                )
                spare_kw = min(spare_kw, max(self._export_room[limit] - used, 0) / use)
        return spare_kw

    def reserve(self, name: str, level: float) -> None:
        for limit, use in self.uses(name).items():
            self.left[limit] -= level * use

    def _counterweight(self, limit: Limit, mono: float) -> float:
        """What the cars on the lighter phase are sure to draw against an imbalance."""
        total = 0.0
        for name in self._chargers:
            device = self._devices[name]
            if (use := limit.of(device.per_level)) < 0 and not device.is_silent(mono):
                least_amps, _ = device.drawn_range(mono)
                total -= use * min(least_amps, device.level or 0)
        return total
