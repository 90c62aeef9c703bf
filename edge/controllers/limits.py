"""The one model of the site's limits, which strategies and the limiter both read."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from math import ceil, floor, inf

from edge.site.devices import Meter, Wired
from edge.site.model import Site

# What something takes from the supply: kW in all, then amps on phases 1, 2 and 3.
Draw = tuple[float, float, float, float]
KW = 0
AXES = range(4)
NO_DRAW: Draw = (0, 0, 0, 0)
PHASES = (1, 2, 3)
# Less is an error of floating point.
ROUNDING = 1e-6


@dataclass(eq=False)
class Limit:
    name: str
    axis: int
    capacity: float
    members: frozenset[str]
    meter: Meter | None
    # Whether all of the site's load passes through it.
    is_main: bool = True
    # For a limit on imbalance: the phase whose current is taken off that of `axis`.
    less_axis: int | None = None

    def of(self, drawn: Sequence[float]) -> float:
        return drawn[self.axis] - (drawn[self.less_axis] if self.less_axis else 0)

    @property
    def is_power(self) -> bool:
        return self.axis == KW


def site_limits(site: Site) -> list[Limit]:
    """The first is on the site's import, and is infinite if there is none."""
    everything = frozenset(device.id for device in site.wired)
    general, grid = site.general, site.grid_meter
    margin = general.fuse_margin_amps
    limits = [Limit("the import limit", KW, general.import_limit_kw or inf, everything, grid)]
    if general.fuse_amps:
        limits += _by_phase("the main fuse", general.fuse_amps - margin, everything, grid)
    if most := general.max_imbalance_amps:
        limits += [
            Limit("the limit on imbalance", heavy, most, everything, grid, less_axis=light)
            for heavy, light in permutations(PHASES, 2)
        ]
    for circuit in site.circuits:
        members = frozenset(d.id for d in site.wired if circuit in site.circuits_from(d.circuit))
        meter = next((meter for meter in site.meters if meter.id == circuit.meter), None)
        limits += _by_phase(
            f"circuit {circuit.id}", circuit.max_amps - margin, members, meter, is_main=False
        )
    return limits


def draw(device: Wired, power_kw: float, amps: Sequence[float]) -> Draw:
    """`amps` are by the device's own phases."""
    by_axis = [0.0] * len(AXES)
    for own_phase, current in enumerate(amps):
        by_axis[device.supply_phase(own_phase)] = current
    _, l1, l2, l3 = by_axis
    return power_kw, l1, l2, l3


def draw_at_power(device: Wired, power_kw: float) -> Draw:
    return draw(device, power_kw, [power_kw * 1000 / device.volts / device.phases] * device.phases)


def floor_to_tenths(amps: float) -> float:
    """Chargers are set in tenths of an amp."""
    return floor(amps * 10 + ROUNDING) / 10


def ceil_to_tenths(amps: float) -> float:
    return ceil(amps * 10 - ROUNDING) / 10


def _by_phase(
    name: str, amps: float, members: frozenset[str], meter: Meter | None, is_main: bool = True
) -> list[Limit]:
    return [Limit(name, phase, amps, members, meter, is_main) for phase in PHASES]
