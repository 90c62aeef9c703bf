"""A pseudo-terminal in the place of a USB serial cable, and a converter to TCP."""

import asyncio
import os
import socket
import tty
from contextlib import suppress


class Cable:
    """The driver opens `path`; the imitated device is at the other end."""

    def __init__(self, path, receive=lambda data: None):
        self.path, self.receive = path, receive
        self.ends = None

    def plug(self):
        self.ends = far, near = os.openpty()
        tty.setraw(near)
        os.set_blocking(far, False)
        self.path.symlink_to(os.ttyname(near))
        asyncio.get_running_loop().add_reader(far, self._read, far)
        return self

    def unplug(self):
        if self.ends:
            asyncio.get_running_loop().remove_reader(self.ends[0])
            self.path.unlink()
            for end in self.ends:
                os.close(end)
        self.ends = None

    def send(self, data):
        if self.ends:
            os.write(self.ends[0], data)

    async def trickle(self, data, piece):
        for start in range(0, len(data), piece):
            self.send(data[start : start + piece])
            await asyncio.sleep(0.001)

    def _read(self, far):
        with suppress(BlockingIOError):
            self.receive(os.read(far, 4096))

    def __enter__(self):
        return self.plug()

    def __exit__(self, *_):
        self.unplug()


class Converter(Cable):
    """Passes the line's bytes to one client over TCP, as ser2net does."""

    def __init__(self, receive=lambda data: None):
        self.receive, self.port = receive, 0
        self.listener = self.client = None

    @property
    def path(self):
        return f"socket://127.0.0.1:{self.port}"

    def plug(self):
        self.listener = socket.create_server(("127.0.0.1", self.port))
        self.port = self.listener.getsockname()[1]
        asyncio.get_running_loop().add_reader(self.listener, self._accept)
        return self

    def unplug(self):
        self._hang_up()
        if self.listener:
            asyncio.get_running_loop().remove_reader(self.listener)
            self.listener.close()
        self.listener = None

    def send(self, data):
        if self.client:
            self.client.sendall(data)

    def _accept(self):
        self._hang_up()
        self.client, _ = self.listener.accept()
        asyncio.get_running_loop().add_reader(self.client, self._hear)

    def _hear(self):
        with suppress(ConnectionError):
            if data := self.client.recv(4096):
                return self.receive(data)
        return self._hang_up()

    def _hang_up(self):
        if self.client:
            asyncio.get_running_loop().remove_reader(self.client)
            self.client.close()
        self.client = None
