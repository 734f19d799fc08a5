"""The programs that Battery Bus is compared with. Each prints its CPU microseconds for one frame.

Usage: python -m benchmarks.peers {bare,notifier} PORT SECONDS DBC_FILE
"""

import asyncio
import sys
import threading
import time
from collections.abc import Callable
from itertools import islice

import can
import cantools
from batterybus.transports.python_can import to_message

from .sender import FULL_BUS_RATE, low_voltage, sleep_until_next

WARM_UP_SECONDS = 2
VIRTUAL_BURST_LENGTH = 4


class VirtualSender(threading.Thread):
    """Sends frames on python-can's virtual bus, until `rate` (frames a second) is set to zero.

    The virtual bus works only within one process, so the sender runs inside the process that is measured.
    It keeps its own CPU time in `cpu_seconds`, which the measurement subtracts.
    """

    def __init__(self, rate: float) -> None:
        super().__init__(daemon=True)
        self.rate = rate
        self.cpu_seconds = 0.0

    def run(self) -> None:
        frames = low_voltage()
        due = time.monotonic()
        with can.Bus("benchmark", "virtual") as bus:
            while self.rate:
                for frame in islice(frames, VIRTUAL_BURST_LENGTH):
                    bus.send(to_message(frame))
                self.cpu_seconds = time.thread_time()
                due = sleep_until_next(due, VIRTUAL_BURST_LENGTH / self.rate)


async def print_cost(
    seconds: float, frame_count: Callable[[], int], cpu_seconds: Callable[[], float] = time.process_time
) -> None:
    """Warm up, watch both counters for `seconds`, and print the CPU microseconds for one frame."""
    await asyncio.sleep(WARM_UP_SECONDS)
    frames_before = frame_count()
    cpu_before = cpu_seconds()
    await asyncio.sleep(seconds)
    print(1e6 * (cpu_seconds() - cpu_before) / (frame_count() - frames_before))


class BareReader(asyncio.Protocol):
    """Splits slcan lines into an ID and data, and decodes nothing. No reader can do much less."""

    frame_count = 0
    unfinished_line = b""

    def data_received(self, data: bytes) -> None:
        *lines, self.unfinished_line = (self.unfinished_line + data).split(b"\r")
        for line in lines:
            self.last_frame = int(line[1:4], 16), bytes.fromhex(line[5:].decode())
            self.frame_count += 1


async def bare(port: int, seconds: float, _dbc: str) -> None:
    """Measure a bare asyncio reader on slcan over TCP."""
    _, reader = await asyncio.get_running_loop().create_connection(BareReader, "127.0.0.1", port)
    await print_cost(seconds, lambda: reader.frame_count)


async def notifier(port: int, seconds: float, dbc: str) -> None:
    """Measure python-can's Notifier with cantools, on slcan over TCP or, with port 0, on the virtual bus."""
    database = cantools.database.load_file(dbc)
    known_ids = {message.frame_id for message in database.messages}
    frame_count = 0
    sender = VirtualSender(FULL_BUS_RATE)

    def decode(message: can.Message) -> None:
        nonlocal frame_count
        frame_count += 1
        if message.arbitration_id in known_ids:
            database.decode_message(message.arbitration_id, message.data, allow_truncated=True)

    if port:
        bus = can.Bus(f"socket://127.0.0.1:{port}", "slcan", sleep_after_open=0, ignore_config=True)
    else:
        bus = can.Bus("benchmark", "virtual")
        sender.start()
    with bus, can.Notifier(bus, [decode], loop=asyncio.get_running_loop()):
        await print_cost(seconds, lambda: frame_count, lambda: time.process_time() - sender.cpu_seconds)


PEERS = {"bare": bare, "notifier": notifier}


def main() -> None:
    """Measure the peer that the command line names."""
    name, port, seconds, dbc = sys.argv[1:]
    asyncio.run(PEERS[name](int(port), float(seconds), dbc))


if __name__ == "__main__":
    main()
