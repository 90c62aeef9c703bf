"""The drivers by name. Each is imported only if a site uses it."""

from collections.abc import Iterator
from pkgutil import resolve_name
from typing import NamedTuple

from edge.devices.adapter import Adapter, Context
from edge.errors import InputError, suggest
from edge.site.devices import Charger, Device
from edge.site.links.api import EmissionsFeed
from edge.site.links.home_assistant import HomeAssistant
from edge.site.model import Site, WeatherFeed
from edge.site.tariff import Market

_PRICE_DRIVERS = {
    "comed": "feeds.comed:ComEd",
    "comed-day-ahead": "feeds.comed_day_ahead:ComEdDayAhead",
    "entsoe": "feeds.entsoe:EntsoE",
    "octopus": "feeds.octopus:Octopus",
    "json": "feeds.json_api:JsonPrices",
    "home-assistant": "home_assistant.market:HomeAssistantPrices",
    "file": "feeds.price_file:PriceFile",
    "simulated": "simulated.prices:SimulatedPrices",
}
DRIVERS = {
    "price": _PRICE_DRIVERS,
    "export_price": _PRICE_DRIVERS,
    "weather": {
        "open-meteo": "feeds.open_meteo:OpenMeteo",
        "simulated": "simulated.weather:SimulatedWeather",
    },
    "emissions": {"json": "feeds.json_api:JsonEmissions"},
    "charger": {
        "ocpp": "ocpp.charger:OcppCharger",
        "openevse": "serial.openevse:OpenEvse",
        "modbus": "modbus.mapped:MappedCharger",
        "mqtt": "mqtt.mapped:MqttCharger",
        "home-assistant": "home_assistant.drivers:HomeAssistantCharger",
        "simulated": "simulated.adapter:SimulatedDevice",
    },
    "car": {
        "mqtt": "mqtt.mapped:MqttCar",
        "home-assistant": "home_assistant.drivers:HomeAssistantCar",
    },
    "battery": {
        "sunspec": "modbus.sunspec.drivers:SunSpecBattery",
        "modbus": "modbus.mapped:MappedBattery",
        "mqtt": "mqtt.mapped:MqttBattery",
        "http": "http_json.drivers:HttpBattery",
        "home-assistant": "home_assistant.drivers:HomeAssistantBattery",
        "simulated": "simulated.adapter:SimulatedDevice",
    },
    "meter": {
        "dsmr": "serial.dsmr:DsmrMeter",
        "sunspec": "modbus.sunspec.drivers:SunSpecMeter",
        "modbus": "modbus.mapped:MappedMeter",
        "mqtt": "mqtt.mapped:MqttMeter",
        "http": "http_json.drivers:HttpMeter",
        "home-assistant": "home_assistant.drivers:HomeAssistantMeter",
        "simulated": "simulated.adapter:SimulatedDevice",
    },
    "home assistant": {"discovery": "home_assistant.bridge:Bridge"},
}


class Entry(NamedTuple):
    kind: str
    table: Device | Market | WeatherFeed | EmissionsFeed | HomeAssistant

    @property
    def driver(self) -> str | None:
        if isinstance(self.table, HomeAssistant):
            return "discovery"
        if isinstance(self.table, Charger) and self.kind == "car":
            return "mqtt" if self.table.car_mqtt else "home-assistant"
        return self.table.driver

    @property
    def unused_tables(self) -> list[str]:
        """A driver's package begins with the name of the table that says how to reach it."""
        if self.kind == "car" or self.driver == "simulated":
            return []
        used = DRIVERS[self.kind].get(self.driver or "", "")
        links = ("ocpp", "serial", "modbus", "mqtt", "http", "home_assistant")
        given = [link for link in links if getattr(self.table, link, None)]
        return [link for link in given if not used.startswith(link)]

    def __str__(self) -> str:
        if isinstance(self.table, Device):
            return f"{self.kind} {self.table.id}"
        return {"price": "prices", "export_price": "export prices"}.get(self.kind, self.kind)


def entries(site: Site) -> Iterator[Entry]:
    if site.tariff.market:
        yield Entry("price", site.tariff.market)
    if site.tariff.export_market:
        yield Entry("export_price", site.tariff.export_market)
    if site.weather:
        yield Entry("weather", site.weather)
    if site.emissions:
        yield Entry("emissions", site.emissions)
    if site.home_assistant:
        yield Entry("home assistant", site.home_assistant)
    yield from (
        Entry("car", charger)
        for charger in site.chargers
        if charger.car_mqtt or charger.car_home_assistant
    )
    yield from (Entry("charger", charger) for charger in site.chargers)
    yield from (Entry("battery", battery) for battery in site.batteries)
    yield from (Entry("meter", meter) for meter in site.meters)


def create_adapter(entry: Entry, driver: str, context: Context) -> Adapter:
    known = DRIVERS[entry.kind]
    if driver not in known:
        raise InputError(f'{entry}: there is no driver "{driver}"; {suggest(driver, known)}')
    adapter: Adapter = resolve_name(f"edge.devices.{known[driver]}")(entry.table, context)
    return adapter
