"""Joins the gateway to the fleet that its site file names, if any."""

from edge.controllers.core import Core
from edge.controllers.plan import Strategy
from edge.gateway.supervisor import Part
from edge.runtime.clock import Clock
from edge.site.services import Mqtt


def joined(
    strategy: Strategy, core: Core, broker: Mqtt, clock: Clock
) -> tuple[Strategy, dict[str, Part]]:
    """The strategy to run, and the parts that must run beside it."""
    if not core.site.fleet.name:
        return strategy, {}
    from edge.gateway.fleet_member import Membership

    member = Membership(core, core.site.fleet.mqtt or broker, clock)
    return member, {"fleet's broker": member.bus.run, "fleet": member.answer_calls}
