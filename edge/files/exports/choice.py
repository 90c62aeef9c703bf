"""Which of a file's series are the quantity that is wanted."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge.errors import InputError
from edge.files.exports.cells import has_unit
from edge.files.exports.channel import Channel
from edge.files.exports.names import words
from edge.files.exports.roles import (
    CONTROLLED_LOAD,
    COUNTER,
    SELF_CONSUMED,
    is_register,
    without_register,
)
from edge.files.exports.units import POWERS, electric_units
from edge.files.hints import Hints
from edge.files.table import column_name

# The names of Tidewatt's own files, which are in kW where they are power.
OWN_NAMES = {
    "price": ("price",),
    "emissions": ("kg_per_kwh", "moer"),
    "load": ("load_kw", "load", "power_kw", "kw"),
    "pv": ("pv_kw", "solar_kw", "pv", "solar", "power_kw", "kw"),
    "ev": ("ev_kw", "charging_kw", "ev", "load_kw", "load", "power_kw", "kw"),
    "temp_c": ("temp_c",),
    "ghi_w_m2": ("ghi_w_m2",),
}
# Roles to look for, best first. An "import" brings its "export" along.
_WANTED = {
    "load": ("load", "import", "net"),
    "net": ("import", "net", "load"),
    "pv": ("pv",),
    "ev": ("ev",),
    "price": ("price",),
}
# A house never uses nothing, but its meter imports nothing in much of the time that it exports.
_IDLE_SHARE = 0.1


class SignedChannel(NamedTuple):
    sign: int
    channel: Channel


def choose(channels: list[Channel], quantity: str, hints: Hints) -> list[SignedChannel]:
    """The series to add (+1) and to subtract (-1)."""
    exports = [each for name in hints.exported for each in _matching(channels, name)]
    channels = [channel for channel in channels if channel not in exports]
    exports = [replace(channel, role="export") for channel in exports]
    if not hints.column or not channels:
        return _Chooser(channels + exports, quantity, hints).terms()
    named = [term for name in hints.column for term in _named(channels, name, quantity, hints)]
    return [*named, *(SignedChannel(-1, channel) for channel in exports)]


def _named(channels: list[Channel], asked: str, quantity: str, hints: Hints) -> list[SignedChannel]:
    """A name that fits several series narrows the choice to them."""
    sign, found = -1 if asked.startswith("-") else 1, _matching(channels, asked)
    chooser = _Chooser(found, quantity, hints, f'several columns match "{asked}"')
    if len({channel.role for channel in found}) == 1:
        return [SignedChannel(sign, channel) for channel in chooser.summed(found)]
    if sign < 0 or len({channel.column for channel in found}) > 1:
        raise chooser.doubt()
    return chooser.terms()


def _matching(channels: list[Channel], asked: str) -> list[Channel]:
    name = words(asked)
    found = (
        [each for each in channels if each.name.lower() == asked.removeprefix("-").lower()]
        or [each for each in channels if words(each.name) == name]
        or [each for each in channels if words(each.column) == name]
        or [each for each in channels if f" {name} " in f" {words(each.name)} "]
        or [each for each in channels if name and {*name.split()} <= {*words(each.name).split()}]
    )
    if not found:
        path = channels[0].table.path
        raise InputError(f'{path}: no column matches "{asked}"; it has {_list(channels)}')
    return found


class _Chooser:
    def __init__(
        self, channels: list[Channel], quantity: str, hints: Hints, cause: str = ""
    ) -> None:
        self._channels = [channel for channel in channels if not channel.is_empty] or channels
        self._quantity, self._hints = quantity, hints
        self._is_at_meter = quantity == "load" and hints.side == "net"
        self._cause = cause or f"cannot tell the {quantity}"

    def terms(self) -> list[SignedChannel]:
        if own := self._own():
            return [SignedChannel(1, own)]
        for wanted in _WANTED.get("net" if self._is_at_meter else self._quantity, ()):
            if wanted == "import" and self._of("net") and not self._of("export"):
                continue  # only the net has the exports
            if found := self._of(wanted):
                if self._quantity != "load":
                    return [SignedChannel(1, channel) for channel in self.summed(found)]
                return self._with_exports(self.summed(found))
        rest = [channel for channel in self._of("") if _may_be(channel, self._quantity)]
        with_units = [channel for channel in rest if has_unit(channel.name)]
        rest = with_units or [channel for channel in rest if _varies(channel)] or rest
        if rest and self._quantity == "load" and self._of("export") and not self._of("pv"):
            return self._with_exports(self.summed(rest))
        others = [each for each in self._channels if each.role not in ("", "other")]
        if rest and not others:
            return [SignedChannel(1, channel) for channel in self.summed(rest)]
        if len(others) == 1 and not rest and _may_be(others[0], self._quantity):
            return [SignedChannel(1, others[0])]
        raise self.doubt()

    def summed(self, channels: list[Channel]) -> list[Channel]:
        """One series, or the registers that make it up."""
        if len(channels) == 1:
            return channels
        if self._quantity not in POWERS or any(" #" in channel.name for channel in channels):
            raise self.doubt()
        channels = [each for each in channels if not _is_demand(each)] or channels
        flowing = [each for each in channels if _has_flow(each)] or channels[:1]
        # An idle register stays if it can, since its zeros would otherwise be gaps.
        in_use = [each for each in channels if each.column in {used.column for used in flowing}]
        if found := _one_meter(in_use) or _one_meter(flowing):
            return found
        raise self.doubt()

    def doubt(self) -> InputError:
        own = OWN_NAMES[self._quantity][0]
        fix = self._hints.ask("column", "NAME", otherwise=f'it needs a column "{own}"')
        if self._is_at_meter and self._hints.address:
            fix += f", and --exported {self._hints.address}=NAME for any exports"
        path = self._channels[0].table.path
        return InputError(f"{path}: {self._cause} from {_list(self._channels)}; {fix}")

    def _of(self, *roles: str) -> list[Channel]:
        return [channel for channel in self._channels if channel.role in roles]

    def _own(self) -> Channel | None:
        if self._is_at_meter and self._of("import", "export", "net"):
            return None  # the meter's own columns come first
        for own in OWN_NAMES[self._quantity]:
            if found := [each for each in self._channels if column_name(each.name) == own]:
                if any(each.name.startswith(f"{found[0].name} #") for each in self._channels):
                    raise self.doubt()
                return found[0]
        return None

    def _with_exports(self, found: list[Channel]) -> list[SignedChannel]:
        for channel in self._of(""):
            # A direction or a register in words that we do not know.
            is_sibling = channel.column == found[0].column and channel not in found
            if is_sibling and _has_flow(channel):
                raise self.doubt()
        role, exports, solar = found[0].role, self._of("export"), self._of("pv")
        # Beside what was made or used on the site, "consumption" is the house's, not the meter's.
        made = solar or [
            each for each in self._of("other") if SELF_CONSUMED.search(words(each.name))
        ]
        if role == "net" or (role == "load" and (self._of("import") or (made and exports))):
            if role == "load" and self._is_at_meter:
                raise self.doubt()  # it is the house's load, and the meter's import is not given
            exports = []
        elif role == "load" and solar and self._hints.side:
            exports = self._solar_as_exports(found, solar)
        elif not exports and self._is_at_meter:
            self._check_no_exports(found)
        subtracted = self.summed(exports) if exports else []
        return [
            *(SignedChannel(1, each) for each in found),
            *(SignedChannel(-1, each) for each in subtracted),
        ]

    def _solar_as_exports(self, loads: list[Channel], solar: list[Channel]) -> list[Channel]:
        """A utility calls exports "generation", and an inverter means all that it made."""
        made = {stamp for channel in solar for stamp in _flowing(channel)}
        used = {stamp for channel in loads for stamp in _flowing(channel)}
        if made and len(made - used) >= _IDLE_SHARE * len(made):
            return [replace(channel, role="export") for channel in solar]
        if not made or self._hints.side == "gross":
            return []
        name, hints = f'"{solar[0].name[:60]}"', self._hints
        fix = hints.ask("exported", name, otherwise='name it "export"')
        raise InputError(
            f"{solar[0].table.path}: {name} may be the meter's exports or all of the solar "
            f"output; if exports, {fix}; if solar, give the file as --pv too; to leave it out, "
            + hints.ask("column", f'"{loads[0].name[:60]}"', otherwise="remove it")
        )

    def _check_no_exports(self, found: list[Channel]) -> None:
        """A like series under a name that says nothing may be the exports."""
        unit = electric_units(found[0].name)
        for channel in self._of("", "load"):
            is_reading = _is_reading(channel) and not _is_reading(found[0])
            if channel in found or is_reading or channel.role == found[0].role == "load":
                continue
            # Some say "delivered" of what the house gave to the grid.
            is_doubtful = not channel.role or re.search("deliver|lever", words(found[0].name))
            is_like = electric_units(channel.name) == unit and (unit or _varies(channel))
            if is_doubtful and is_like and _has_flow(channel):
                raise self.doubt()


def _one_meter(channels: list[Channel]) -> list[Channel]:
    """Its registers, or their total where that is there too. Empty for unlike series."""
    wholes = [channel for channel in channels if not is_register(channel.name)]
    parts = [channel for channel in channels if channel not in wholes]
    if len(wholes) > 1 or len({without_register(each.name) for each in channels}) > 1:
        return []
    if not wholes or all(CONTROLLED_LOAD.search(words(part.name)) for part in parts):
        return channels
    return wholes if np.isclose(_total(wholes), _total(parts), rtol=0.01) else []


def _may_be(channel: Channel, quantity: str) -> bool:
    """A file's only series may have any name that does not speak of something else."""
    text = words(f"{channel.name.replace('/', ' per ')} {channel.unit_text.replace('/', ' per ')}")
    is_rate = bool(re.search(r"\bper [km]wh", text))
    if quantity not in POWERS:
        return not channel.role and (is_rate or not re.search(r"\b[km]?wh?\b", text))
    roles = ("", "load") if quantity == "ev" else ("",)
    return not is_rate and (channel.role in roles or channel.name.lower().endswith("_kw"))


def _varies(channel: Channel) -> bool:
    """Unlike a code, a flag or the length of an interval. A series of a key always counts."""
    texts = set(channel.table.texts(channel.column)) - {"0", "1", ""}
    is_code = len(texts) < 2 and all(text.isdigit() for text in texts)
    return channel.name != channel.column or not is_code


def _is_reading(channel: Channel) -> bool:
    return bool(COUNTER.search(words(channel.column)))


def _is_demand(channel: Channel) -> bool:
    return "demand" in words(channel.name) and electric_units(channel.name) in (["kW"], ["W"])


def _has_flow(channel: Channel) -> bool:
    return bool(np.nan_to_num(channel.numbers).any())


def _flowing(channel: Channel) -> list[str]:
    stamps = channel.times.texts(channel.table)
    # A missing value is not known to be zero.
    return [stamps[row] for row in np.flatnonzero(channel.numbers != 0)]


def _total(channels: list[Channel]) -> float:
    return sum(float(np.nansum(channel.numbers)) for channel in channels)


def _list(channels: list[Channel]) -> str:
    return ", ".join(f'"{c.name[:60]}"' for c in channels[:12]) + ", …" * (len(channels) > 12)
