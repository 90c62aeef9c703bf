"""Tells which vehicle is at a charger, and whose routine applies."""

from edge.controllers.state.settings import Settings
from edge.controllers.state.stays import Stay
from edge.site.devices import Charger, Routine, Vehicle
from edge.site.model import Site


class Vehicles:
    def __init__(self, site: Site, settings: Settings) -> None:
        self._settings = settings
        self.by_name = {vehicle.name: vehicle for vehicle in site.vehicles}
        self._by_key = {key: vehicle.name for vehicle in site.vehicles for key in vehicle.keys}

    def name_at(self, charger: Charger, stay: Stay) -> str | None:
        """The one that was chosen; else by its tag; else what it calls itself; else the usual."""
        if stay.request.vehicle:
            return stay.request.vehicle
        if stay.tag and (name := self._by_key.get(stay.tag.casefold())):
            return name
        if reported := stay.reported_vehicle:
            return self._by_key.get(reported.casefold(), reported)
        # A card that is not one of the usual vehicle's is someone else's.
        usual = self.by_name.get(charger.vehicle or "")
        return None if usual is None or (stay.tag and usual.tags) else usual.name

    def routine(self, charger: Charger, vehicle: Vehicle | None) -> Routine:
        """A vehicle's own follows it to any charger."""
        return (vehicle and self._settings.routine(vehicle)) or self._settings.routine(charger)
