"""How much of each limit the loads that we do not command leave to those that we do."""

from math import inf

from edge.controllers.limiting.estimate import LoadEstimate, OtherLoad
from edge.controllers.limiting.meter_check import Generation, MeterCheck
from edge.controllers.limits import AXES, KW, Limit
from edge.controllers.state.device import ControlledDevice
from edge.messages import MeterReading
from edge.site.devices import DEVICE_STALE_SECONDS, Meter
from edge.site.model import Site

# Cars cannot use all of a room that comes and goes: they follow late, and have their own maximum.
_UNUSABLE = 0.2
# Behind a meter with no device of ours to give them.
_USUAL_VOLTS = 230


class _Metered:
    """One meter, and what is made of its readings."""

    def __init__(
        self, site: Site, meter: Meter, limits: list[Limit], devices: dict[str, ControlledDevice]
    ) -> None:
        members = [device for device in site.wired if device.id in limits[0].members]
        volts = members[0].volts if members else _USUAL_VOLTS
        self.estimate = LoadEstimate([devices[m.id] for m in members], volts, meter.delay_seconds)
        self.check = MeterCheck(meter, self.estimate.kw_per_amp)
        self.meter, self._limits = meter, [limit for limit in limits if not limit.less_axis]
        self.reading: MeterReading | None = None
        self.heard = -inf

    def measure(self, reading: MeterReading, generation: Generation, taken: float) -> None:
        was_blind, controlled = self.is_blind(taken), self.estimate.controlled(taken)
        values = self.check.metered(reading, controlled.proven(), generation, taken)
        self.reading, self.heard = reading, taken
        if not self.check.is_in_doubt(taken):
            capacities = [inf] * len(AXES)
            for limit in self._limits:
                capacities[limit.axis] = min(capacities[limit.axis], limit.capacity)
            self.estimate.update(values, controlled, capacities, taken, was_blind)

    def is_blind(self, mono: float) -> bool:
        return mono - self.heard > self.meter.stale_seconds or self.check.fault is not None


class Headroom:
    def __init__(
        self, site: Site, limits: list[Limit], devices: dict[str, ControlledDevice]
    ) -> None:
        self.limits, self.import_limit = limits, limits[0]
        self._site, self._devices = site, devices
        self._meters = {
            meter.id: self._metered(meter) for meter in site.meters if self._limits_of(meter)
        }

    def measure(
        self, meter_id: str, reading: MeterReading, generation: Generation, taken: float
    ) -> None:
        if metered := self._meters.get(meter_id):
            metered.measure(reading, generation, taken)

    def observe_device(self, name: str) -> None:
        """If it draws after a silence, what was made of readings that lacked it must go."""
        device = self._devices[name]
        silent_since = device.heard_before + DEVICE_STALE_SECONDS
        if not (device.drawn and silent_since < device.heard):
            return
        for meter_id, old in self._meters.items():
            has_it = name in self._limits_of(old.meter)[0].members
            if old.reading and has_it and old.heard > silent_since:
                self._meters[meter_id] = self._metered(old.meter)
                self.measure(meter_id, old.reading, Generation(inf, may_hold_zero=True), old.heard)

    def why_blind(self, limit: Limit, mono: float) -> str | None:
        if limit.meter is None or not (metered := self._meters[limit.meter.id]).is_blind(mono):
            return None
        is_silent = mono - metered.heard > limit.meter.stale_seconds
        return f"meter {limit.meter.id} {'is silent' if is_silent else 'cannot be trusted'}"

    def others(self, limit: Limit, mono: float) -> tuple[float, float]:
        """What the other loads take of a limit: most likely, and to be safe."""
        if limit.meter is None or (metered := self._meters[limit.meter.id]).is_blind(mono):
            return 0, 0
        load = metered.estimate.loads[limit.axis]
        less = metered.estimate.loads[limit.less_axis].held if limit.less_axis else 0
        return load.now - less, load.held - less

    def base_load(self, mono: float) -> OtherLoad | None:
        """Load less solar, as the grid meter shows it."""
        meter = self.import_limit.meter
        if meter is None or self._meters[meter.id].is_blind(mono):
            return None
        return self._meters[meter.id].estimate.loads[KW]

    def dependable_room(self, limit: Limit) -> float:
        """What the other loads typically leave, and so a plan may count on."""
        if limit.meter is None or not (metered := self._meters[limit.meter.id]).reading:
            return limit.capacity
        loads = metered.estimate.loads
        less = loads[limit.less_axis].typical if limit.less_axis else 0
        load = loads[limit.axis]
        return limit.capacity - max(load.typical + _UNUSABLE * load.swing - less, 0)

    def wanted_tests(self, mono: float) -> dict[Limit, float]:
        """The limits whose meters want to see a step down, and its size in amps."""
        return {
            limit: amps
            for metered in self._meters.values()
            if (amps := metered.check.test_amps(mono))
            for limit in self._limits_of(metered.meter)
            if limit.capacity < inf
        }

    def alerts(self) -> dict[str, str]:
        return {
            f"meter/{name}": f"meter {name} {words}"
            for name, metered in self._meters.items()
            if (words := metered.check.fault or metered.check.flaw)
        }

    def _metered(self, meter: Meter) -> _Metered:
        return _Metered(self._site, meter, self._limits_of(meter), self._devices)

    def _limits_of(self, meter: Meter) -> list[Limit]:
        return [limit for limit in self.limits if limit.meter is meter]
