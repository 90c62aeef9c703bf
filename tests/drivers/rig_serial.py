"""An imitation of an OpenEVSE controller, after its firmware's description of RAPI."""

import asyncio
from contextlib import asynccontextmanager
from functools import partial

from tests.drivers.terminal import Cable, Converter
from tests.support.sites import charger


def checksummed(text):
    total = 0
    for byte in text.encode():
        total ^= byte
    return f"{text}^{total:02X}\r".encode()


class Evse:
    def __init__(self, folder, is_remote):
        self.cable = (
            Converter(self._receive) if is_remote else Cable(folder / "evse", self._receive)
        )
        self.flags = 0
        self.pilot = self.configured = 32
        self.plugged, self.milliamps, self.asleep, self.fault = False, 0, False, None
        self.heartbeat, self.missed, self.silence = (0, 0), 0, 0
        self.has_heartbeat = True
        self.writes = self.eeprom_writes = 0
        self.commands = []
        self.transmit = self.cable.send
        self._partial = b""

    @property
    def tables(self):
        link = f'{{port = "{self.cable.path}", timeout_seconds = 0.5}}'
        return charger(driver='"openevse"', serial=link)

    @property
    def level(self):
        return 0 if self.asleep else self.pilot

    @property
    def state(self):
        awake = 1 if not self.plugged else 3 if self.milliamps else 2
        return self.fault or (0xFE if self.asleep else awake)

    async def forget(self):
        self.pilot, self.asleep = self.configured, False

    async def drop(self):
        self.cable.unplug()
        await asyncio.sleep(0.02)
        self.cable.plug()

    async def switch(self, on):
        (self.cable.plug if on else self.cable.unplug)()

    async def show(self, plugged, amps):
        self.plugged, self.milliamps = plugged, round(amps * 1000)

    async def idle(self, seconds):
        self.silence += seconds
        if 0 < self.heartbeat[0] < self.silence:
            self.pilot, self.missed = min(self.pilot, max(self.heartbeat[1], 6)), 2

    def announce(self, text):
        self.cable.send(checksummed(text))

    def _receive(self, data):
        *lines, self._partial = (self._partial + data).split(b"\r")
        for line in lines:
            text = line[:-3].decode()
            assert checksummed(text) == line + b"\r"
            *words, sequence = text[1:].split()
            assert sequence != ":00"
            self.commands.append(" ".join(words))
            self.transmit(checksummed(f"${self._answer(words)} {sequence}"))

    def _answer(self, words):
        match words:
            case ["GS"]:
                flags = self.flags | 0x100 * (self.plugged and self.fault != 0xFF)
                return f"OK {self.state:02x} 17 {self.state:02x} {flags:04x}"
            case ["SB"]:
                self.flags &= ~0x4000
                return "OK 0"
            case ["GG"]:
                return f"OK {self.milliamps} 240000"
            case ["GC"]:
                return f"OK 6 80 {self.pilot} {self.configured}"
            case ["SC", amps, *volatile]:
                self.writes += 1
                self.eeprom_writes += volatile != ["V"]
                self.pilot = min(max(int(amps), 6), self.configured)
                return f"{'OK' if self.pilot == int(amps) else 'NK'} {self.pilot}"
            case ["FS" | "FE" as command]:
                self.asleep, self.fault = command == "FS", None
                return "OK"
            case ["SY", *settings] if self.has_heartbeat:
                return self._beat(tuple(map(int, settings)))
        return "NK"

    def _beat(self, settings):
        self.silence = 0
        if settings == (165,):
            self.pilot, self.missed = self.configured, 1
        elif settings:
            self.eeprom_writes += settings != self.heartbeat
            self.heartbeat, self.missed = settings, 0
        verdict = "NK" if self.missed == 2 else "OK"
        return f"{verdict} {self.heartbeat[0]} {self.heartbeat[1]} {self.missed}"


@asynccontextmanager
async def openevse(tmp_path, mosquitto=None, is_remote=False):
    evse = Evse(tmp_path, is_remote)
    with evse.cable:
        yield evse


CHARGER_RIGS = {"openevse": openevse, "openevse-tcp": partial(openevse, is_remote=True)}
