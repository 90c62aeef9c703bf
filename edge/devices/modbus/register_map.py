"""Register maps: the data files that say where a device keeps its values."""

from itertools import combinations
from math import isclose
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import msgspec
from msgspec import Meta
from msgspec.structs import asdict

from edge.devices.modbus.registers import Register, Sum
from edge.errors import InputError, LinkError, suggest
from edge.files.documents import parse_toml
from edge.files.text import read_text
from edge.runtime.logs import printable
from edge.site.links.modbus import ModbusLink
from edge.site.values import Positive, Table

VERSION = 1
SHIPPED = Path(__file__).with_name("maps")
LEVEL = "level"
_MAX_BYTES = 1024 * 1024

ByPhase = Annotated[tuple[Sum, ...], Meta(max_length=3)]


class Switch(Register, frozen=True, kw_only=True):
    on: int = 1
    off: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.on == self.off:
            raise ValueError("on and off must differ")
        if not (_can_hold(self, self.on) and _can_hold(self, self.off)):
            raise ValueError("on and off must fit its type and scale")


class Write(Register, frozen=True, kw_only=True):
    """One step of a sequence. The level is written without its sign."""

    value: float | Literal["level", "max_charge_kw", "max_discharge_kw"]

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_writable(self)
        if not (isinstance(self.value, str) or _can_hold(self, self.value)):
            raise ValueError("value must fit its type and scale")


Sequence = Annotated[tuple[Write, ...], Meta(min_length=1, max_length=20)]


class Sequences(Table, frozen=True, kw_only=True):
    # A level of each kind that has a sequence. None, the device's own control, comes last.
    signs: ClassVar[tuple[int | None, ...]]

    def __post_init__(self) -> None:
        named = {name: sequence for name, sequence in asdict(self).items() if sequence}
        for (name, sequence), (other_name, other) in combinations(named.items(), 2):
            if sequence == other:
                raise ValueError(f"{name} and {other_name} write the same")
        for sign in {0, None}.intersection(self.signs):
            if has_level(self.for_level(sign)):
                raise ValueError(f'only a sequence that sets a power or current takes "{LEVEL}"')
        for one, other_write in combinations(self.writes, 2):
            if _overlap(one, other_write) and one.type != other_write.type:
                raise ValueError(f"register {one.address} is written as two types")

    @property
    def writes(self) -> list[Write]:
        return [write for sign in self.signs for write in self.for_level(sign)]

    def for_level(self, level: float | None) -> Sequence:
        raise NotImplementedError


class ChargerSequences(Sequences, frozen=True, kw_only=True):
    signs = (0, 1)
    charge: Sequence
    pause: Sequence

    def for_level(self, level: float | None) -> Sequence:
        return self.charge if level else self.pause


class BatterySequences(Sequences, frozen=True, kw_only=True):
    signs = (0, 1, -1, None)
    self_consume: Sequence
    hold: Sequence
    charge: Sequence = ()
    discharge: Sequence = ()

    def for_level(self, level: float | None) -> Sequence:
        if level is None:
            return self.self_consume
        return self.hold if level == 0 else self.charge if level > 0 else self.discharge


class SolarSequences(Sequences, frozen=True, kw_only=True):
    signs = (1, None)
    limit: Sequence
    release: Sequence

    def for_level(self, level: float | None) -> Sequence:
        return self.release if level is None else self.limit


class DeviceWatchdog(Table, frozen=True, kw_only=True):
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
    power_kw: Sum
    amps: ByPhase = ()
    phase_kw: ByPhase = ()


class SolarMap(MeterMap, frozen=True, kw_only=True):
    max_kw: Positive | None = None
    sequences: SolarSequences | None = None
    watchdog: DeviceWatchdog | None = None

    def __post_init__(self) -> None:
        if self.sequences and not (self.max_kw and has_level(self.sequences.limit)):
            raise ValueError(f'a limit needs max_kw, and a write with value = "{LEVEL}"')
        _check_commands(self.sequences, self.watchdog)


class ChargerMap(Table, frozen=True, kw_only=True):
    state: Register
    plugged_states: Annotated[tuple[int, ...], Meta(min_length=1)]
    amps: Annotated[tuple[Sum, ...], Meta(min_length=1, max_length=3)]
    power_kw: Sum | None = None
    energy_kwh: Sum | None = None
    soc: Register | None = None
    set_amps: Register | None = None
    enable: Switch | None = None
    sequences: ChargerSequences | None = None
    watchdog: DeviceWatchdog | None = None

    def __post_init__(self) -> None:
        if not (self.set_amps or self.sequences):
            raise ValueError('it lacks "set_amps", or "sequences"')
        if self.sequences and not has_level(self.sequences.charge):
            raise ValueError(f'the sequence charge needs a write with value = "{LEVEL}"')
        _check_commands(self.sequences, self.watchdog, self.set_amps, self.enable, is_charger=True)


class BatteryMap(Table, frozen=True, kw_only=True):
    power_kw: Sum
    soc: Register
    set_kw: Register | None = None
    remote: Switch | None = None
    sequences: BatterySequences | None = None
    watchdog: DeviceWatchdog | None = None

    def __post_init__(self) -> None:
        if (self.set_kw is None) != (self.remote is None):
            raise ValueError(f'it lacks "{"remote" if self.set_kw else "set_kw"}"')
        _check_commands(self.sequences, self.watchdog, self.set_kw, self.remote)


class RegisterMap(Table, frozen=True, kw_only=True):
    version: int
    name: str
    one_at_a_time: bool = False
    meter: MeterMap | None = None
    solar: SolarMap | None = None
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
        document = parse_toml(path, read_text(path, _MAX_BYTES))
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


def has_level(sequence: Sequence) -> bool:
    return any(write.value == LEVEL for write in sequence)


def _can_hold(register: Register, value: float) -> bool:
    try:
        return isclose(register.nearest(value), value, rel_tol=1e-7)
    except (LinkError, OverflowError, ValueError):
        return False


def _overlap(one: Register, other: Register) -> bool:
    return one.address < other.end and other.address < one.end


def _check_writable(*registers: Register | None) -> None:
    for register in registers:
        if register and register.bank == "input":
            raise ValueError(f"register {register.address} is written, so it cannot be an input")
        if register and register.exponent:
            raise ValueError(f"register {register.address} is written, so its scale must be fixed")


def _check_commands(
    sequences: Sequences | None,
    dog: DeviceWatchdog | None,
    level: Register | None = None,
    switch: Switch | None = None,
    *,
    is_charger: bool = False,
) -> None:
    _check_writable(level, switch)
    if sequences and (level or switch):
        raise ValueError("give sequences or single registers for its commands, not both")
    if level and switch and _overlap(level, switch):
        raise ValueError(f"register {switch.address} cannot be both the level and its switch")
    if dog and dog.safe_amps and not is_charger:
        raise ValueError("safe_amps is for chargers")
    if sequences and not isinstance(sequences, BatterySequences):
        for write in sequences.writes:
            if isinstance(write.value, str) and write.value != LEVEL:
                raise ValueError(f'"{write.value}" is for batteries')
