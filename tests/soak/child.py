"""The gateway in a process that can be killed, on a clock that its parent moves.

Each line in is an order; each line out says what has been recorded since, and the memory in use.
"""

import asyncio
import json
import resource
import sys
from pathlib import Path

from edge import topics
from edge.bus import Bus
from edge.devices.ocpp import rpc
from edge.gateway.wiring import adapting, controlling, own_drivers
from edge.runtime import logs
from edge.runtime.clock import SteppedClock
from edge.runtime.threads import share_one_heap
from edge.site.load import load_site

MEMORY_FILE = Path("/proc/self/statm")


def resident_mb():
    return int(MEMORY_FILE.read_text().split()[1]) * resource.getpagesize() / 1e6


async def serve(site, clock):
    orders, recorded = asyncio.StreamReader(), []
    protocol = asyncio.StreamReaderProtocol(orders)
    await asyncio.get_running_loop().connect_read_pipe(lambda: protocol, sys.stdin)
    devices = Bus(site.name, site.mqtt, "devices")
    async with (
        controlling(site, site.mqtt, clock) as control,
        adapting(site, own_drivers(site), devices, clock),
    ):
        recorder, record = control._recorder, control._recorder.record

        def noting(topic, message):
            if topic.kind == topics.GRID:
                recorded.append(message.time.timestamp())
            record(topic, message)

        recorder.record = noting
        async for line in orders:
            order, value = json.loads(line)
            if order == "advance":
                await clock.advance(value)
            elif order == "jump":
                clock.utc += value
            elif order == "disk_full":
                # The kernel then refuses every write, as it does on a full card.
                size = 1 if value else resource.RLIM_INFINITY
                resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
            elif order == "connect":
                while not (await control.bus.sync() and await devices.sync()):  # noqa: ASYNC110
                    await asyncio.sleep(0.02)
            elif order == "settle":
                await devices.sync()
                await control.settle()
                await devices.sync()
            elif order == "commit":
                await recorder.commit()  # In real time it would have had the whole minute.
            elif order == "ship":
                await recorder.ship()
            memory = resident_mb(), sys.getallocatedblocks()
            print(json.dumps({"recorded": recorded, "memory": memory}), flush=True)
            recorded.clear()


if __name__ == "__main__":
    logs.configure("WARNING")
    share_one_heap()
    # A station's messages are paced by the real clock, and the soak's is far faster.
    rpc.MESSAGES_PER_SECOND *= 1000
    asyncio.run(serve(load_site(Path(sys.argv[1])), SteppedClock(float(sys.argv[2]))))
