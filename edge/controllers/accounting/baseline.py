"""What the hardware would do by itself, which every saving is measured against.

Cars charge on arrival and share the site's limits equally. Batteries hold the meter at zero.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from edge.controllers.limiting.flow import FlowRules
from edge.controllers.limiting.sharing import Claim, raise_together
from edge.controllers.limits import Limit, draw_at_power, site_limits
from edge.controllers.plan import PastStay
from edge.site.model import Site
from edge.tariffs.bill import Bill, monthly_bills, summed
from edge.tariffs.demand import Peaks
from edge.tariffs.months import Month
from edge.tariffs.rates import Rates
from edge.timeline import Floats, Now, Steps


class Operation(NamedTuple):
    """One way of running a site: mean power in each step."""

    # Of the cars, the batteries and any sun that is held back: all that adds to the base load.
    controlled_kw: Floats
    # What the batteries' discharge costs, where the site file puts a price on it.
    wear: Floats


class BillInputs(NamedTuple):
    """All that a bill hangs on, besides how the site is run."""

    rates: Rates
    steps: Steps
    base_kw: Floats
    market_per_kwh: Floats
    export_market_per_kwh: Floats | None = None
    # The peaks of months before these steps, for ratchets.
    earlier_kw: Peaks | None = None
    # What was both bought and sold within a step, which no way of running the site changes.
    counterflow_kw: Floats | float = 0.0

    def monthly_bills(self, operation: Operation) -> list[tuple[Month, Bill]]:
        rates, steps, base_kw = self.rates, self.steps, self.base_kw
        bills = monthly_bills(
            rates,
            steps,
            base_kw + operation.controlled_kw,
            self.market_per_kwh,
            self.export_market_per_kwh,
            self.earlier_kw,
            self.counterflow_kw,
        )
        return [(m, replace(bill, wear=float(operation.wear[m.span].sum()))) for m, bill in bills]

    def bill(self, operation: Operation) -> Bill:
        return summed(bill for _, bill in self.monthly_bills(operation))


def operation_of(
    site: Site, steps: Steps, others_kw: Floats, batteries_kw: Mapping[str, Floats]
) -> Operation:
    controlled_kw, wear = others_kw.copy(), np.zeros(steps.count)
    for battery in site.batteries:
        if (power_kw := batteries_kw.get(battery.id)) is not None:
            controlled_kw += power_kw
            wear -= (battery.wear_per_kwh or 0) * power_kw.clip(None, 0) * steps.hours
    return Operation(controlled_kw, wear)


def by_itself(
    site: Site, bill_inputs: BillInputs, cars_kw: Floats, socs: Mapping[str, float]
) -> Operation:
    """Where the batteries' own control would lose money, they are taken to be switched off."""
    steps, net_kw = bill_inputs.steps, bill_inputs.base_kw + cars_kw
    ways: list[dict[str, Floats]] = [{}, self_consumption_kw(site, steps, net_kw, socs)]
    return min(
        (operation_of(site, steps, cars_kw, batteries_kw) for batteries_kw in ways),
        key=lambda operation: bill_inputs.bill(operation).total,
    )


def on_arrival_kw(
    site: Site, steps: Steps, base_kw: Floats, stays: Iterable[PastStay], limited: bool = True
) -> Floats:
    """The base load is taken to be spread evenly over the phases."""
    limits = [
        limit
        for limit in site_limits(site)
        if limited and limit.capacity < inf and not limit.less_axis
    ]
    uses = {
        charger.id: {
            limit: use
            for limit in limits
            if charger.id in limit.members and (use := limit.of(draw_at_power(charger, 1)))
        }
        for charger in site.chargers
    }
    unknown = {limit: 1.0 for limit in limits if limit.is_power}
    base_uses = _base_uses(site, limits)
    waiting = sorted((stay for stay in stays if stay.kwh > 0), reverse=True)
    lacking_kwh: dict[PastStay, float] = {}
    total_kw = np.zeros(steps.count)
    for step, start in enumerate(range(steps.start, steps.end, steps.seconds)):
        end = start + steps.seconds
        while waiting and waiting[-1].arrival < end:
            lacking_kwh[waiting[-1]] = waiting[-1].kwh
            waiting.pop()
        if not lacking_kwh:
            continue
        claims = {}
        for stay, kwh in lacking_kwh.items():
            there = max(min(stay.departure, end) - max(stay.arrival, start), 0) / steps.seconds
            most_kw = min(stay.max_kw * there, kwh / steps.hours)
            claims[stay] = Claim(stay.charger, most_kw, 0, uses.get(stay.charger, unknown))
        room = {limit: limit.capacity - use * base_kw[step] for limit, use in base_uses.items()}
        raise_together(list(claims.values()), room)
        for stay, claim in claims.items():
            total_kw[step] += claim.granted
            lacking_kwh[stay] -= claim.granted * steps.hours
            if lacking_kwh[stay] < 1e-9 or stay.departure <= end:
                del lacking_kwh[stay]
    return total_kw


def self_consumption_kw(
    site: Site, steps: Steps, net_kw: Floats, socs: Mapping[str, float]
) -> dict[str, Floats]:
    """Each battery takes what those before it leave, from the state of charge given."""
    powers_kw = {}
    for battery in (
        battery for battery in site.batteries if battery.id in socs and battery.holds_meter
    ):
        soc, power_kw = socs[battery.id], []
        rules = FlowRules(battery) if battery.chemistry == "flow" else None
        for start, wanted_kw in zip(steps.starts.tolist(), (-net_kw).tolist(), strict=True):
            if rules:
                wanted_kw, _ = rules.allow(wanted_kw, soc, inf, Now(start, start))
            power_kw.append(battery.own_power_kw(wanted_kw, soc, steps.hours))
            soc = battery.soc_after(soc, power_kw[-1], steps.hours)
        powers_kw[battery.id] = np.array(power_kw)
        net_kw = net_kw + powers_kw[battery.id]
    return powers_kw


def _base_uses(site: Site, limits: list[Limit]) -> dict[Limit, float]:
    """What a kW of base load takes of each limit. No circuit is known to carry any."""
    volts = site.wired[0].volts if site.wired else inf
    amps_per_kw = 1000 / volts / site.supply_phases
    return {limit: limit.is_main * (1 if limit.is_power else amps_per_kw) for limit in limits}
