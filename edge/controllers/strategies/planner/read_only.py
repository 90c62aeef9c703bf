"""Batteries that can only be read. What their own control will do is part of the load."""

from dataclasses import replace

from edge.controllers.accounting.baseline import self_consumption_kw
from edge.controllers.plan import Situation, Track
from edge.site.model import Site


def beside_read_only(site: Site, situation: Situation) -> tuple[Situation, dict[str, Track]]:
    """What is left to plan, and what those batteries are expected to do."""
    socs = {b.id: soc for b, soc in situation.batteries if b.control == "read_only"}
    if not socs:
        return situation, {}
    powers_kw = self_consumption_kw(site, situation.steps, situation.base_kw, socs)
    load = situation.load
    for power_kw in powers_kw.values():
        # A car may empty it sooner, so no car's plan counts on its discharge.
        load = load.shifted(power_kw.clip(0) if situation.cars else power_kw)
    steered = [(battery, soc) for battery, soc in situation.batteries if battery.id not in socs]
    tracks = {
        name: Track(power_kw, "left to its own control") for name, power_kw in powers_kw.items()
    }
    return replace(situation, batteries=steered, load=load), tracks
