"""A real pymodbus server on loopback or a pseudo-terminal, with registers in dictionaries."""

import struct
from contextlib import asynccontextmanager

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.drivers.terminal import Cable


def words(kind, *values):
    """Values of a `struct` kind as registers."""
    data = struct.pack(f">{len(values)}{kind}", *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def signed(word):
    return word - 65536 * (word > 32767)


class Registers:
    """A unit. It refuses any address that has been given no value."""

    def __init__(self):
        self.holding, self.input = {}, {}
        self.read_only, self.write_only = set(), set()
        self.most_at_once = 125
        self.written, self.reads = [], 0

    def put(self, address, values, bank="holding"):
        getattr(self, bank).update(enumerate((value % 65536 for value in values), address))
        return self

    def on_write(self, address):
        pass

    def simulated(self, number):
        async def serve(function, start, address, count, registers, values):
            bank, span = (
                self.input if function == 4 else self.holding,
                range(address, address + count),
            )
            if not bank.keys() >= set(span) or (values and self.read_only & set(span)):
                return ExcCodes.ILLEGAL_ADDRESS
            # The server reads back what function 6 has written, for its reply.
            is_hidden = function in (3, 4) and self.write_only & set(span)
            if is_hidden or count > self.most_at_once:
                return ExcCodes.ILLEGAL_ADDRESS
            if values:
                self.put(address, values).written.append((function, address, list(values)))
                self.on_write(address)
            else:
                self.reads += 1
                registers[address - start : address - start + count] = [bank[a] for a in span]
            return None

        known = {*self.holding, *self.input}
        block = SimData(min(known), count=max(known) - min(known) + 1, datatype=DataType.REGISTERS)
        return SimDevice(number, block, action=serve)


class Server:
    """`transport` is "tcp", "rtu-over-tcp" or "rtu"."""

    def __init__(self, transport, folder, units):
        self.transport, self.units = transport, units
        self.near = Cable(folder / "rs485", lambda data: self.far.send(data))
        self.far = Cable(folder / "rs485-far", lambda data: self.near.send(data))
        self.port = self.connections = 0
        self.silent_units = set()
        self.alter = lambda reply: reply

    def link(self, **keys):
        if self.transport == "rtu":
            keys = {"serial_port": '"rs485"', "baud": 115200} | keys
        else:
            is_rtu = str(self.transport != "tcp").lower()
            keys = {"host": '"127.0.0.1"', "port": self.port, "rtu_over_tcp": is_rtu} | keys
        return f"modbus = {{{', '.join(f'{key} = {value}' for key, value in keys.items())}}}\n"

    async def start(self):
        devices = [unit.simulated(number) for number, unit in self.units.items()]
        traces = {"trace_connect": self._count, "trace_packet": self._filter}
        if self.transport == "rtu":
            self.near.plug()
            self.server = ModbusSerialServer(devices, port=str(self.far.plug().path), **traces)
        else:
            framer = FramerType.SOCKET if self.transport == "tcp" else FramerType.RTU
            address = ("127.0.0.1", self.port)
            self.server = ModbusTcpServer(devices, address=address, framer=framer, **traces)
        await self.server.serve_forever(background=True)
        if self.transport != "rtu":
            self.port = self.server.transport.sockets[0].getsockname()[1]

    async def stop(self):
        await self.server.shutdown()
        self.near.unplug()
        self.far.unplug()

    async def drop(self):
        if self.transport == "rtu":
            self.near.unplug()
            self.near.plug()
        else:
            for connection in list(self.server.active_connections.values()):
                connection.close()

    def _count(self, connected):
        self.connections += connected

    def _filter(self, sending, packet):
        if not sending:
            return packet
        unit = packet[6 if self.transport == "tcp" else 0]
        return b"" if unit in self.silent_units else self.alter(packet)


@asynccontextmanager
async def serving(transport, folder, *units):
    server = Server(transport, folder, dict(enumerate(units, 1)))
    await server.start()
    try:
        yield server
    finally:
        await server.stop()
