"""What people have changed on the page. The site file gives the default of each."""

from typing import Literal

from msgspec import Struct

from edge.site.devices import Charger, Routine, Trip, Vehicle


class Settings(Struct):
    version: Literal[1] = 1
    # By the charger's id, and by the vehicle's name.
    charger_routines: dict[str, tuple[Trip, ...]] = {}
    vehicle_routines: dict[str, tuple[Trip, ...]] = {}
    # By the battery's id.
    reserve_socs: dict[str, float] = {}

    def routines_of(self, owner: Charger | Vehicle) -> dict[str, tuple[Trip, ...]]:
        return self.charger_routines if isinstance(owner, Charger) else self.vehicle_routines

    def routine(self, owner: Charger | Vehicle) -> Routine:
        return self.routines_of(owner).get(owner.name, owner.routine)
