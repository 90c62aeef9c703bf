"""The last word on every command: fuses, minimum currents and dwell times."""

from collections.abc import Sequence
from math import floor, inf

from edge.controllers.limiting.device import DRAWING_AMPS, MOST_GAIN, ControlledDevice
from edge.controllers.limiting.headroom import Headroom
from edge.controllers.limiting.rooms import Rooms
from edge.controllers.limiting.sharing import Claim, share
from edge.controllers.limiting.starts import SwitchingGuard
from edge.controllers.limiting.wishes import CurrentTarget
from edge.controllers.limits import KW, Draw, Limit, draw, draw_at_power, site_limits
from edge.controllers.plan import Command
from edge.messages import LENDING, BatteryReading, ChargerReading
from edge.site.devices import DEVICE_STALE_SECONDS, Battery, Charger
from edge.site.model import Site
from edge.timeline import MINUTE

TURN_SECONDS = 15 * MINUTE
_DEAD_BAND_AMPS = 0.5
# After a cut, the current may not rise for this long.
_CALM_SECONDS = 10
# A charger may pass any setpoint by this much and still count as obeying.
_TOLERANCE_AMPS = 1.8


class Limiter:
    def __init__(self, site: Site) -> None:
        self._chargers = {charger.id: charger for charger in site.chargers}
        self.devices = {
            b.id: ControlledDevice(False, draw_at_power(b, 1), b.response_seconds, b.delay_seconds)
            for b in site.batteries
        } | {
            c.id: ControlledDevice(
                True, draw_at_power(c, c.kw_per_amp), c.response_seconds, c.delay_seconds
            )
            for c in site.chargers
        }
        self.starts = {charger.id: SwitchingGuard(charger) for charger in site.chargers}
        self.headroom = Headroom(site, site_limits(site), self.devices)
        self.supply = self.headroom.limits[0]
        # The chargers that draw more than they are told, each with the level that it ignored.
        self.ignored: dict[str, float] = {}
        self._import_limit_kw = self.supply.capacity
        self._cut = dict.fromkeys(self._chargers, -inf)
        self._wiring: dict[str, tuple[Sequence[int], float]] = {}
        # The amps and the charger of a step that a meter is being shown.
        self._tested: tuple[float, str] | None = None
        self.rooms = Rooms(self.headroom, self.devices, self._chargers)

    def hear_charger(
        self,
        charger: Charger,
        reading: ChargerReading,
        phases: Sequence[int],
        volts: float,
        taken: float,
    ) -> None:
        """`phases` are the charger's own that the car may draw on."""
        name, device = charger.id, self.devices[charger.id]
        if self._wiring.get(name) != (phases, volts):
            self._wiring[name] = phases, volts
            in_use = [float(phase in phases) for phase in range(charger.phases)]
            device.per_level = draw(charger, volts * sum(in_use) / 1000, in_use)
        # A reading above what the charger can give would pass for room that is not there.
        most = MOST_GAIN * charger.max_amps
        amps = [_within(amps, most) for amps in reading.amps[: charger.phases]]
        power_kw = _within(reading.power_kw, most * volts * charger.phases / 1000)
        if not any(amps):
            amps = [power_kw / device.per_level[KW] * (n in phases) for n in range(charger.phases)]
        self._hear(name, draw(charger, power_kw, amps), max(amps), taken)
        if device.drawn > DRAWING_AMPS:
            self.rooms.known_phases.add(name)
        elif not reading.plugged:
            self.rooms.known_phases.discard(name)
        self._judge(name)

    def hear_battery(self, battery: Battery, reading: BatteryReading, taken: float) -> None:
        power_kw = min(max(reading.power_kw, -battery.max_discharge_kw), battery.max_charge_kw)
        self._hear(battery.id, draw_at_power(battery, power_kw), power_kw, taken)

    def set_operator_limit(self, limit_kw: float) -> None:
        self.supply.capacity = min(limit_kw, self._import_limit_kw)
        is_operators = limit_kw < self._import_limit_kw
        self.supply.name = "the operator's limit" if is_operators else "the import limit"

    def limit_cars(
        self, cars: dict[str, CurrentTarget], batteries_kw: dict[str, float], mono: float
    ) -> dict[str, Command]:
        """A charger with no wish gets no command, and is left to its own fallback."""
        doubt = self.rooms.open(mono)
        for name, power_kw in batteries_kw.items():
            self.rooms.reserve(name, power_kw)
        for name in self._chargers.keys() - cars.keys():
            self.rooms.reserve(name, self._chargers[name].fallback_amps)
        commands = self._share(cars, doubt, mono)
        for name in self._chargers:
            self.devices[name].command(commands[name].level if name in commands else None, mono)
        # That discharge is for the cars only; no other battery may charge on it.
        for name, power_kw in batteries_kw.items():
            self.rooms.reserve(name, max(-power_kw, 0))
        return commands

    def cars_kw(self, mono: float) -> float:
        """What the cars draw. After a cut it is what they are about to, so no battery lags."""
        total_kw = 0.0
        for name in self._chargers:
            if (device := self.devices[name]).is_silent(mono):
                continue
            is_starting = device.response_seconds and device.drawn < DRAWING_AMPS
            if device.is_settled or is_starting:
                total_kw += device.measured[KW]
            else:
                least, most = device.drawn_range(mono)
                amps = min(most, max(least, (device.level or 0) * device.gain))
                total_kw += amps * device.per_level[KW]
        return total_kw

    def _hear(self, name: str, measured: Draw, drawn: float, taken: float) -> None:
        device = self.devices[name]
        silent_since = device.heard + DEVICE_STALE_SECONDS
        device.hear(measured, drawn, taken)
        if drawn and silent_since < taken:
            self.headroom.start_afresh(name, silent_since)

    def _judge(self, name: str) -> None:
        device = self.devices[name]
        level = self.ignored.get(name, device.level if device.is_settled else None)
        if level is not None and device.drawn > max(MOST_GAIN * level, level + _TOLERANCE_AMPS):
            self.ignored[name] = level
        else:
            self.ignored.pop(name, None)
        device.goes_own_way = name in self.ignored

    def _share(
        self, cars: dict[str, CurrentTarget], doubt: dict[Limit, float], mono: float
    ) -> dict[str, Command]:
        commands = {}
        claims: list[Claim] = []
        apart: list[Claim] = []
        for name, wish in cars.items():
            if wish.amps or self.devices[name].level:
                wish = self._within_safety(name, self._within_dwell(name, wish, mono), mono)
            commands[name] = Command(wish.amps, wish.reason)
            if uncontrolled := self._beyond_control(name, mono):
                self.rooms.reserve(name, uncontrolled)
            if wish.amps and self.rooms.left:
                (apart if uncontrolled else claims).append(self._claim(name, wish, mono))
        for claim in apart:
            uncontrolled = self._beyond_control(claim.id, mono)
            self.rooms.reserve(claim.id, -uncontrolled)
            share([claim], self.rooms.left)
            self.rooms.reserve(claim.id, max(uncontrolled - claim.granted, 0))
        share(claims, self.rooms.left, doubt)
        for claim in (*apart, *claims):
            commands[claim.id] = self._granted(claim, commands[claim.id].reason, mono)
        paused = {claim.id for claim in (*apart, *claims) if not claim.granted}
        self._await_cuts(claims, commands, mono)
        self._test_meters(claims, commands, mono)
        for name, command in commands.items():
            self.starts[name].note(bool(command.level), name in paused, mono)
        return commands

    def _within_dwell(self, name: str, wish: CurrentTarget, mono: float) -> CurrentTarget:
        level = self.devices[name].level
        if level is None or bool(wish.amps) == bool(level):
            return wish
        seconds, reason = self.starts[name].wait(wish.is_firm, mono)
        if seconds <= 0:
            return wish
        return wish._replace(amps=self._chargers[name].min_amps if level else 0, reason=reason)

    def _within_safety(self, name: str, wish: CurrentTarget, mono: float) -> CurrentTarget:
        safe_amps = self._chargers[name].fallback_amps
        if wish.amps > (ignored := self.ignored.get(name, inf)):
            wish = wish._replace(amps=ignored, reason="the charger is not following its setpoint")
        if wish.amps <= safe_amps:
            return wish
        if self.devices[name].is_silent(mono):
            return wish._replace(amps=safe_amps, reason="safe current: the charger is silent")
        for limit in self.rooms.limits_of[name]:
            if limit in self.rooms.blind:
                return wish._replace(
                    amps=safe_amps, reason=f"safe current: {self.rooms.blind[limit]}"
                )
        return wish

    def _beyond_control(self, name: str, mono: float) -> float:
        """The amps that a charger may draw whatever it is told, if it is silent, disobeys, or
        draws a little while it is paused."""
        device = self.devices[name]
        if device.is_silent(mono):
            return self._chargers[name].fallback_amps
        is_idling = device.level == 0 and device.is_settled
        return device.drawn / device.gain if device.goes_own_way or is_idling else 0

    def _claim(self, name: str, wish: CurrentTarget, mono: float) -> Claim:
        charger, is_running = self._chargers[name], bool(self.devices[name].level)
        since = mono - self.starts[name].switched
        # Coarse, so that cars of much the same urgency share alike and take turns.
        rank = -int(min(wish.urgency, 1) * 10)
        if not is_running:
            turn = (1, rank, -since)
        elif since < charger.min_on_seconds:
            turn = (0, rank, since)
        else:
            turn = (1, rank - (since < TURN_SECONDS), since)
        use = self.rooms.uses(name)
        return Claim(
            name, wish.amps, charger.min_amps, use, turn, rank, wish.usable_amps, is_running
        )

    def _granted(self, claim: Claim, reason: str, mono: float) -> Command:
        device, amps = self.devices[claim.id], claim.granted
        if claim.held_by is None:
            return Command(amps, reason)
        if amps >= claim.usable_amps and device.drawn < amps - 1 and device.is_settled:
            return Command(amps, LENDING)
        level = device.level or 0
        if amps < level:
            self._cut[claim.id] = mono
        elif level and (
            amps < level + _DEAD_BAND_AMPS or mono - self._cut[claim.id] < _CALM_SECONDS
        ):
            amps = level
        return Command(amps, f"{'held down' if amps else 'paused'} by {claim.held_by.name}")

    def _await_cuts(self, claims: list[Claim], commands: dict[str, Command], mono: float) -> None:
        """Room that one car is yet to give up cannot go to another."""
        levels = {name: self.devices[name].level or 0 for name in commands}
        if not (
            rising := [claim for claim in claims if commands[claim.id].level > levels[claim.id]]
        ):
            return
        # What would be spare with no rise made, and with each cut not yet followed.
        spare = dict(self.rooms.left)
        for claim in claims:
            for limit, use in claim.per_amp.items():
                spare[limit] += use * (
                    claim.granted - min(commands[claim.id].level, levels[claim.id])
                )
        for name, (amps, *_) in commands.items():
            device = self.devices[name]
            is_cut = amps < levels[name] or (amps == levels[name] and not device.is_settled)
            if is_cut and device.response_seconds and not self._beyond_control(name, mono):
                held_amps = max(device.drawn_range(mono)[1] / device.gain - amps, 0)
                for limit, use in self.rooms.uses(name).items():
                    spare[limit] -= use * held_amps
        for claim in rising:
            rise = commands[claim.id].level - levels[claim.id]
            if rise > claim.tightest(spare)[0] + 0.1:
                commands[claim.id] = Command(
                    levels[claim.id], "waiting for another car to slow down"
                )
            else:
                for limit, use in claim.per_amp.items():
                    spare[limit] -= use * rise

    def _test_meters(self, claims: list[Claim], commands: dict[str, Command], mono: float) -> None:
        """The car that draws the most is lowered a little from what it was drawing."""
        steps = self.headroom.wanted_tests(mono)
        if not steps:
            self._tested = None
        elif self._tested is None:
            lowered = [
                (self.devices[claim.id].drawn / self.devices[claim.id].gain - step, claim)
                for limit, step in steps.items()
                for claim in claims
                if limit in claim.per_amp
            ]
            fitting = [
                (floor(amps * 10 + 1e-6) / 10, c.id) for amps, c in lowered if amps >= c.min_amps
            ]
            self._tested = max(fitting, default=None)
        if self._tested and (command := commands.get(self._tested[1])):
            amps, name = self._tested
            if amps < command.level:
                commands[name] = Command(amps, "checking that the meter responds")


def _within(value: float, most: float) -> float:
    return 0.0 if value < 0 else most if value > most else value
