"""Steers the batteries between plans: by the meter, and within their own rules."""

from math import inf

from edge.controllers.limiting.battery_check import BatteryCheck
from edge.controllers.limiting.dispatch import HOURS_AHEAD, SAME_KW, Dispatch, NetLoad, PowerTarget
from edge.controllers.limiting.flow import FlowRules
from edge.controllers.limiting.limiter import Limiter
from edge.controllers.limiting.modes import ModeInputs, ModeSwitch
from edge.controllers.limiting.peak import Discharge
from edge.controllers.plan import Command, FlowPhase, Plan, PowerRange
from edge.controllers.state.batteries import SOC_TOLERANCE, Batteries
from edge.messages import BatteryMode
from edge.site.devices import Battery
from edge.site.model import Site
from edge.timeline import Now

_DEAD_BAND_KW = 0.1
# Behind an inverter at its export limit, the sun is taken to have this much more to give.
_PROBE_KW = 0.2


class BatterySteering:
    """Each pass opens with `follow`, and closes with `command` once the cars have their share."""

    def __init__(self, site: Site, batteries: Batteries, limiter: Limiter) -> None:
        self._batteries, self._limiter = batteries, limiter
        self._soc, self._devices = batteries.soc, batteries.devices
        self.flow_rules = {b.id: FlowRules(b) for b in site.batteries if b.chemistry == "flow"}
        self._switches = {b.id: ModeSwitch() for b in site.batteries if b.control == "modes"}
        self._checks = {name: BatteryCheck(device) for name, device in self._devices.items()}
        self._dispatch = Dispatch(site, batteries, limiter)
        self._has_meter = any(meter.role in ("grid", "load") for meter in site.meters)
        # The plan of this pass, and that of the last commands.
        self._plan: Plan | None = None
        self._commanded_plan: Plan | None = None
        # Of this pass: the batteries that are heard, and the targets of those that are steered.
        self._heard: list[tuple[Battery, float]] = []
        self._targets: dict[Battery, PowerTarget] = {}

    def observe_battery(self, name: str, taken: float) -> None:
        self._checks[name].observe(self._batteries.by_id[name], self._soc[name], taken)

    def observe_grid(self, power_kw: float, taken: float) -> None:
        for check in self._checks.values():
            check.observe_grid(power_kw, taken)

    def alerts(self) -> dict[str, str]:
        return {
            f"disobeys/{name}": f"battery {name} ignores its setpoints; is remote control enabled?"
            for name, check in self._checks.items()
            if check.disobeys
        }

    def flow_phases(self, now: Now) -> dict[str, FlowPhase]:
        for name in self.flow_rules.keys() & self._soc.keys():
            self.flow_rules[name].follow(self._soc[name], now)
        return {name: rules.phase for name, rules in self.flow_rules.items()}

    def follow(self, plan: Plan, now: Now) -> None:
        self._plan, self._heard = plan, self._batteries.heard(now.mono)
        self._targets = {
            battery: target
            for battery, _ in self._heard
            if (target := self._target(battery, plan, now.utc))
        }

    def intakes_kw(self) -> dict[Battery, float]:
        """The most that each would take of a surplus."""
        intakes_kw = {}
        for battery, soc in self._heard:
            may_refuse = battery in self._targets and battery.control == "power"
            wanted_kw = self._targets[battery].power_range.high_kw if may_refuse else inf
            if battery.id in self.flow_rules:
                wanted_kw = self._devices[battery.id].level or 0
            _, most_kw = battery.power_range(soc, HOURS_AHEAD)
            intakes_kw[battery] = min(max(wanted_kw, 0), most_kw)
        return intakes_kw

    def priority_kw(self) -> float:
        """What they take of a surplus before any car does."""
        return sum(
            intake_kw
            for battery, intake_kw in self.intakes_kw().items()
            if self._soc[battery.id] < battery.priority_soc or battery.id in self.flow_rules
        )

    def discharge(self) -> Discharge:
        planned_kw = most_kw = 0.0
        for battery, target in self._targets.items():
            planned_kw -= min(target.power_kw, 0)
            has_energy = self._soc[battery.id] > battery.floor_soc + SOC_TOLERANCE
            if has_energy and battery.id not in self.flow_rules:
                most_kw += battery.max_discharge_kw
        return Discharge(planned_kw, max(most_kw, planned_kw))

    def reserved_kw(self, mono: float) -> dict[str, float]:
        """What each battery takes of the limits before the cars have their share. One that is
        steered gives way to them, and its discharge counts only as far as it is measured."""
        reserved_kw = {}
        for battery, soc in self._heard:
            device, check = self._devices[battery.id], self._checks[battery.id]
            power_kw = device.drawn
            if (target := self._targets.get(battery)) and not check.disobeys:
                helps = battery.may_charge_cars and battery.id not in self.flow_rules
                least_kw, _ = battery.power_range(soc, HOURS_AHEAD)
                told_kw = power_kw if device.level is None else device.level
                power_kw = min(max(power_kw, told_kw, target.power_kw, least_kw), 0) * helps
            elif battery.holds_meter and not check.keeps_buying(mono):
                power_kw = min(power_kw, 0)  # Its own control gives up the sun as a car starts.
            reserved_kw[battery.id] = power_kw
        return reserved_kw

    def command(
        self, base_kw: float | None, is_sun_hidden: bool, allowance_kw: float, now: Now
    ) -> dict[str, Command]:
        """With no target, or no meter to go by, a battery is left to control itself."""
        commands = {}
        if base_kw is not None and self._targets:
            commands = self._steer(self._net_load(base_kw, now), is_sun_hidden, allowance_kw, now)
        self._commanded_plan = self._plan
        for name in self._switches.keys() - commands.keys():
            self._switches[name].release()
        for name, device in self._devices.items():
            device.command(commands[name].level if name in commands else None, now.mono)
            self._checks[name].mode = commands[name].mode if name in commands else None
        return commands

    def _target(self, battery: Battery, plan: Plan, utc: float) -> PowerTarget | None:
        schedule = None if battery.control == "read_only" else plan.batteries.get(battery.id)
        if schedule and (power_range := schedule.power_range):
            needs_meter = power_range.low_kw < 0 <= power_range.high_kw
            if plan.is_current(utc) and (self._has_meter or not needs_meter):
                return PowerTarget(float(schedule.power_kw[0]), power_range, schedule.reason)
        elif planned := plan.power_at(schedule, utc):
            return PowerTarget(planned.kw, PowerRange(planned.kw, planned.kw), planned.reason)
        return None

    def _net_load(self, base_kw: float, now: Now) -> NetLoad:
        devices = self._devices
        unsteered = [battery for battery, _ in self._heard if battery not in self._targets]
        house_kw = base_kw + sum(devices[b.id].drawn for b in unsteered if b.control != "read_only")
        load = NetLoad(house_kw, house_kw + self._limiter.cars_kw(now.mono))
        read_only_kw = sum(devices[b.id].drawn for b in unsteered if b.control == "read_only")
        return load.plus(load.served(read_only_kw))

    def _steer(
        self, load: NetLoad, is_sun_hidden: bool, allowance_kw: float, now: Now
    ) -> dict[str, Command]:
        """Those that take only modes go first, and the others make up the rest."""
        commands, targets = {}, dict(self._targets)
        for battery in [battery for battery in targets if battery.id in self._switches]:
            command = self._switch_mode(battery, targets.pop(battery), load, allowance_kw, now)
            own_kw = load.served(self._devices[battery.id].drawn)
            load = load.plus(command.level if command.mode == "power" else own_kw)
            commands[battery.id] = command
        if is_probing := is_sun_hidden and load.total_kw < SAME_KW:
            load = load.plus(-_PROBE_KW)
        total_kw, limit_reason = self._dispatch.total(targets, load, allowance_kw)
        powers_kw = self._dispatch.split(total_kw, targets, load, limit_reason is not None)
        grid_kw = load.total_kw + sum(powers_kw.values())
        for battery, power_kw in powers_kw.items():
            target = targets[battery]
            reason = (limit_reason if power_kw else None) or target.reason
            reason = reason or self._dispatch.reason(battery, power_kw, load.total_kw, grid_kw)
            mode = self._mode(battery, target, power_kw, load, is_probing)
            command = Command(power_kw, reason, mode)
            # A new plan is followed exactly: on a small site, the dead band is real money.
            if self._plan is self._commanded_plan:
                command = self._with_dead_band(battery, command)
            commands[battery.id] = self._within_limits(battery, command, now)
        return commands

    def _switch_mode(
        self, battery: Battery, target: PowerTarget, load: NetLoad, allowance_kw: float, now: Now
    ) -> Command:
        """For a battery that takes only modes. The level is what the mode is expected to give."""
        soc, rooms, load_kw = self._soc[battery.id], self._limiter.rooms, load.total_kw
        spare_kw, _ = rooms.spare_for(battery.id)
        limit_kw = self._limiter.import_limit.capacity
        inputs = ModeInputs(battery, soc, target, load, limit_kw, allowance_kw, spare_kw)
        mode = self._switches[battery.id].choose(inputs, now.mono)
        least_kw, most_kw = battery.power_range(soc, HOURS_AHEAD)
        power_kw = min(max(-load_kw, least_kw if mode == "self_consume" else 0), most_kw)
        power_kw = battery.max_charge_kw if mode == "power" else power_kw
        rooms.reserve(battery.id, max(power_kw, 0))
        reason = self._dispatch.reason(battery, power_kw, load_kw, load_kw + power_kw)
        command = Command(power_kw, reason, mode)
        return command if mode == "power" else self._with_dead_band(battery, command)

    def _mode(
        self,
        battery: Battery,
        target: PowerTarget,
        power_kw: float,
        load: NetLoad,
        is_probing: bool,
    ) -> BatteryMode:
        """The inverter's own control is quicker than ours, so it has the job wherever it would
        do the same. Two that both held the meter at zero would fight each other."""
        if not battery.holds_meter or len(self._devices) > 1 or battery.id in self.flow_rules:
            return "power"
        soc = self._soc[battery.id]
        # The inverter may know nothing of the range that the site file gives it.
        _, most_kw = battery.power_range(soc, HOURS_AHEAD)
        own_kw = min(-load.total_kw, most_kw if battery.max_soc == 1 else battery.max_charge_kw)
        own_kw = max(own_kw, -battery.max_discharge_kw)
        may_cover = is_probing or (target.power_range.low_kw < 0 and soc > battery.floor_soc)
        if may_cover and abs(power_kw - own_kw) < SAME_KW:
            return "self_consume"
        return "hold" if abs(power_kw - max(own_kw, 0)) < SAME_KW else "power"

    def _with_dead_band(self, battery: Battery, command: Command) -> Command:
        before = self._devices[battery.id].level or 0
        is_slight = 0 < command.level - before < _DEAD_BAND_KW and before * command.level > 0
        return command._replace(level=before) if is_slight else command

    def _within_limits(self, battery: Battery, command: Command, now: Now) -> Command:
        spare_kw, limit = self._limiter.rooms.spare_for(battery.id)
        if ((device := self._devices[battery.id]).level or 0) > 0:
            spare_kw = max(spare_kw - max(device.miss(), 0), 0)  # It takes more than it is told.
        if rules := self.flow_rules.get(battery.id):
            power_kw, rule = rules.allow(command.level, self._soc[battery.id], spare_kw, now)
            command = Command(power_kw, rule or command.reason)
        if limit and command.level > spare_kw:
            command = Command(spare_kw, f"held down by {limit.name}")
        self._limiter.rooms.reserve(battery.id, max(command.level, 0))
        return command
