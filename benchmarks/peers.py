"""What Battery Bus is compared with. Each prints its CPU microseconds a frame."""

import asyncio
import sys
import threading
import time
from collections.abc import Callable
from itertools import islice

import can
import cantools
from batterybus.transports.python_can import to_message

from .sender import low_voltage

WARM_UP = 2


class VirtualSender(threading.Thread):
    """The virtual bus does not leave its process, so the sender's own CPU time is counted and taken off."""

    def __init__(self, rate: float) -> None:
        super().__init__(daemon=True)
        self.rate, self.cpu, self.sent = rate, 0.0, 0

    def run(self) -> None:
        frames, due = low_voltage(), time.monotonic()
        with can.Bus("benchmark", "virtual") as bus:
            while self.rate:
                for frame in islice(frames, 4):
                    bus.send(to_message(frame))
                self.cpu, self.sent = time.thread_time(), self.sent + 4
                due = max(due + 4 / self.rate, time.monotonic() - 0.1)
                time.sleep(max(due - time.monotonic(), 0))


async def cost(
    seconds: float, frames: Callable[[], int], cpu: Callable[[], float] = time.process_time
) -> None:
    await asyncio.sleep(WARM_UP)
    frames_before, cpu_before = frames(), cpu()
    await asyncio.sleep(seconds)
    print(1e6 * (cpu() - cpu_before) / (frames() - frames_before))


async def bare(port: int, seconds: float, _: str) -> None:
    class Reader(asyncio.Protocol):
        frames, rest = 0, b""

        def data_received(self, data: bytes) -> None:
            *lines, self.rest = (self.rest + data).split(b"\r")
            for line in lines:
                self.last = int(line[1:4], 16), bytes.fromhex(line[5:].decode())
                self.frames += 1

    _, reader = await asyncio.get_running_loop().create_connection(Reader, "127.0.0.1", port)
    await cost(seconds, lambda: reader.frames)


async def notifier(port: int, seconds: float, dbc: str) -> None:
    """python-can's Notifier with cantools, on slcan over TCP or, without a port, on the virtual bus."""
    database = cantools.database.load_file(dbc)
    known, frames, sender = {message.frame_id for message in database.messages}, 0, VirtualSender(4000)

    def decode(message: can.Message) -> None:
        nonlocal frames
        frames += 1
        if message.arbitration_id in known:
            database.decode_message(message.arbitration_id, message.data, allow_truncated=True)

    if port:
        bus = can.Bus(f"socket://127.0.0.1:{port}", "slcan", sleep_after_open=0, ignore_config=True)
    else:
        bus = can.Bus("benchmark", "virtual")
        sender.start()
    with bus, can.Notifier(bus, [decode], loop=asyncio.get_running_loop()):
        await cost(seconds, lambda: frames, lambda: time.process_time() - sender.cpu)


if __name__ == "__main__":
    asyncio.run(
        {"bare": bare, "notifier": notifier}[sys.argv[1]](int(sys.argv[2]), float(sys.argv[3]), sys.argv[4])
    )
