"""The last word on every charger's command: fuses, minimum currents and dwell times."""

from math import inf
from typing import NamedTuple

from edge.controllers.limiting.headroom import Headroom
from edge.controllers.limiting.rooms import Rooms
from edge.controllers.limiting.sharing import Claim, Turn, share
from edge.controllers.limiting.switching import SwitchingGuard
from edge.controllers.limits import KW, Limit, floor_to_tenths, site_limits
from edge.controllers.plan import Command
from edge.controllers.state.device import DRAWING_AMPS, MOST_GAIN, ControlledDevice
from edge.messages import LENDING
from edge.site.model import Site
from edge.timeline import MINUTE

# Of a car that takes nothing of what it is offered.
LAST_URGENCY = -1
# Few, so that cars of much the same urgency share alike and take turns.
_URGENCY_RANKS = 10
_TURN_SECONDS = 15 * MINUTE
_DEAD_BAND_AMPS = 0.5
# After a cut, the current may not rise for this long.
_CALM_SECONDS = 10
# A charger may pass any setpoint by this much and still count as obeying.
_TOLERANCE_AMPS = 1.8
# A car that leaves this much of its offer is lending it, and is not held down.
_UNUSED_AMPS = 1
# A rise may pass the spare room by the step in which chargers are set.
_RISE_TOLERANCE_AMPS = 0.1


class CurrentTarget(NamedTuple):
    """What a charger should give if nothing limited it."""

    amps: float
    reason: str
    # 1 for a car that needs all the time it has left.
    urgency: float = 0
    # A firm target does not wait for a charger's least on or off time.
    is_firm: bool = False
    # What the car will really use; the rest of the target may go to others.
    usable_amps: float = inf
    # Whether it stands even where the month's peak would rise.
    is_exempt: bool = False


class _TestStep(NamedTuple):
    """The current to which a charger is lowered, to see whether a meter responds."""

    amps: float
    charger: str


