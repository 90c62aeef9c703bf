"""Steers the batteries between plans: by the meter, and within their own rules."""

from math import copysign, inf
from typing import NamedTuple

from msgspec.structs import replace

from edge.controllers.limiting.battery_check import BatteryCheck
from edge.controllers.limiting.flow import FlowPhase, FlowRules
from edge.controllers.limiting.limiter import Limiter
from edge.controllers.limiting.modes import Conditions, ModeSwitch
from edge.controllers.limiting.peak import holding_reason
from edge.controllers.plan import Command, Plan, PowerRange
from edge.messages import BatteryMode, BatteryReading
from edge.site.devices import Battery
from edge.site.model import Site
from edge.timeline import Now

DEAD_BAND_KW = 0.1
# A battery may not be asked for more than it could keep up for this long.
_HOURS_AHEAD = 1 / 60
_SAME_KW = 0.02
# A state of charge this near an end of its range is at it.
_GAUGE = 0.005
# Behind an inverter at its export limit, the sun is taken to have this much more to give.
_PROBE_KW = 0.2


class _Order(NamedTuple):
    """What the plan has for a battery now. With no reason, one is given from what happens."""

    power_kw: float
    window: PowerRange
    reason: str


class _Flows(NamedTuple):
    """What the grid would supply with the steered batteries idle: without the cars, and with."""

    house_kw: float
    rest_kw: float

    def plus(self, power_kw: float) -> "_Flows":
        return _Flows(self.house_kw + power_kw, self.rest_kw + power_kw)

    def served(self, power_kw: float) -> float:
        """The part of a battery's power that brings the meter nearer to zero. To answer the rest
        would be to charge one battery from another."""
        return min(max(power_kw, min(-self.rest_kw, 0)), max(-self.rest_kw, 0))


