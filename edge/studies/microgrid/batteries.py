"""Sections 4.2.6 and 4.3.6: a month's bills alone, with solar, and with a battery as well."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from edge.backtest.replay import replay
from edge.backtest.scenario import Scenario
from edge.common.series import bridged
from edge.controllers.strategies import create_strategy
from edge.site.model import Site
from edge.studies.microgrid import sites
from edge.studies.microgrid.buildings import Building, office_load
from edge.tariffs.aggregation import Aggregation, MeterAccount, best_aggregations
from edge.tariffs.bill import bill
from edge.timeline import DAY, HOUR, Floats, stamp

# The six further meters' mean loads, as shares of the centre's.
_FURTHER_METERS = (0.6, 0.4, 0.25, 0.1, 0.03, 0.01)
_EVENTS_A_MONTH = 3


@dataclass(frozen=True)
class Charges:
    energy: float
    demand: float
    peak_kw: float


@dataclass(frozen=True)
class Month:
    month: str
    # By case, and then by "alone", "solar" and "battery".
    bills: dict[str, dict[str, Charges]]
    # For "solar" and "battery": the best set of meters of each size.
    aggregations: dict[str, list[Aggregation]]


def controlled_kw(scenario: Scenario, strategy: str) -> Floats:
    power_kw = np.zeros(scenario.steps.count)
    for row in replay(scenario, create_strategy(strategy, scenario.site)):
        power_kw[row.step] += row.power_kw
    return power_kw


def compare(hall: Building, centre: Building, seed: int) -> Month:
    def under(tariff: sites.Table) -> Site:
        return sites.centre(centre.zone, centre.mean_kw, tariff)

    halved = replace(centre, pv=centre.pv.scaled(0.5))
    critical = sites.critical_peak(_event_days(centre))
    cases = {
        "hall": (hall, sites.hall(hall.zone, hall.mean_kw), "peak-shaver"),
        "updated": (centre, under(sites.UPDATED), "flow-battery"),
        "critical_peak": (centre, under(critical), "flow-battery"),
        "legacy": (centre, under(sites.LEGACY), "flow-battery"),
        "updated_half_solar": (halved, under(sites.UPDATED), "flow-battery"),
        "legacy_half_solar": (halved, under(sites.LEGACY), "flow-battery"),
    }
    bills, aggregations = {}, {}
    for case, (building, site, strategy) in cases.items():
        steps = building.steps(site.step_seconds)
        scenario = Scenario(site, steps, [], load=building.load, pv=building.pv)
        nets_kw = {
            "alone": bridged(building.load.over(steps)),
            "solar": scenario.base_kw,
            "battery": scenario.base_kw + controlled_kw(scenario, strategy),
        }
        bills[case] = {name: _charges(scenario, net_kw) for name, net_kw in nets_kw.items()}
        if case == "updated":
            further = _further_meters(scenario, centre.mean_kw, seed)
            for name in ("solar", "battery"):
                accounts = [MeterAccount("1", scenario.rates, nets_kw[name]), *further]
                aggregations[name] = best_aggregations(accounts, steps, scenario.market_per_kwh)
    return Month(f"{centre.month:%Y-%m}", bills, aggregations)


def _charges(scenario: Scenario, net_kw: Floats) -> Charges:
    charged = bill(scenario.rates, scenario.steps, net_kw, scenario.market_per_kwh)
    return Charges(charged.energy, charged.demand, float(net_kw.max()))


def _event_days(building: Building) -> list[date]:
    """The summer weekdays of highest load, which stand for the hottest."""
    steps, used = building.steps(HOUR), {}
    load_kw = bridged(building.load.over(steps))
    for start in range(steps.start, steps.end, DAY):
        day = stamp(start + 12 * HOUR, building.zone).date()
        if day.weekday() < 5 and 6 <= day.month <= 9:
            used[day] = load_kw[steps.index(start) :][:24].sum()
    return sorted(used, key=lambda day: -used[day])[:_EVENTS_A_MONTH]


def _further_meters(scenario: Scenario, mean_kw: float, seed: int) -> list[MeterAccount]:
    steps, zone = scenario.steps, scenario.site.zone
    return [
        MeterAccount(
            str(n), scenario.rates, office_load(steps, zone, share * mean_kw, seed + n).values
        )
        for n, share in enumerate(_FURTHER_METERS, 2)
    ]
