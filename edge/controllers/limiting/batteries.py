"""Steers the batteries between plans: by the meter, and within their own rules."""

from math import copysign, inf

from edge.controllers.limiting.flow import FlowRules
from edge.controllers.limiting.limiter import Command, Limiter
from edge.controllers.plan import Plan
from edge.messages import BatteryReading
from edge.site.devices import Battery
from edge.site.model import Site
from edge.timeline import Now

# The power that the plan has for each battery now, and why.
Planned = dict[Battery, tuple[float, str]]

DEAD_BAND_KW = 0.1
# A battery may not be asked for more than it could keep up for this long.
_HOURS_AHEAD = 1 / 60


class Batteries:
    def __init__(self, site: Site, limiter: Limiter) -> None:
        self.soc: dict[str, float] = {}
        self.flow_rules = {b.id: FlowRules(b) for b in site.batteries if b.chemistry == "flow"}
        self._batteries = {battery.id: battery for battery in site.batteries}
        limit_kw = site.general.export_limit_kw
        self._export_limit_kw = inf if limit_kw is None else limit_kw
        self._limiter = limiter
        self._followed: Plan | None = None

    def observe(self, name: str, reading: BatteryReading, taken: float) -> None:
        self._limiter.hear_battery(self._batteries[name], reading, taken)
        self.soc[name] = reading.soc

    def heard(self, mono: float) -> list[tuple[Battery, float]]:
        return [
            (battery, self.soc[name])
            for name, battery in self._batteries.items()
            if not self._limiter.outlets[name].is_silent(mono)
        ]

    def firm_kw(self, plan: Plan, now: Now) -> dict[str, float]:
        """What each battery takes of the limits before the cars have their share. One that is
        steered gives way to them, and its discharge counts only as far as it is measured."""
        firm = {}
        for battery, soc in self.heard(now.mono):
            power_kw = self._limiter.outlets[battery.id].measured[0]
            if planned := plan.wish(plan.batteries.get(battery.id), now.utc):
                helps = battery.may_charge_cars and battery.id not in self.flow_rules
                power_kw = min(max(power_kw, planned[0], self._range(battery, soc)[0]), 0) * helps
            firm[battery.id] = power_kw
        return firm

    def command(
        self, plan: Plan, others_kw: float | None, allowance_kw: float, now: Now
    ) -> dict[str, Command]:
        """After the cars. With no track, or no meter to go by, a battery controls itself."""
        commands = {}
        if (heard := self.heard(now.mono)) and others_kw is not None:
            wishes = {b: w for b, _ in heard if (w := plan.wish(plan.batteries.get(b.id), now.utc))}
            others_kw += sum(
                self._limiter.outlets[b.id].measured[0] for b, _ in heard if b not in wishes
            )
            rest_kw = others_kw + self._limiter.cars_kw(now.mono)
            total_kw, reason = self._total(plan, wishes, rest_kw, allowance_kw, now)
            for battery, power_kw in self._split(total_kw, wishes, rest_kw, others_kw).items():
                wish = Command(power_kw, reason or wishes[battery][1])
                # A new plan is followed exactly: on a small site, the dead band is real money.
                wish = self._steadied(battery, wish) if plan is self._followed else wish
                commands[battery.id] = self._permitted(battery, wish, now)
        self._followed = plan
        for name in self._batteries:
            level = commands[name].level if name in commands else None
            self._limiter.outlets[name].command(level, now.mono)
        return commands

    def _total(
        self, plan: Plan, wishes: Planned, rest_kw: float, allowance_kw: float, now: Now
    ) -> tuple[float, str | None]:
        """`rest_kw` is what the grid would supply with these batteries idle."""
        power_kw, reason, supply = sum(kw for kw, _ in wishes.values()), None, self._limiter.supply
        # A plan that is a moment late must not make the batteries let go of the meter.
        if plan.hold_grid_kw is not None and now.utc < plan.steps.start + plan.steps.seconds + 60:
            power_kw = plan.hold_grid_kw - rest_kw
        if rest_kw + power_kw > allowance_kw + 0.01:
            power_kw, reason = allowance_kw - rest_kw, "holding the quarter-hour under its peak"
        if rest_kw + power_kw > supply.capacity:
            power_kw, reason = supply.capacity - rest_kw, f"keeping to {supply.name}"
        return power_kw, reason

    def _split(
        self, total_kw: float, wishes: Planned, rest_kw: float, others_kw: float
    ) -> dict[Battery, float]:
        """Each has its planned share first, and all go one way, so none charges from another."""
        sign, left_kw = copysign(1, total_kw), abs(total_kw)
        sizes = dict.fromkeys(wishes, 0.0)
        for is_planned in (True, False):
            for battery, (planned_kw, _) in wishes.items():
                given_kw = abs(total_kw) - left_kw
                own_kw, shared_kw = self._bounds(battery, sign, rest_kw, others_kw)
                wanted_kw = sign * planned_kw if is_planned else inf
                size = max(
                    min(wanted_kw, own_kw - sizes[battery], shared_kw - given_kw, left_kw), 0
                )
                sizes[battery] += size
                left_kw -= size
        return {battery: sign * size + 0 for battery, size in sizes.items()}

    def _bounds(
        self, battery: Battery, sign: float, rest_kw: float, others_kw: float
    ) -> tuple[float, float]:
        """The most that it can do in a direction, and the most that it may help all to do."""
        soc = self.soc[battery.id]
        least_kw, most_kw = self._range(battery, soc)
        if sign > 0:
            return most_kw, inf if battery.may_charge_from_grid else -rest_kw
        served_kw = rest_kw if battery.may_charge_cars else min(rest_kw, others_kw)
        if soc <= battery.reserve_soc:
            return -least_kw, min(served_kw, rest_kw - self._limiter.supply.capacity)
        return -least_kw, served_kw + (self._export_limit_kw if battery.may_export else 0)

    def _steadied(self, battery: Battery, wish: Command) -> Command:
        before = self._limiter.outlets[battery.id].level or 0
        is_slight = 0 < wish.level - before < DEAD_BAND_KW and before * wish.level > 0
        return wish._replace(level=before) if is_slight else wish

    def _permitted(self, battery: Battery, wish: Command, now: Now) -> Command:
        (power_kw, reason), soc = wish, self.soc[battery.id]
        spare_kw, limit = self._limiter.spare_for(battery.id)
        if rules := self.flow_rules.get(battery.id):
            power_kw, rule = rules.allow(power_kw, soc, spare_kw, now)
            reason = rule or reason
        if limit and power_kw > spare_kw:
            power_kw, reason = spare_kw, f"held down by {limit.name}"
        self._limiter.reserve(battery.id, max(power_kw, 0))
        return Command(power_kw, reason)

    def _range(self, battery: Battery, soc: float) -> tuple[float, float]:
        return battery.power_range(soc, _HOURS_AHEAD)
