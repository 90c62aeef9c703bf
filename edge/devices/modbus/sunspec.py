"""Inverters, meters and batteries that describe themselves as SunSpec."""

from edge.devices.adapter import Context
from edge.devices.metering import meter_reading
from edge.devices.modbus import sunspec_models as spec
from edge.devices.modbus.driver import COMMAND_KEYS, OverModbus, required
from edge.devices.modbus.keeper import Keeper
from edge.devices.modbus.sunspec_discovery import among, find_models, lacking
from edge.devices.modbus.sunspec_storage import StorageControls, charging_kw, outflow, own_power
from edge.devices.polled import BatteryDriver
from edge.errors import InputError
from edge.messages import BatteryReading, Message, MeterReading
from edge.site.devices import Battery, Device, Meter
from edge.timeline import stamp
from edge.topics import Topic

_OFF, _SLEEPING, _THROTTLED, _STANDBY = 1, 2, 5, 8


class _SunSpec(OverModbus):
    def _attach(self, device: Device, readable: tuple[int, ...], *keys: str) -> None:
        if device.modbus and (device.modbus.map or device.modbus.map_file):
            raise InputError(f'{device.id}: a map needs driver = "modbus"')
        self.attach(device, "model", "nth", *keys)
        if self.link.model and self.link.model not in readable:
            raise InputError(f"{device.id}: model must be one of {', '.join(map(str, readable))}")


class SunSpecMeter(_SunSpec):
    def __init__(self, meter: Meter, context: Context) -> None:
        super().__init__(Topic(meter.kind, meter.id), context)
        self._attach(meter, spec.INVERTERS + spec.METERS)
        self._is_solar = meter.role == "solar"

    async def discover(self) -> None:
        models, nth = await find_models(self.unit), self.link.nth
        ids: tuple[int, ...] = spec.METERS
        what = "meter model"
        if self.link.model:
            ids, what = (self.link.model,), f"model {self.link.model}"
        elif self._is_solar and (inverter := among(models, spec.INVERTERS)):
            # One inverter may offer itself in several models, which nth must not count.
            ids, what = (inverter.id,), "inverter model"
        if (model := among(models, ids, nth)) is None:
            raise lacking(what if nth == 1 else f"{what} with nth = {nth}", models)
        self._model = model
        is_hybrid = self._is_solar and model.id in spec.INVERTERS
        self._battery = await own_power(models, nth) if is_hybrid else []

    async def measure(self) -> MeterReading:
        values = await self._model.read()
        state = values.get("St")
        if (newer_state := values.get("InvSt")) is not None:
            state = newer_state + 1  # The same states, counted from 0.
        watts = values["W"]
        if watts is None and state in (_OFF, _SLEEPING, _STANDBY):
            watts = 0
        power_kw = required(watts, "its power") / 1000
        phases = "ABC"[: spec.PHASES.get(self._model.id, 3)]
        if self._battery:
            # What a hybrid inverter feeds in is the sun's power less the battery's.
            power_kw, phases = max(power_kw + await charging_kw(self._battery), 0), ""
        return meter_reading(
            self.context.clock.now().utc,
            power_kw,
            [values.get(f"Aph{phase}") for phase in phases],
            [values.get(f"Wph{phase}") for phase in phases],
            reverse=self.link.reverse,
            curtailed=state == _THROTTLED,
        )


class SunSpecBattery(_SunSpec, BatteryDriver):
    def __init__(self, battery: Battery, context: Context) -> None:
        super().__init__(battery, context)
        self._attach(battery, (*spec.INVERTERS, spec.BATTERY_BANK), *COMMAND_KEYS, "dead_band_kw")
        bands = (self.link.dead_band_kw,) * 2
        self._keeper = Keeper(battery.id, self.unit, self.link, context.clock, bands)
        self._controls: StorageControls | None = None

    async def discover(self) -> None:
        models, nth = await find_models(self.unit), self.link.nth
        if (storage := among(models, [spec.STORAGE], nth)) is None:
            raise lacking(f"storage controls, model {spec.STORAGE}", models)
        self._storage, self._bank = storage, among(models, [spec.BATTERY_BANK], nth)
        if self._controls is None or self._controls.model != storage:
            self._controls = StorageControls(storage, self.battery, self.link.revert_seconds)
        self._power = [] if self.link.model else await own_power(models, nth)
        # An inverter with solar strings gives the sun's power mixed with the battery's.
        if not self._power and (self.link.model or not among(models, [spec.STRINGS])):
            source = among(models, [self.link.model] if self.link.model else spec.INVERTERS, nth)
            self._power = outflow(source) if source else []
        if not self._power:
            raise lacking("model with the battery's own power; name one with model", models)

    async def measure(self) -> BatteryReading:
        percent = (await self._storage.read())["ChaState"]
        if percent is None and self._bank:
            percent = (await self._bank.read())["SoC"]
        power_kw = self.sign * await charging_kw(self._power)
        soc = round(required(percent, "its state of charge") / 100, 6)
        return BatteryReading(stamp(self.context.clock.now().utc), round(power_kw, 4) or 0.0, soc)

    async def probe(self) -> Message:
        async with self.connected():
            assert self._controls
            await self._controls.held()
            self._controls.check()
            return await super().probe()

    async def hold(self, level: float | None, seconds: float) -> None:
        assert self._controls
        await self._keeper.keep(self._controls, level)
