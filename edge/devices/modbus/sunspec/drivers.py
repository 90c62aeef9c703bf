"""The drivers for SunSpec inverters, meters and batteries."""

from edge.devices.adapter import Context
from edge.devices.metering import meter_reading
from edge.devices.modbus.driver import ModbusMeter, OverModbus, required
from edge.devices.modbus.level_writer import LevelWriter, LimitWriter
from edge.devices.modbus.sunspec import models as spec
from edge.devices.modbus.sunspec.discovery import SunSpecModel, among, find_models, lacking
from edge.devices.modbus.sunspec.limit import LimitControls
from edge.devices.modbus.sunspec.makers import quirks_of
from edge.devices.modbus.sunspec.power import (
    SLEEPING,
    THROTTLED,
    Values,
    charging_kw,
    outflow,
    output_kw,
    own_power,
    state_of,
)
from edge.devices.modbus.sunspec.storage import StorageControls
from edge.devices.polled import BatteryDriver
from edge.errors import InputError
from edge.messages import BatteryReading, MeterReading
from edge.site.devices import Battery, Device, Meter
from edge.timeline import stamp


class _SunSpec(OverModbus):
    def _attach(self, device: Device, readable: tuple[int, ...]) -> None:
        if device.modbus and (device.modbus.map or device.modbus.map_file):
            raise InputError(f'{device.id}: a map needs driver = "modbus"')
        self.attach(device, "model", "nth")
        if self.link.model and self.link.model not in readable:
            raise InputError(f"{device.id}: model must be one of {', '.join(map(str, readable))}")


class SunSpecMeter(_SunSpec, ModbusMeter):
    def __init__(self, meter: Meter, context: Context) -> None:
        super().__init__(meter, context)
        self._attach(meter, spec.INVERTERS + spec.METERS)
        self._writer = LimitWriter(self)
        self._controls: LimitControls | None = None
        self._battery_kw = 0.0

    async def discover(self) -> None:
        self._models = models = await find_models(self.unit)
        nth, is_solar = self.link.nth, self.meter.role == "solar"
        ids: tuple[int, ...] = spec.METERS
        what = "meter model"
        if self.link.model:
            ids, what = (self.link.model,), f"model {self.link.model}"
        elif is_solar and (inverter := among(models, spec.INVERTERS)):
            # One inverter may offer itself in several models, which nth must not count.
            ids, what = (inverter.id,), "inverter model"
        if (model := among(models, ids, nth)) is None:
            raise lacking(what if nth == 1 else f"{what} with nth = {nth}", models)
        self._model = model
        is_inverter = model.id in spec.INVERTERS
        self._battery = await own_power(models, nth) if is_solar and is_inverter else []
        if self.link.reverse is None:
            is_reversed = self.meter.role in quirks_of(model.maker).reversed_roles
            self.sign = -1 if is_reversed and not is_inverter else 1
        if self.is_commanded:
            self._find_limit(models, nth if is_inverter else 1)

    async def measure(self) -> MeterReading:
        values = await self._model.read()
        phases = "ABC"[: spec.PHASES.get(self._model.id, 3)]
        if self._model.id in spec.METERS:
            power_kw = required(values["W"], "its power") / 1000
        else:
            power_kw = await self._sun_kw(values)
            phases = phases if power_kw and not self._battery else ""
        return meter_reading(
            self.context.clock.now().utc,
            self.without_standby(power_kw),
            [values.get(f"Aph{phase}") for phase in phases],
            [values.get(f"Wph{phase}") for phase in phases],
            reverse=self.sign < 0,
            curtailed=state_of(values) == THROTTLED,
        )

    async def try_commands(self) -> str | None:
        controls = self._limit()
        await controls.held()
        return controls.doubt()

    async def hold(self, level: float | None, seconds: float) -> None:
        if level is not None:
            # The limit is on the sun, but an inverter limits what is left after its battery.
            await self._writer.hold(self._limit(), max(level - self._battery_kw, 0))
        elif self._controls:
            await self._writer.hold(self._controls, None)

    async def _sun_kw(self, inverter: Values) -> float:
        if state_of(inverter) == SLEEPING:  # Its power may be the last of the evening.
            return 0
        power_kw = output_kw(inverter)
        if not self._battery:
            return power_kw
        # What a hybrid inverter feeds in is the sun's power less the battery's.
        battery_kw = await charging_kw(self._battery)
        if battery_kw is None and not (power_kw and self.context.site.batteries):
            battery_kw = 0  # It is idle, or has a place for a battery and none in it.
        self._battery_kw = required(battery_kw, "the battery's power")
        return max(power_kw + self._battery_kw, 0)

    def _find_limit(self, models: list[SunSpecModel], nth: int) -> None:
        model = next(filter(None, (among(models, [each], nth) for each in spec.LIMITS)), None)
        if model is None:
            self._controls = None
        elif self._controls is None or self._controls.model != model:
            nameplates = [m for each in spec.NAMEPLATES if (m := among(models, [each], nth))]
            self._controls = LimitControls(
                self.meter.id, model, nameplates, self.originals, self.link.revert_seconds
            )

    def _limit(self) -> LimitControls:
        if self._controls is None:
            raise lacking("model 123 or 704, which curtail needs", self._models)
        return self._controls


class SunSpecBattery(_SunSpec, BatteryDriver):
    def __init__(self, battery: Battery, context: Context) -> None:
        super().__init__(battery, context)
        self._attach(battery, (*spec.INVERTERS, spec.BATTERY_BANK))
        self._writer = LevelWriter(self)
        self._controls: StorageControls | None = None

    async def discover(self) -> None:
        models, nth = await find_models(self.unit), self.link.nth
        self._gauges = [model for each in spec.GAUGES if (model := among(models, [each], nth))]
        if self.is_commanded:
            self._find_storage(models)
        elif not self._gauges:
            raise lacking("model with a state of charge: 124, 713 or 802", models)
        self._power = [] if self.link.model else await own_power(models, nth)
        # An inverter with solar strings gives the sun's power mixed with the battery's.
        if not self._power and (self.link.model or not among(models, [spec.STRINGS])):
            source = among(models, [self.link.model] if self.link.model else spec.INVERTERS, nth)
            self._power = outflow(source) if source else []
        if not self._power:
            raise lacking("model with the battery's own power; name one with model", models)

    async def measure(self) -> BatteryReading:
        percent = None
        for gauge in self._gauges:
            if (percent := (await gauge.read())[spec.GAUGES[gauge.id]]) is not None:
                break
        power_kw = self.sign * required(await charging_kw(self._power), "the battery's power")
        soc = round(required(percent, "its state of charge") / 100, 6)
        return BatteryReading(stamp(self.context.clock.now().utc), round(power_kw, 4) or 0.0, soc)

    async def try_commands(self) -> None:
        assert self._controls
        await self._controls.held()
        self._controls.check()

    async def hold(self, level: float | None, seconds: float) -> None:
        assert self._controls
        await self._writer.hold(self._controls, level)

    def _find_storage(self, models: list[SunSpecModel]) -> None:
        if (storage := among(models, [spec.STORAGE], self.link.nth)) is None:
            advice = ', so it needs control = "read_only"' if self._gauges else ""
            raise lacking(f"storage controls, model {spec.STORAGE}{advice}", models)
        if self._controls is None or self._controls.model != storage:
            self._controls = StorageControls(
                storage, self.battery, self.originals, self.link.revert_seconds
            )
