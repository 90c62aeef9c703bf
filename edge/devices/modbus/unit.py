"""One device on a connection: reads its registers in few requests, and counts its writes."""

import logging
from collections.abc import Collection, Iterable

from edge.devices.modbus.connection import Connection, Request, Silent
from edge.devices.modbus.registers import WRITE_SINGLE_REGISTER, Bank, Register, Sum, scaled, terms
from edge.errors import LinkError

log = logging.getLogger(__name__)

# Modbus allows 125, but meters often take less.
_MOST_AT_ONCE = 60
_EXCEPTIONS = {
    1: "it does not offer that function",
    2: "it has no such register",
    3: "it does not take that value",
    4: "it failed to do so",
    6: "it is busy",
    10: "the gateway has no path to it",
    11: "it does not answer the gateway",
}

_FAILED, _GATEWAY_CODES = 4, (10, 11)

Values = dict[Sum | None, float | None]


class ExceptionResponse(LinkError):
    """The device is there, and says no."""

    def __init__(self, text: str, code: int) -> None:
        super().__init__(text)
        self.is_lasting = code != _FAILED


class Unit:
    def __init__(self, connection: Connection, number: int) -> None:
        self.connection, self.number = connection, number
        self.writes = 0
        self.reads_singly = False
        # By address: what was last written, and registers that turned out not to be readable.
        self._written: dict[int, list[int]] = {}
        self._unreadable: set[int] = set()
        self.has_unread_writes = False

    def forget_writes(self) -> None:
        self._written.clear()

    def forget_quirks(self) -> None:
        """It may have been restarted, or replaced, while it was away."""
        self.forget_writes()
        self._unreadable.clear()

    def is_write_only(self, register: Register) -> bool:
        return register.write_only or register.address in self._unreadable

    async def words(self, address: int, count: int, bank: Bank = "holding") -> list[int]:
        doing = f"read {bank} registers {address} to {address + count - 1}"
        words = await self._ask(
            doing,
            lambda client: (
                client.read_input_registers if bank == "input" else client.read_holding_registers
            )(address, count=count, device_id=self.number),
        )
        if len(words) != count:
            raise LinkError(f"asked to {doing}, unit {self.number} gave {len(words)}")
        return words

    async def read(self, *totals: Sum | None) -> Values:
        """A sum is missing if any of its terms is."""
        registers = [register for total in totals if total for register in terms(total)]
        found = await self._read_all({*registers, *(r.exponent for r in registers if r.exponent)})
        values: Values = {None: None}
        for total in filter(None, totals):
            parts = [scaled(found[r], found[r.exponent] if r.exponent else 0) for r in terms(total)]
            values[total] = None if None in parts else round(sum(p or 0 for p in parts), 9)
        return values

    async def stored(self, register: Register) -> list[int] | None:
        """What a register that we write holds. If it cannot be read, what it was last given."""
        if not self.is_write_only(register):
            try:
                return await self.words(register.address, register.size)
            except ExceptionResponse as error:
                if not error.is_lasting:
                    raise
                # A charger that is told blindly still keeps a fuse from blowing.
                log.warning("%s, so it is taken to be write_only", error)
                self._unreadable.add(register.address)
        self.has_unread_writes = True
        return self._written.get(register.address)

    async def settings(self, *registers: Register | None) -> Values:
        values: Values = {None: None}
        for register in filter(None, registers):
            words = await self.stored(register)
            values[register] = register.decode(words) if words else None
        return values

    async def write_words(self, address: int, words: list[int], function: int = 16) -> None:
        self.writes += 1
        self._written.pop(address, None)
        await self._ask(
            f"write register {address}",
            lambda client: (
                client.write_register(address, words[0], device_id=self.number)
                if function == WRITE_SINGLE_REGISTER
                else client.write_registers(address, words, device_id=self.number)
            ),
        )
        self._written[address] = words

    async def write(self, register: Register, value: float) -> None:
        await self.write_words(register.address, register.encode(value), register.write_function)

    async def ensure(self, register: Register, value: float) -> None:
        """Write only if it holds something else."""
        if await self.stored(register) != register.encode(value):
            await self.write(register, value)

    async def _read_all(self, registers: Collection[Register]) -> dict[Register, float | None]:
        runs = [[register] for register in registers] if self.reads_singly else _runs(registers)
        values: dict[Register, float | None] = {}
        for run in runs:
            try:
                values |= await self._read_run(run)
            except ExceptionResponse as error:
                if len(run) == 1 or not error.is_lasting:
                    raise
                # Some devices give only one value to a request.
                for register in run:
                    values |= await self._read_run([register])
                self.reads_singly = True
        return values

    async def _read_run(self, run: list[Register]) -> dict[Register, float | None]:
        first, end = run[0].address, max(register.end for register in run)
        words = await self.words(first, end - first, run[0].bank)
        return {r: r.decode(words[r.address - first : r.end - first]) for r in run}

    async def _ask(self, doing: str, request: Request) -> list[int]:
        reply = await self.connection.exchange(self.number, request)
        if reply.isError():
            code = reply.exception_code
            cause = _EXCEPTIONS.get(code, f"exception {code}")
            text = f"unit {self.number} on {self.connection.link.place} cannot {doing}: {cause}"
            if code <= _FAILED:
                raise ExceptionResponse(text, code)
            raise Silent(text) if code in _GATEWAY_CODES else LinkError(text)
        return list(reply.registers)


def _runs(registers: Iterable[Register]) -> list[list[Register]]:
    """Neighbours go in one request. A gap is never read, since many devices refuse that."""
    runs: list[list[Register]] = []
    for register in sorted(registers, key=lambda r: (r.bank, r.address, r.end)):
        if (
            runs
            and register.bank == runs[-1][0].bank
            and register.address <= runs[-1][-1].end
            and register.end - runs[-1][0].address <= _MOST_AT_ONCE
        ):
            runs[-1].append(register)
        else:
            runs.append([register])
    return runs