class Batteries:
    def __init__(self, site: Site, limiter: Limiter) -> None:
        self.soc: dict[str, float] = {}
        self.flow_rules = {b.id: FlowRules(b) for b in site.batteries if b.chemistry == "flow"}
        self._switches = {b.id: ModeSwitch(b) for b in site.batteries if b.control == "modes"}
        self._batteries = {battery.id: battery for battery in site.batteries}
        self._as_in_site_file = dict(self._batteries)
        limit_kw = site.general.export_limit_kw
        self._export_limit_kw = inf if limit_kw is None else limit_kw
        self._limiter = limiter
        self._has_meter = any(meter.role in ("grid", "load") for meter in site.meters)
        self._target_reason = holding_reason(site)
        if not site.tariff.demand:
            self._target_reason = "keeping the import under its ceiling"
        self._followed: Plan | None = None
        self.checks = {b.id: BatteryCheck(b, limiter.devices[b.id]) for b in site.batteries}

    def observe(self, name: str, reading: BatteryReading, taken: float) -> None:
        self._limiter.hear_battery(self._batteries[name], reading, taken)
        self.soc[name] = reading.soc
        self.checks[name].observe(reading.soc, taken)

    def reserve_soc(self, name: str) -> float:
        return self._batteries[name].reserve_soc

    def set_reserve(self, name: str, soc: float | None) -> None:
        battery = self._as_in_site_file[name]
        battery = self._batteries[name] = (
            battery if soc is None else replace(battery, reserve_soc=soc)
        )
        self.checks[name].battery = battery
        if name in self._switches:
            self._switches[name].battery = battery

    def alerts(self) -> dict[str, str]:
        return {
            f"disobeys/{name}": f"battery {name} ignores its setpoints; is remote control enabled?"
            for name, check in self.checks.items()
            if check.disobeys
        }

    def priority_kw(self, plan: Plan, now: Now) -> float:
        """What they take of a surplus before any car does."""
        appetites = self.appetites_kw(plan, now).items()
        return sum(
            kw for b, kw in appetites if self.soc[b.id] < b.priority_soc or b.id in self.flow_rules
        )

    def discharge_kw(self, plan: Plan, now: Now) -> tuple[float, float]:
        """What they are planned to give, and the most that they could."""
        planned_kw = most_kw = 0.0
        for battery, order in self._orders(plan, now).items():
            planned_kw -= min(order.power_kw, 0)
            if (
                self.soc[battery.id] > battery.floor_soc + _GAUGE
                and battery.id not in self.flow_rules
            ):
                most_kw += battery.max_discharge_kw
        return planned_kw, max(most_kw, planned_kw)

    def heard(self, mono: float) -> list[tuple[Battery, float]]:
        return [
            (battery, self.soc[name])
            for name, battery in self._batteries.items()
            if not self._limiter.devices[name].is_silent(mono)
        ]

    def flow_phases(self, now: Now) -> dict[str, FlowPhase]:
        for name in self.flow_rules.keys() & self.soc.keys():
            self.flow_rules[name].follow(self.soc[name], now)
        return {name: rules.phase for name, rules in self.flow_rules.items()}

    def firm_kw(self, plan: Plan, now: Now) -> dict[str, float]:
        """What each battery takes of the limits before the cars have their share. One that is
        steered gives way to them, and its discharge counts only as far as it is measured."""
        firm, orders = {}, self._orders(plan, now)
        for battery, soc in self.heard(now.mono):
            power_kw = (device := self._limiter.devices[battery.id]).drawn
            if (order := orders.get(battery)) and not self.checks[battery.id].disobeys:
                helps = battery.may_charge_cars and battery.id not in self.flow_rules
                least_kw = battery.power_range(soc, _HOURS_AHEAD)[0]
                told_kw = power_kw if device.level is None else device.level
                power_kw = min(max(power_kw, told_kw, order.power_kw, least_kw), 0) * helps
            elif self.checks[battery.id].gives_way(now.mono):
                power_kw = min(power_kw, 0)  # Its own control gives up the sun as a car starts.
            firm[battery.id] = power_kw
        return firm

    def appetites_kw(self, plan: Plan, now: Now) -> dict[Battery, float]:
        """The most that each would take of a surplus."""
        appetites_kw, orders = {}, self._orders(plan, now)
        for battery, soc in self.heard(now.mono):
            may_refuse = battery in orders and battery.control == "power"
            most_kw = orders[battery].window.high_kw if may_refuse else inf
            if battery.id in self.flow_rules:
                most_kw = self._limiter.devices[battery.id].level or 0
            appetites_kw[battery] = min(max(most_kw, 0), battery.power_range(soc, _HOURS_AHEAD)[1])
        return appetites_kw

    def command(
        self,
        plan: Plan,
        others_kw: float | None,
        is_sun_hidden: bool,
        allowance_kw: float,
        now: Now,
    ) -> dict[str, Command]:
        """After the cars. With no order, or no meter to go by, a battery controls itself."""
        commands = {}
        if others_kw is not None and (orders := self._orders(plan, now)):
            flows = self._flows(others_kw, orders, now)
            for battery in [battery for battery in orders if battery.id in self._switches]:
                command = self._switch(battery, orders.pop(battery), flows, allowance_kw, now)
                own_kw = flows.served(self._limiter.devices[battery.id].drawn)
                flows = flows.plus(command.level if command.mode == "power" else own_kw)
                commands[battery.id] = command
            if is_probing := is_sun_hidden and flows.rest_kw < _SAME_KW:
                flows = flows.plus(-_PROBE_KW)
            total_kw, cause = self._total(orders, flows, allowance_kw)
            powers_kw = self._split(total_kw, orders, flows, is_forced=cause is not None)
            grid_kw = flows.rest_kw + sum(powers_kw.values())
            for battery, power_kw in powers_kw.items():
                order = orders[battery]
                reason = (cause if power_kw else None) or order.reason
                reason = reason or self._reason(battery, power_kw, flows.rest_kw, grid_kw)
                wish = Command(
                    power_kw, reason, self._mode(battery, order, power_kw, flows, is_probing)
                )
                # A new plan is followed exactly: on a small site, the dead band is real money.
                wish = self._steadied(battery, wish) if plan is self._followed else wish
                commands[battery.id] = self._permitted(battery, wish, now)
        self._followed = plan
        for name in self._switches.keys() - commands.keys():
            self._switches[name].release()
        for name in self._batteries:
            level = commands[name].level if name in commands else None
            self._limiter.devices[name].command(level, now.mono)
            self.checks[name].mode = commands[name].mode if name in commands else None
        return commands

    def _orders(self, plan: Plan, now: Now) -> dict[Battery, _Order]:
        orders = {}
        for battery, _ in self.heard(now.mono):
            schedule = None if battery.control == "read_only" else plan.batteries.get(battery.id)
            if schedule and schedule.power_range:
                follows = schedule.power_range.low_kw < 0 <= schedule.power_range.high_kw
                if plan.is_current(now.utc) and (self._has_meter or not follows):
                    orders[battery] = _Order(
                        float(schedule.power_kw[0]), schedule.power_range, schedule.reason
                    )
            elif wish := plan.wish(schedule, now.utc):
                orders[battery] = _Order(wish[0], PowerRange(wish[0], wish[0]), wish[1])
        return orders

    def _flows(self, others_kw: float, orders: dict[Battery, _Order], now: Now) -> _Flows:
        devices = self._limiter.devices
        unsteered = [battery for battery, _ in self.heard(now.mono) if battery not in orders]
        others_kw += sum(devices[b.id].drawn for b in unsteered if b.control != "read_only")
        flows = _Flows(others_kw, others_kw + self._limiter.cars_kw(now.mono))
        read_kw = sum(devices[b.id].drawn for b in unsteered if b.control == "read_only")
        return flows.plus(flows.served(read_kw))

    def _switch(
        self, battery: Battery, order: _Order, flows: _Flows, allowance_kw: float, now: Now
    ) -> Command:
        """For a battery that takes only modes. The level is what the mode is expected to give."""
        soc, rooms, (house_kw, rest_kw) = self.soc[battery.id], self._limiter.rooms, flows
        conditions = Conditions(
            soc=soc,
            rest_kw=rest_kw,
            cars_kw=rest_kw - house_kw,
            limit_kw=self._limiter.supply.capacity,
            peak_kw=allowance_kw,
            spare_kw=rooms.spare_for(battery.id)[0],
        )
        mode = self._switches[battery.id].choose(order.window, order.power_kw, conditions, now.mono)
        least_kw, most_kw = battery.power_range(soc, _HOURS_AHEAD)
        power_kw = min(max(-rest_kw, least_kw if mode == "self_consume" else 0), most_kw)
        power_kw = battery.max_charge_kw if mode == "power" else power_kw
        rooms.reserve(battery.id, max(power_kw, 0))
        reason = self._reason(battery, power_kw, rest_kw, rest_kw + power_kw)
        command = Command(power_kw, reason, mode)
        return command if mode == "power" else self._steadied(battery, command)

    def _total(
        self, orders: dict[Battery, _Order], flows: _Flows, allowance_kw: float
    ) -> tuple[float, str | None]:
        """As near to holding the meter at zero as their windows allow, and under every limit."""
        windows, (house_kw, rest_kw) = [order.window for order in orders.values()], flows
        low_kw, high_kw = sum(w.low_kw for w in windows), sum(w.high_kw for w in windows)
        if not any(window.feeds_cars for window in windows):
            low_kw = max(low_kw, min(-house_kw, 0, high_kw))
        power_kw = min(max(-rest_kw, low_kw), high_kw)
        # Sun that the grid will not take is better stored than lost.
        cause = None
        if rest_kw + power_kw < -self._export_limit_kw - _SAME_KW:
            power_kw, cause = -rest_kw - self._export_limit_kw, "keeping to the export limit"
        if rest_kw + power_kw > allowance_kw + 0.01:
            power_kw, cause = allowance_kw - rest_kw, self._target_reason
        if rest_kw + power_kw > (supply := self._limiter.supply).capacity:
            power_kw, cause = supply.capacity - rest_kw, f"keeping to {supply.name}"
        return power_kw, cause

    def _split(
        self, total_kw: float, orders: dict[Battery, _Order], flows: _Flows, is_forced: bool
    ) -> dict[Battery, float]:
        """Each first does what its window demands. Then each helps to hold the meter at zero, with
        its planned share and with the rest of its window. Only a limit takes one outside it.
        All go one way, so none charges from another."""
        sign, sizes = copysign(1, total_kw), dict.fromkeys(orders, 0.0)
        to_zero_kw = min(-sign * flows.rest_kw, abs(total_kw))
        wanted_kw = {}
        for battery, (planned_kw, window, _) in orders.items():
            least_kw, most_kw = sorted((sign * window.low_kw, sign * window.high_kw))
            wanted_kw[battery] = least_kw, min(sign * planned_kw, most_kw), most_kw, inf
        for turn, goal_kw in enumerate(
            (abs(total_kw), to_zero_kw, to_zero_kw, abs(total_kw) * is_forced)
        ):
            for battery, size in sizes.items():
                own_kw, shared_kw = self._bounds(battery, sign, flows)
                if sign < 0:
                    others_kw = {other.id: kw for other, kw in sizes.items()}
                    own_kw = min(own_kw, self._limiter.rooms.spare_discharge(battery.id, others_kw))
                left_kw = min(shared_kw, goal_kw) - sum(sizes.values())
                sizes[battery] += max(min(min(wanted_kw[battery][turn], own_kw) - size, left_kw), 0)
        return {battery: sign * size + 0 for battery, size in sizes.items()}

    def _bounds(self, battery: Battery, sign: float, flows: _Flows) -> tuple[float, float]:
        """The most that it can do in a direction, and the most that it may help all to do."""
        soc, (house_kw, rest_kw) = self.soc[battery.id], flows
        least_kw, most_kw = battery.power_range(soc, _HOURS_AHEAD)
        if sign > 0:
            return most_kw, inf if battery.may_charge_from_grid else -rest_kw
        served_kw = rest_kw if battery.may_charge_cars else min(rest_kw, house_kw)
        if soc <= battery.reserve_soc:
            return -least_kw, min(served_kw, rest_kw - self._limiter.supply.capacity)
        return -least_kw, served_kw + (self._export_limit_kw if battery.may_export else 0)

    def _mode(
        self, battery: Battery, order: _Order, power_kw: float, flows: _Flows, is_probing: bool
    ) -> BatteryMode:
        """The inverter's own control is quicker than ours, so it has the job wherever it would
        do the same. Two that both held the meter at zero would fight each other."""
        if not battery.holds_meter or len(self._batteries) > 1 or battery.id in self.flow_rules:
            return "power"
        soc, window = self.soc[battery.id], order.window
        # The inverter may know nothing of the range that the site file gives it.
        most_kw = battery.power_range(soc, _HOURS_AHEAD)[1]
        own_kw = min(-flows.rest_kw, most_kw if battery.max_soc == 1 else battery.max_charge_kw)
        own_kw = max(own_kw, -battery.max_discharge_kw)
        may_cover = is_probing or (window.low_kw < 0 and soc > battery.floor_soc)
        if may_cover and abs(power_kw - own_kw) < _SAME_KW:
            return "self_consume"
        return "hold" if abs(power_kw - max(own_kw, 0)) < _SAME_KW else "power"

    def _reason(self, battery: Battery, power_kw: float, rest_kw: float, grid_kw: float) -> str:
        soc = self.soc[battery.id]
        if power_kw > _SAME_KW:
            return (
                "charging from the grid for later" if grid_kw > _SAME_KW else "storing surplus sun"
            )
        if power_kw < -_SAME_KW:
            return "selling while the price is high" if grid_kw < -_SAME_KW else "covering the load"
        if rest_kw < -_SAME_KW and soc >= battery.max_soc - _GAUGE:
            return "it is full"
        if grid_kw < -_SAME_KW:
            return "the sun is worth more sold than stored now"
        if soc <= battery.floor_soc + _GAUGE:
            return "it is down to its reserve" if soc > battery.min_soc + _GAUGE else "it is empty"
        if grid_kw > _SAME_KW:
            return "keeping its energy for later"
        return "another battery has the job" if abs(rest_kw) > _SAME_KW else "the meter is at zero"

    def _steadied(self, battery: Battery, wish: Command) -> Command:
        before = self._limiter.devices[battery.id].level or 0
        is_slight = 0 < wish.level - before < DEAD_BAND_KW and before * wish.level > 0
        return wish._replace(level=before) if is_slight else wish

    def _permitted(self, battery: Battery, wish: Command, now: Now) -> Command:
        spare_kw, limit = self._limiter.rooms.spare_for(battery.id)
        if ((device := self._limiter.devices[battery.id]).level or 0) > 0:
            spare_kw = max(spare_kw - max(device.miss(), 0), 0)  # It takes more than it is told.
        if rules := self.flow_rules.get(battery.id):
            power_kw, rule = rules.allow(wish.level, self.soc[battery.id], spare_kw, now)
            wish = Command(power_kw, rule or wish.reason)
        if limit and wish.level > spare_kw:
            wish = Command(spare_kw, f"held down by {limit.name}")
        self._limiter.rooms.reserve(battery.id, max(wish.level, 0))
        return wish
