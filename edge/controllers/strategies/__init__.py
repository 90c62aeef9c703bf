"""The strategies by name. Each is imported only if a site uses it."""

from pkgutil import resolve_name

from edge.controllers.plan import Strategy
from edge.errors import InputError, suggest
from edge.site.model import Site

STRATEGIES = {
    "planner": "planner.strategy:Planner",
    "immediate": "rules:Immediate",
    "self-consumption": "rules:SelfConsumption",
    "ccms": "ccms:Ccms",
    "ccms-adjusted": "ccms:AdjustedCcms",
    "centralised": "centralised:Centralised",
    "aggregator": "aggregator.strategy:Aggregator",
    "game": "fleet.game:Game",
    "admm": "fleet.admm:Admm",
    "peak-shaver": "microgrid.peak_shaver:PeakShaver",
    "flow-battery": "microgrid.flow_battery:FlowController",
}


def create_strategy(name: str, site: Site) -> Strategy:
    if name == "hindsight":
        raise InputError('the strategy "hindsight" needs the future, so it runs in backtests only')
    if name not in STRATEGIES:
        raise InputError(f'there is no strategy "{name}"; {suggest(name, STRATEGIES)}')
    strategy: Strategy = resolve_name(f"{__name__}.{STRATEGIES[name]}")(site)
    return strategy
