"""Batteries that can only be read. What their own control will do is part of the load."""

from dataclasses import replace

from edge.controllers.accounting.baseline import self_consumption_kw
from edge.controllers.plan import Schedule, Snapshot
from edge.site.model import Site


def beside_read_only(site: Site, snapshot: Snapshot) -> tuple[Snapshot, dict[str, Schedule]]:
    """What is left to plan, and what those batteries are expected to do."""
    socs = {b.id: soc for b, soc in snapshot.batteries if b.control == "read_only"}
    if not socs:
        return snapshot, {}
    powers_kw = self_consumption_kw(site, snapshot.steps, snapshot.base_kw, socs)
    load = snapshot.load
    for power_kw in powers_kw.values():
        # A car may empty it sooner, so no car's plan counts on its discharge.
        load = load.shifted(power_kw.clip(0) if snapshot.cars else power_kw)
    steered = [(battery, soc) for battery, soc in snapshot.batteries if battery.id not in socs]
    schedules = {
        name: Schedule(power_kw, "left to its own control") for name, power_kw in powers_kw.items()
    }
    return replace(snapshot, batteries=steered, load=load), schedules