class Limiter:
    def __init__(self, site: Site, devices: dict[str, ControlledDevice]) -> None:
        self._chargers = {charger.id: charger for charger in site.chargers}
        self._devices = devices
        self.switching = {charger.id: SwitchingGuard(charger) for charger in site.chargers}
        self.headroom = Headroom(site, site_limits(site), devices)
        self.rooms = Rooms(self.headroom, devices, self._chargers)
        self.import_limit = self.headroom.import_limit
        # The chargers that draw more than they are told, each with the level that it ignored.
        self.ignored_amps: dict[str, float] = {}
        self._site_limit_kw = self.import_limit.capacity
        self._last_cut = dict.fromkeys(self._chargers, -inf)
        self._test_step: _TestStep | None = None

    def observe_charger(self, name: str, is_plugged: bool) -> None:
        """Once its device has the reading."""
        device = self._devices[name]
        self.headroom.observe_device(name)
        if device.drawn > DRAWING_AMPS:
            self.rooms.known_phases.add(name)
        elif not is_plugged:
            self.rooms.known_phases.discard(name)
        level = self.ignored_amps.get(name, device.level if device.is_settled else None)
        if level is not None and device.drawn > max(MOST_GAIN * level, level + _TOLERANCE_AMPS):
            self.ignored_amps[name] = level
        else:
            self.ignored_amps.pop(name, None)
        device.goes_own_way = name in self.ignored_amps

    def set_operator_limit(self, limit_kw: float) -> None:
        self.import_limit.capacity = min(limit_kw, self._site_limit_kw)
        is_operators = limit_kw < self._site_limit_kw
        self.import_limit.name = "the operator's limit" if is_operators else "the import limit"

    def limit_cars(
        self, targets: dict[str, CurrentTarget], batteries_kw: dict[str, float], mono: float
    ) -> dict[str, Command]:
        """A charger with no target gets no command, and is left to its own fallback."""
        possible_extra = self.rooms.open(mono)
        for name, power_kw in batteries_kw.items():
            self.rooms.reserve(name, power_kw)
        for name in self._chargers.keys() - targets.keys():
            self.rooms.reserve(name, self._chargers[name].fallback_amps)
        commands = self._share(targets, possible_extra, mono)
        for name in self._chargers:
            self._devices[name].command(commands[name].level if name in commands else None, mono)
        # That discharge is for the cars only; no other battery may charge on it.
        for name, power_kw in batteries_kw.items():
            self.rooms.reserve(name, max(-power_kw, 0))
        return commands

    def cars_kw(self, mono: float) -> float:
        """What the cars draw. After a cut it is what they are about to, so no battery lags."""
        total_kw = 0.0
        for name in self._chargers:
            if (device := self._devices[name]).is_silent(mono):
                continue
            is_starting = device.response_seconds and device.drawn < DRAWING_AMPS
            if device.is_settled or is_starting:
                total_kw += device.measured[KW]
            else:
                least, most = device.drawn_range(mono)
                amps = min(most, max(least, (device.level or 0) * device.gain))
                total_kw += amps * device.per_level[KW]
        return total_kw

    def _share(
        self, targets: dict[str, CurrentTarget], possible_extra: dict[Limit, float], mono: float
    ) -> dict[str, Command]:
        commands = {}
        obedient: list[Claim] = []
        # These draw something whatever they are told, so each is served alone and first.
        uncontrolled: list[Claim] = []
        for name, target in targets.items():
            if target.amps or self._devices[name].level:
                target = self._within_safety(name, self._within_dwell(name, target, mono), mono)
            commands[name] = Command(target.amps, target.reason)
            if amps := self._uncontrolled_amps(name, mono):
                self.rooms.reserve(name, amps)
            if target.amps and self.rooms.left:
                (uncontrolled if amps else obedient).append(self._claim(name, target, mono))
        for claim in uncontrolled:
            amps = self._uncontrolled_amps(claim.id, mono)
            self.rooms.reserve(claim.id, -amps)
            share([claim], self.rooms.left)
            self.rooms.reserve(claim.id, max(amps - claim.granted, 0))
        share(obedient, self.rooms.left, possible_extra)
        claims = uncontrolled + obedient
        for claim in claims:
            commands[claim.id] = self._granted(claim, commands[claim.id].reason, mono)
        paused = {claim.id for claim in claims if not claim.granted}
        self._await_cuts(obedient, commands, mono)
        self._test_meters(obedient, commands, mono)
        for name, command in commands.items():
            self.switching[name].note(bool(command.level), name in paused, mono)
        return commands

    def _within_dwell(self, name: str, target: CurrentTarget, mono: float) -> CurrentTarget:
        level = self._devices[name].level
        if level is None or bool(target.amps) == bool(level):
            return target
        wait = self.switching[name].wait(target.is_firm, mono)
        if wait.seconds <= 0:
            return target
        amps = self._chargers[name].min_amps if level else 0
        return target._replace(amps=amps, reason=wait.reason)

    def _within_safety(self, name: str, target: CurrentTarget, mono: float) -> CurrentTarget:
        safe_amps = self._chargers[name].fallback_amps
        if target.amps > (amps := self.ignored_amps.get(name, inf)):
            target = target._replace(amps=amps, reason="the charger is not following its setpoint")
        if target.amps <= safe_amps:
            return target
        if self._devices[name].is_silent(mono):
            return target._replace(amps=safe_amps, reason="safe current: the charger is silent")
        for limit in self.rooms.limits_of[name]:
            if cause := self.rooms.blind.get(limit):
                return target._replace(amps=safe_amps, reason=f"safe current: {cause}")
        return target

    def _uncontrolled_amps(self, name: str, mono: float) -> float:
        """What a charger may draw whatever it is told, if it is silent, disobeys, or draws a
        little while it is paused."""
        device = self._devices[name]
        if device.is_silent(mono):
            return self._chargers[name].fallback_amps
        is_idling = device.level == 0 and device.is_settled
        return device.drawn / device.gain if device.goes_own_way or is_idling else 0

    def _claim(self, name: str, target: CurrentTarget, mono: float) -> Claim:
        charger, is_running = self._chargers[name], bool(self._devices[name].level)
        since = mono - self.switching[name].switched
        rank = -int(min(target.urgency, 1) * _URGENCY_RANKS)
        if not is_running:
            turn = Turn(may_pause=True, rank=rank, seconds_on=-since)
        elif since < charger.min_on_seconds:
            turn = Turn(may_pause=False, rank=rank, seconds_on=since)
        else:
            # Until its turn is over, it keeps its place against cars of its own rank.
            turn = Turn(may_pause=True, rank=rank - (since < _TURN_SECONDS), seconds_on=since)
        uses = self.rooms.uses(name)
        return Claim(
            name, target.amps, charger.min_amps, uses, turn, rank, target.usable_amps, is_running
        )

    def _granted(self, claim: Claim, reason: str, mono: float) -> Command:
        device, amps = self._devices[claim.id], claim.granted
        if claim.held_by is None:
            return Command(amps, reason)
        if amps >= claim.usable_amps and device.drawn < amps - _UNUSED_AMPS and device.is_settled:
            return Command(amps, LENDING)
        level = device.level or 0
        was_just_cut = mono - self._last_cut[claim.id] < _CALM_SECONDS
        if amps < level:
            self._last_cut[claim.id] = mono
        elif level and (amps < level + _DEAD_BAND_AMPS or was_just_cut):
            amps = level
        return Command(amps, f"{'held down' if amps else 'paused'} by {claim.held_by.name}")

    def _await_cuts(self, claims: list[Claim], commands: dict[str, Command], mono: float) -> None:
        """Room that one car is yet to give up cannot go to another."""
        levels = {name: self._devices[name].level or 0 for name in commands}
        rising = [claim for claim in claims if commands[claim.id].level > levels[claim.id]]
        if not rising:
            return
        spare = self._spare_before_rises(claims, commands, levels, mono)
        for claim in rising:
            level = levels[claim.id]
            rise, (spare_amps, _) = commands[claim.id].level - level, claim.tightest(spare)
            if rise > spare_amps + _RISE_TOLERANCE_AMPS:
                commands[claim.id] = Command(level, "waiting for another car to slow down")
            else:
                for limit, use in claim.per_amp.items():
                    spare[limit] -= use * rise

    def _spare_before_rises(
        self,
        claims: list[Claim],
        commands: dict[str, Command],
        levels: dict[str, float],
        mono: float,
    ) -> dict[Limit, float]:
        """The room with no rise made, and with each cut not yet followed."""
        spare = dict(self.rooms.left)
        for claim in claims:
            untaken_amps = claim.granted - min(commands[claim.id].level, levels[claim.id])
            for limit, use in claim.per_amp.items():
                spare[limit] += use * untaken_amps
        for name, command in commands.items():
            device, amps = self._devices[name], command.level
            is_cut = amps < levels[name] or (amps == levels[name] and not device.is_settled)
            if is_cut and device.response_seconds and not self._uncontrolled_amps(name, mono):
                _, most_amps = device.drawn_range(mono)
                held_amps = max(most_amps / device.gain - amps, 0)
                for limit, use in self.rooms.uses(name).items():
                    spare[limit] -= use * held_amps
        return spare

    def _test_meters(self, claims: list[Claim], commands: dict[str, Command], mono: float) -> None:
        if not (wanted := self.headroom.wanted_tests(mono)):
            self._test_step = None
            return
        step = self._test_step = self._test_step or self._choose_test_step(claims, wanted)
        if step and step.charger in commands and step.amps < commands[step.charger].level:
            commands[step.charger] = Command(step.amps, "checking that the meter responds")

    def _choose_test_step(
        self, claims: list[Claim], wanted: dict[Limit, float]
    ) -> _TestStep | None:
        """The car that draws the most is lowered a little from what it was drawing."""
        steps = []
        for limit, step_amps in wanted.items():
            for claim in claims:
                device = self._devices[claim.id]
                amps = device.drawn / device.gain - step_amps
                if limit in claim.per_amp and amps >= claim.min_amps:
                    steps.append(_TestStep(floor_to_tenths(amps), claim.id))
        return max(steps, default=None)
