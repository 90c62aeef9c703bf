"""Charges cars in mode `solar` from what would otherwise be exported."""

from collections.abc import Callable
from dataclasses import dataclass
from math import floor, inf
from typing import NamedTuple

from edge.controllers.limiting.limiter import CurrentTarget
from edge.controllers.limiting.phases import PhaseSwitch
from edge.controllers.limits import ROUNDING
from edge.controllers.state.loadpoint import Loadpoint
from edge.site.devices import Charger
from edge.timeline import MINUTE

STEADY_SECONDS = 10
# A driver who has just plugged in, or chosen the mode, does not wait for the start delay.
_EAGER_SECONDS = MINUTE
# Behind a curtailed inverter, the current is raised by an amp this often while the sun holds.
_PROBE_SECONDS = 10
# Where that finds the end of the sun, it rests for this long; or this, if the car had to stop.
_PROBE_REST_SECONDS, _RETRY_SECONDS = 3 * MINUTE, 15 * MINUTE
# The setpoint is in whole amps, and stays while the surplus is this near to it.
_HYSTERESIS_AMPS = 0.2
# An amp more, and clear of the hysteresis.
_PROBE_AMPS = 1 + 2 * _HYSTERESIS_AMPS
# A car that leaves this much of its offer is not offered more.
_UNTAKEN_AMPS = 2
# The sun is short once it lacks this much of the least current.
_SHORT_AMPS = 0.5


class Surplus(NamedTuple):
    """What would be exported with the cars and batteries idle."""

    now_kw: float
    # The least of the last seconds, so that a gap in the clouds raises no current.
    steady_kw: float
    # Whether an inverter is held down, so that there may be more.
    is_hidden: bool

    def less(self, taken_kw: float) -> "Surplus":
        return Surplus(self.now_kw - taken_kw, self.steady_kw - taken_kw, self.is_hidden)


@dataclass
class _SolarCar:
    began: float
    seen: float
    amps: float = 0
    changed: float = -inf
    enough_since: float = inf
    # For how long there has been too little to go on, less the time since that there has not.
    short_seconds: float = 0
    no_probe_until: float = -inf


class SolarCharging:
    def __init__(self, switches: dict[str, PhaseSwitch]) -> None:
        self._switches = switches
        self._cars: dict[str, _SolarCar] = {}

    def adjust(
        self,
        targets: dict[str, CurrentTarget],
        loadpoints: dict[str, Loadpoint],
        find_surplus: Callable[[], Surplus | None],
        mono: float,
    ) -> dict[str, CurrentTarget]:
        """Besides what their plan has for them. With no meter, there is no surplus."""
        self._cars = {
            name: self._cars.get(name) or _SolarCar(mono, mono)
            for name in targets
            if (stay := loadpoints[name].stay)
            and stay.request.mode == "solar"
            and stay.unplugged is None
            and loadpoints[name].remaining_kwh() != 0
        }
        if not self._cars or (surplus := find_surplus()) is None:
            return targets
        surplus = surplus.less(
            sum(self._taken_kw(loadpoints[n], t.amps) for n, t in targets.items())
        )
        raised = {}
        for name in sorted(self._cars, key=lambda name: not loadpoints[name].device.level):
            loadpoint, target = loadpoints[name], targets[name]
            surplus = surplus.less(-self._taken_kw(loadpoint, target.amps))
            if switch := self._switches.get(name):
                switch.see_surplus(surplus.now_kw, mono)
            was_running = bool(self._cars[name].amps)
            amps, reason = self._follow(self._cars[name], loadpoint, surplus, mono)
            # The delays stand in for the least times on and off, unless the site file sets those.
            if amps > target.amps:
                is_firm = target.is_firm or loadpoint.charger.min_off_minutes is None
                raised[name] = target._replace(
                    amps=amps, reason=reason, is_firm=is_firm, is_exempt=True
                )
            elif was_running and not target.amps and loadpoint.charger.min_on_minutes is None:
                raised[name] = target._replace(is_firm=True)
            surplus = surplus.less(self._taken_kw(loadpoint, max(amps, target.amps)))
            surplus = surplus._replace(is_hidden=surplus.is_hidden and not amps)
        return targets | raised

    def _kw_per_amp(self, loadpoint: Loadpoint) -> float:
        device, switch = (
            loadpoint.device,
            self._switches.get(loadpoint.charger.id),
        )
        if switch and switch.phases == 1:
            return loadpoint.volts / 1000 * device.gain
        return loadpoint.kw_per_amp * device.gain

    def _taken_kw(self, loadpoint: Loadpoint, amps: float) -> float:
        """A car that is known to take less than its offer leaves the rest to others."""
        most_amps = loadpoint.uptake.ceiling_amps
        return min(amps, inf if most_amps is None else most_amps) * self._kw_per_amp(loadpoint)

    def _follow(
        self, car: _SolarCar, loadpoint: Loadpoint, surplus: Surplus, mono: float
    ) -> tuple[float, str]:
        charger, device = loadpoint.charger, loadpoint.device
        now_amps, amps = (
            kw / self._kw_per_amp(loadpoint) for kw in (surplus.now_kw, surplus.steady_kw)
        )
        seconds, car.seen = mono - car.seen, mono
        may_probe = surplus.is_hidden and mono > car.no_probe_until
        is_short = now_amps < charger.min_amps - _SHORT_AMPS
        is_enough = amps >= charger.min_amps or may_probe
        car.enough_since = min(car.enough_since, mono) if is_enough else inf
        if not (car.amps and device.level):
            delay = 0 if mono - car.began < _EAGER_SECONDS else charger.solar_start_seconds
            car.amps = car.short_seconds = 0
            if mono - car.enough_since < delay:
                return 0, ""
        elif device.is_settled or not surplus.is_hidden:
            car.short_seconds = max(car.short_seconds + (seconds if is_short else -seconds), 0)
            if is_short and car.short_seconds >= charger.solar_stop_seconds:
                car.amps, car.enough_since, car.no_probe_until = 0, inf, mono + _RETRY_SECONDS
                return 0, ""
        amps = max(amps, min(now_amps, car.amps))  # Only a rise must wait for a steady sun.
        if surplus.is_hidden and car.amps:
            # The meter shows only what the car takes, so that is no reason to lower it.
            is_due = device.is_settled and mono - car.changed > _PROBE_SECONDS
            is_taken = now_amps > car.amps - _UNTAKEN_AMPS
            amps = max(amps, car.amps + _PROBE_AMPS * (may_probe and is_due and is_taken))
        if not (
            charger.car_phases or (loadpoint.stay and loadpoint.stay.has_drawn) or device.drawn
        ):
            amps = min(amps, charger.min_amps)  # It may use three times the phases that we think.
        self._set(car, charger, amps, mono)
        if is_short and device.level and not surplus.is_hidden:
            return car.amps, "waiting to see if the sun comes back"
        return car.amps, "charging from surplus sun"

    def _set(self, car: _SolarCar, charger: Charger, amps: float, mono: float) -> None:
        if car.amps and car.amps - _HYSTERESIS_AMPS < amps < car.amps + 1 + _HYSTERESIS_AMPS:
            return
        whole_amps = min(max(floor(amps + ROUNDING), charger.min_amps), charger.max_amps)
        if whole_amps < car.amps:
            car.no_probe_until = max(car.no_probe_until, mono + _PROBE_REST_SECONDS)
        if whole_amps != car.amps:
            car.amps, car.changed = whole_amps, mono
