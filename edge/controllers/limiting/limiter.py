"""The last word on every command: fuses, minimum currents and dwell times."""

from collections.abc import Sequence
from math import inf

from edge.controllers.limiting.headroom import SETTLING_SECONDS, Headroom, Outlet
from edge.controllers.limiting.sharing import Claim, share
from edge.controllers.limiting.wishes import Wish
from edge.controllers.limits import KW, Draw, Limit, draw, draw_at_power, site_limits
from edge.controllers.plan import Command
from edge.messages import LENDING, BatteryReading, ChargerReading
from edge.site.devices import Battery, Charger
from edge.site.model import Site
from edge.timeline import MINUTE

TURN_SECONDS = 15 * MINUTE
_DEAD_BAND_AMPS = 0.5
_TOLERANCE_AMPS = 2


class Limiter:
    def __init__(self, site: Site) -> None:
        self._chargers = {charger.id: charger for charger in site.chargers}
        self.outlets = {b.id: Outlet(draw_at_power(b, 1), b.volts) for b in site.batteries} | {
            c.id: Outlet(draw_at_power(c, c.kw_per_amp), c.volts) for c in site.chargers
        }
        self.headroom = Headroom(site_limits(site), self.outlets)
        self.supply = self.headroom.limits[0]
        self._import_limit_kw = self.supply.capacity
        self._room: dict[Limit, float] = {}
        self._blind: set[Limit] = set()
        self._must_measure_again = False
        self._limits_of = {
            name: [limit for limit in self.headroom.limits if name in limit.members]
            for name in self.outlets
        }

    def hear_charger(
        self, charger: Charger, reading: ChargerReading, phases: Sequence[int], taken: float
    ) -> None:
        outlet = self.outlets[charger.id]
        # A reading above what the charger can give would pass for room that is not there.
        most = 1.1 * charger.max_amps
        amps = [_within(amps, most) for amps in reading.amps[: charger.phases]]
        power_kw = _within(reading.power_kw, most * charger.kw_per_amp)
        self._hear(outlet, draw(charger, power_kw, amps), taken)
        if outlet.ignored is None and not outlet.is_settling:
            outlet.ignored = outlet.level
        if not amps or max(amps) <= (outlet.ignored or 0) + _TOLERANCE_AMPS:
            outlet.ignored = None
        if phases != outlet.phases:
            in_use = [float(phase in phases) for phase in range(charger.phases)]
            outlet.per_level = draw(charger, charger.volts * sum(in_use) / 1000, in_use)
            outlet.phases = phases

    def hear_battery(self, battery: Battery, reading: BatteryReading, taken: float) -> None:
        power_kw = min(max(reading.power_kw, -battery.max_discharge_kw), battery.max_charge_kw)
        self._hear(self.outlets[battery.id], draw_at_power(battery, power_kw), taken)

    def set_operator_limit(self, limit_kw: float) -> None:
        self.supply.capacity = min(limit_kw, self._import_limit_kw)
        is_operators = limit_kw < self._import_limit_kw
        self.supply.name = "the operator's limit" if is_operators else "the import limit"

    def limit_cars(
        self, cars: dict[str, Wish], batteries_kw: dict[str, float], mono: float
    ) -> dict[str, Command]:
        """A charger with no wish gets no command, and is left to its own fallback."""
        if self._must_measure_again:
            self._must_measure_again = False
            self.headroom.measure_again()
        limits = [limit for limit in self.headroom.limits if limit.capacity < inf]
        self._room = {limit: self.headroom.room(limit, mono) for limit in limits}
        self._blind = {limit for limit in limits if self.headroom.is_blind(limit, mono)}
        for name, power_kw in batteries_kw.items():
            self.reserve(name, power_kw)
        for name in self._chargers.keys() - cars.keys():
            self.reserve(name, self._chargers[name].fallback_amps)
        commands = self._share(cars, mono)
        for name in self._chargers:
            self.outlets[name].command(commands[name].level if name in commands else None, mono)
        # That discharge is for the cars only; no other battery may charge on it.
        for name, power_kw in batteries_kw.items():
            self.reserve(name, max(-power_kw, 0))
        return commands

    def spare_for(self, name: str) -> tuple[float, Limit | None]:
        """The level that is left for a battery after the cars, and the limit that sets it."""
        spare = [
            (0 if limit in self._blind else max(self._room[limit] / use, 0), limit)
            for limit, use in self._per_level(name).items()
        ]
        return min(spare, key=lambda pair: pair[0], default=(inf, None))

    def reserve(self, name: str, level: float) -> None:
        for limit, use in self._per_level(name).items():
            self._room[limit] -= level * use

    def cars_kw(self, mono: float) -> float:
        """What the cars draw, or are about to."""
        outlets = (self.outlets[name] for name in self._chargers)
        return sum(
            (o.level or 0) * o.per_level[KW] if o.is_settling else o.measured[KW]
            for o in outlets
            if not o.is_silent(mono)
        )

    def _hear(self, outlet: Outlet, measured: Draw, taken: float) -> None:
        self._must_measure_again |= outlet.is_silent(taken)
        outlet.measured, outlet.heard = measured, taken

    def _per_level(self, name: str) -> dict[Limit, float]:
        use = self.outlets[name].per_level
        return {
            limit: use[limit.axis]
            for limit in self._limits_of[name]
            if use[limit.axis] and limit in self._room
        }

    def _share(self, cars: dict[str, Wish], mono: float) -> dict[str, Command]:
        commands = {}
        claims: list[Claim] = []
        apart: list[Claim] = []
        for name, wish in cars.items():
            if wish.amps or self.outlets[name].level:
                wish = self._within_safety(name, self._within_dwell(name, wish, mono), mono)
            commands[name] = Command(wish.amps, wish.reason)
            if uncontrolled := self._beyond_control(name, mono):
                self.reserve(name, uncontrolled)
            if wish.amps and self._room:
                (apart if uncontrolled else claims).append(self._claim(name, wish, mono))
        for claim in apart:
            uncontrolled = self._beyond_control(claim.id, mono)
            self.reserve(claim.id, -uncontrolled)
            share([claim], self._room)
            self.reserve(claim.id, max(uncontrolled - claim.granted, 0))
        share(claims, self._room)
        for claim in (*apart, *claims):
            commands[claim.id] = self._granted(claim, commands[claim.id].reason, mono)
        return commands

    def _within_dwell(self, name: str, wish: Wish, mono: float) -> Wish:
        charger, outlet = self._chargers[name], self.outlets[name]
        if wish.amps and outlet.level == 0 and mono - outlet.cut < SETTLING_SECONDS:
            return wish._replace(amps=0, reason="waiting after an overload")
        if wish.firm or outlet.level is None or bool(wish.amps) == bool(outlet.level):
            return wish
        minutes = (mono - outlet.switched) / MINUTE
        if outlet.level and minutes < charger.min_on_minutes:
            return wish._replace(amps=charger.min_amps, reason="keeping to the least time on")
        if not outlet.level and minutes < charger.min_off_minutes:
            return wish._replace(amps=0, reason="keeping to the least time off")
        return wish

    def _within_safety(self, name: str, wish: Wish, mono: float) -> Wish:
        safe_amps, ignored = self._chargers[name].fallback_amps, self.outlets[name].ignored
        if ignored is not None and wish.amps > ignored:
            wish = wish._replace(amps=ignored, reason="the charger is not following its setpoint")
        if wish.amps <= safe_amps:
            return wish
        if self.outlets[name].is_silent(mono):
            return wish._replace(amps=safe_amps, reason="safe current: the charger is silent")
        for limit in self._limits_of[name]:
            if limit.meter and limit in self._blind:
                reason = f"safe current: meter {limit.meter.id} is silent"
                return wish._replace(amps=safe_amps, reason=reason)
        return wish

    def _beyond_control(self, name: str, mono: float) -> float:
        """The amps that a charger may draw whatever it is told, if it is silent or disobeys."""
        outlet = self.outlets[name]
        if outlet.is_silent(mono):
            return self._chargers[name].fallback_amps
        return 0 if outlet.ignored is None else max(outlet.measured[1:])

    def _claim(self, name: str, wish: Wish, mono: float) -> Claim:
        charger, outlet = self._chargers[name], self.outlets[name]
        since = mono - outlet.switched
        # Coarse, so that cars of much the same urgency share alike and take turns.
        rank = -int(min(wish.urgency, 1) * 10)
        if not outlet.level:
            turn = (1, rank, -since)
        elif since < charger.min_on_minutes * MINUTE:
            turn = (0, rank, since)
        else:
            turn = (1, rank - (since < TURN_SECONDS), since)
        use = self._per_level(name)
        return Claim(name, wish.amps, charger.min_amps, use, turn, rank, wish.usable_amps)

    def _granted(self, claim: Claim, reason: str, mono: float) -> Command:
        outlet, amps = self.outlets[claim.id], claim.granted
        if claim.held_by is None:
            return Command(amps, reason)
        if amps >= claim.usable_amps and max(outlet.measured[1:]) < amps - 1:
            return Command(amps, LENDING)
        level = outlet.level or 0
        if amps < level:
            outlet.cut = mono
        elif level and (amps < level + _DEAD_BAND_AMPS or mono - outlet.cut < SETTLING_SECONDS):
            amps = level
        return Command(amps, f"{'held down' if amps else 'paused'} by {claim.held_by.name}")


def _within(value: float, most: float) -> float:
    return 0.0 if value < 0 else most if value > most else value
