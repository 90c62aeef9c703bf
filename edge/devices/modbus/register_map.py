"""Register maps: the data files that say where a device keeps its values."""

import tomllib
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from edge.devices.modbus.registers import Register
from edge.errors import InputError, LinkError, suggest
from edge.files.text import read_text
from edge.logs import printable
from edge.site.links.modbus import ModbusLink
from edge.site.values import Table

VERSION = 1
SHIPPED = Path(__file__).with_name("maps")
_MAX_BYTES = 1024 * 1024

ByPhase = Annotated[tuple[Register, ...], Meta(max_length=3)]


class Switch(Register, frozen=True, kw_only=True):
    on: int = 1
    off: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.on == self.off:
            raise ValueError("on and off must differ")
        try:
            can_hold_both = all(self.nearest(value) == value for value in (self.on, self.off))
        except (LinkError, OverflowError):
            can_hold_both = False
        if not can_hold_both:
            raise ValueError("on and off must fit its type and scale")


class Watchdog(Table, frozen=True, kw_only=True):
    """The device's own timer. Unless it says otherwise, writing the level again feeds it."""

    seconds: Register | None = None
    fixed_seconds: Annotated[float, Meta(ge=1, le=86400)] | None = None
    safe_amps: Register | None = None
    pulse: Register | None = None
    fed_by_reads: bool = False

    def __post_init__(self) -> None:
        if (self.seconds is None) == (self.fixed_seconds is None):
            raise ValueError("give either seconds or fixed_seconds")
        _check_writable(self.seconds, self.safe_amps, self.pulse)


class MeterMap(Table, frozen=True, kw_only=True):
    power_kw: Register
    amps: ByPhase = ()
    phase_kw: ByPhase = ()


class ChargerMap(Table, frozen=True, kw_only=True):
    state: Register
    plugged_states: Annotated[tuple[int, ...], Meta(min_length=1)]
    amps: Annotated[tuple[Register, ...], Meta(min_length=1, max_length=3)]
    power_kw: Register | None = None
    energy_kwh: Register | None = None
    soc: Register | None = None
    set_amps: Register
    enable: Switch | None = None
    watchdog: Watchdog | None = None

    def __post_init__(self) -> None:
        _check_writable(self.set_amps, self.enable)


class BatteryMap(Table, frozen=True, kw_only=True):
    power_kw: Register
    soc: Register
    set_kw: Register
    remote: Switch
    watchdog: Watchdog | None = None

    def __post_init__(self) -> None:
        _check_writable(self.set_kw, self.remote)
        if self.watchdog and self.watchdog.safe_amps:
            raise ValueError("safe_amps is for chargers")


class RegisterMap(Table, frozen=True, kw_only=True):
    version: int
    name: str
    meter: MeterMap | None = None
    charger: ChargerMap | None = None
    battery: BatteryMap | None = None


def load_map(device: str, link: ModbusLink) -> RegisterMap:
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    path = link.map_file or shipped.get(link.map or "")
    if path is None:
        cause = f'there is no map "{link.map}"' if link.map else "modbus needs a map"
        advice = f"for a file of your own use map_file, or {suggest(link.map or '', shipped)}"
        raise InputError(printable(f"{device}: {cause}; {advice}"))
    try:
        document = tomllib.loads(read_text(path, _MAX_BYTES))
        if document.get("version") != VERSION:
            raise ValueError(f"this release reads maps that say version = {VERSION}")
        return msgspec.convert(document, RegisterMap)
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested too deeply") from None
    except (ValueError, msgspec.ValidationError) as error:
        cause, _, key = str(error).partition(" - at `$.")
        cause = cause.replace("Object contains unknown field", "unknown key")
        cause = cause.replace("Object missing required field", "it lacks").replace("`", '"')
        raise InputError(printable(f"{path}: {f'{key[:-1]}: ' if key else ''}{cause}")) from None


def _check_writable(*registers: Register | None) -> None:
    for register in registers:
        if register and register.bank == "input":
            raise ValueError(f"register {register.address} is written, so it cannot be an input")
