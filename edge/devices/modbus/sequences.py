"""Commands a device through the sequences of writes that its map names."""

from collections.abc import Iterator, Mapping
from math import nan

from edge.devices.modbus.mapped_controls import Timer, by_address
from edge.devices.modbus.originals import Originals
from edge.devices.modbus.register_map import LEVEL, Sequence, Sequences, Write
from edge.devices.modbus.unit import Unit

# By address; None for a write-only register that has not been written.
_Found = Mapping[int, list[int] | None]


class SequenceControls:
    """A charger has no `originals`, since it is never left to itself."""

    def __init__(
        self,
        unit: Unit,
        sequences: Sequences,
        ratings: Mapping[str, float],
        timer: Timer,
        originals: Originals | None,
    ) -> None:
        self._unit, self._sequences, self._ratings = unit, sequences, ratings
        self._timer, self._originals = timer, originals
        self.renew_seconds = timer.seconds / 2
        # In the order for undoing them.
        self._settings = dict(reversed(by_address(*sequences.writes).items()))
        self._written: list[float | None] = []
        self._shown: float | None = None

    async def held(self) -> float | None:
        found = {each.address: await self._unit.stored(each) for each in self._settings.values()}
        for level in (*self._written, *self._levels_like(found)):
            sequence = self._sequences.for_level(level)
            left = {write.address: write.encode(self._value(write, level)) for write in sequence}
            if all(found[address] == words for address, words in left.items()):
                self._shown = level
                return level
        self._shown = None
        # A state that is none of ours, and that we did not bring about, is the owner's choice.
        is_owners = self._originals and not self._originals.are_owed and all(found.values())
        return None if is_owners else nan

    def nearest(self, level: float) -> float:
        writes = (write for write in self._sequences.for_level(level) if write.value == LEVEL)
        size = min((write.nearest(abs(level)) for write in writes), default=abs(level))
        return size if level >= 0 else -size

    async def write(self, level: float | None) -> None:
        originals, settings = self._originals, self._timer.settings | self._settings
        if level is None:
            await self._run(None)
            if originals:
                await originals.restore(settings)
            return
        if originals and self._shown is None:
            await originals.note(settings)
        await self.renew(level)
        if originals:
            # What only another sequence changes would otherwise be left behind.
            named = by_address(*self._sequences.for_level(level))
            await originals.put_back({n: r for n, r in self._settings.items() if n not in named})

    async def renew(self, level: float) -> None:
        # A rise needs the timer first, but a timer that is slow or refuses must not stop a cut.
        if self._shown is not None and 0 <= level < self._shown:
            await self._run(level)
            await self._timer.arm()
        else:
            await self._timer.arm()
            await self._run(level)

    async def _run(self, level: float | None) -> None:
        sequence = self._sequences.for_level(level)
        self._written = [level]
        for number, write in enumerate(sequence, 1):
            feeds_timer = number == len(sequence) and self._timer.is_fed_by_the_level
            if self._unit.is_write_only(write) or (feeds_timer and level is not None):
                await self._unit.write(write, self._value(write, level))
            else:
                await self._unit.ensure(write, self._value(write, level))

    def _levels_like(self, found: _Found) -> Iterator[float | None]:
        """For each sequence, the level that it would have been run for."""
        for sign in self._sequences.signs:
            if not (sequence := self._sequences.for_level(sign)):
                continue
            if not sign:
                yield sign
            elif (size := self._size(sequence, found)) is not None and size >= 0:
                yield sign * size

    def _size(self, sequence: Sequence, found: _Found) -> float | None:
        for write in sequence:
            if write.value == LEVEL:
                words = found[write.address]
                return write.decode(words) if words else None
        return self._ratings.get("max_charge_kw")

    def _value(self, write: Write, level: float | None) -> float:
        if write.value == LEVEL:
            return abs(level or 0)
        return self._ratings[write.value] if isinstance(write.value, str) else write.value
