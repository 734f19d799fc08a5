"""Generates the traffic for the benchmarks, and serves it from a process whose CPU time is not measured."""

import asyncio
import multiprocessing
import random
import socket
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count, cycle, islice
from typing import Any

from batterybus.frames import EXTENDED, Frame
from batterybus.protocols import REGISTER_PROTOCOLS
from batterybus.simulator.modbus import SimulatedRegisters, serve_modbus
from batterybus.transports import slcan

# Frames a second on a full CAN bus at 500 kbit/s.
FULL_BUS_RATE = 4000
# Seconds that a sender which has fallen behind may catch up by sending without a pause.
MAX_CATCH_UP = 0.1
# Seconds between the changes of an alarm flag while the latency is measured.
ALARM_INTERVAL = 0.097
# Pylontech's alarm frame with no flag set, and the bits of its first four bytes that are flags.
NO_ALARM = (0x359, bytes.fromhex("0000000004504E"))
FLAG_BITS = (1, 2, 3, 4, 7, 8, 11, 17, 18, 19, 20, 23, 24, 27)
# The frames of a high-voltage battery that never change. Its address is added to each ID.
CONSTANT_HIGH_VOLTAGE_FRAMES = {
    0x4220: "E010B80B2A76A073",
    0x4240: "F604D80403001900",
    0x4250: "02D6000000000000",
    0x4260: "B4C3ECC202000500",
    0x4270: "EC04E20401000800",
    0x4280: "0000000000000000",
    0x4290: "0000000000000000",
}
# The frames above, and the two that change.
HIGH_VOLTAGE_ROUND_LENGTH = len(CONSTANT_HIGH_VOLTAGE_FRAMES) + 2


def low_voltage() -> Iterator[Frame]:
    """Yield a Pylontech battery's frames without end.

    A limit, the state of charge, the voltage, the current and the temperature change in every round.
    """
    for n in count():
        yield 0x351, struct.pack("<4H", 532, 1000 + n % 7, 1200, 450)
        yield 0x355, struct.pack("<2H", 50 + n % 3, 99)
        yield 0x356, struct.pack("<3h", 5000 + n % 97, -100 - n % 89, 215 + n % 5)
        yield NO_ALARM
        yield 0x35C, bytes.fromhex("C000")
        yield 0x35E, b"PYLON   "


def high_voltage(batteries: int) -> Iterator[Frame]:
    """Yield high-voltage batteries' frames without end. Voltages and the current change in every round."""
    for n in count():
        for address in range(1, batteries + 1):
            measurements = struct.pack("<3H2B", 4000 + n % 19, 29900 - n % 89, 1250, 55, 99)
            cell_extremes = struct.pack("<4H", 3341 + n % 9, 3300 + n % 7, 7, 42)
            yield EXTENDED | (0x4210 + address), measurements
            yield EXTENDED | (0x4230 + address), cell_extremes
            for base_id, data in CONSTANT_HIGH_VOLTAGE_FRAMES.items():
                yield EXTENDED | (base_id + address), bytes.fromhex(data)


def noisy() -> Iterator[Frame]:
    """Yield the low-voltage frames, with one of a random ID and random data after every three."""
    rng = random.Random(1)
    battery = low_voltage()
    while True:
        yield from islice(battery, 3)
        is_standard_id = rng.random() < 0.5
        can_id = rng.getrandbits(11) if is_standard_id else EXTENDED | rng.getrandbits(29)
        yield can_id, rng.randbytes(rng.randint(0, 8))


def alarm_frames() -> Iterator[Frame]:
    """Yield alarm frames that raise one flag, clear it, raise the next, and so on without end."""
    can_id, data = NO_ALARM
    for bit in cycle(FLAG_BITS):
        for flags in (1 << bit, 0):
            yield can_id, flags.to_bytes(4, "little") + data[4:]


def sleep_until_next(due: float, interval: float) -> float:
    """Sleep until `interval` seconds after the monotonic time `due`, and return the new due time."""
    due = max(due + interval, time.monotonic() - MAX_CATCH_UP)
    time.sleep(max(due - time.monotonic(), 0))
    return due


class SlcanSender:
    """An slcan gateway on loopback that streams frames to one client at a time.

    `serve` runs in another process. The benchmark controls and reads it through values in shared memory.
    """

    def __init__(self, traffic: Callable[..., Iterator[Frame]], *arguments: int, burst: int = 0) -> None:
        """Prepare to send `traffic(*arguments)`. Each write holds `burst` frames, or else those of 1 ms."""
        self._traffic = traffic
        self._arguments = arguments
        self._burst = burst
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.rate = multiprocessing.RawValue("d", 10)
        """Frames a second. Zero pauses the stream."""
        self.sent = multiprocessing.RawValue("q", 0)
        """The number of frames sent to the present client."""
        self.toggles_alarms = multiprocessing.RawValue("b", False)
        self.alarm_times = multiprocessing.RawArray("d", 1000)
        """The Unix time of each change of a flag. Unused places are zero."""

    def serve(self) -> None:
        """Serve one client after another, until the process is killed."""
        while True:
            client, _ = self._server.accept()
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.sent.value = 0
            with client, suppress(OSError):
                self._stream(client)

    def _stream(self, client: socket.socket) -> None:
        """Send bursts of frames at the present rate, until the client disconnects."""
        frames = self._traffic(*self._arguments)
        alarms = alarm_frames()
        alarm_frame = NO_ALARM
        alarm_changes = 0
        alarm_due = 0.0
        due = time.monotonic()
        while True:
            rate = self.rate.value
            if not rate:
                time.sleep(0.01)
                due = time.monotonic()
                continue
            burst_length = self._burst or max(round(rate / 1000), 1)
            burst = list(islice(frames, burst_length))
            if self.toggles_alarms.value and due >= alarm_due and NO_ALARM in burst:
                alarm_frame = next(alarms)
                self.alarm_times[alarm_changes] = time.time()
                alarm_changes += 1
                alarm_due = due + ALARM_INTERVAL
            lines = (slcan.encode(alarm_frame if frame is NO_ALARM else frame) for frame in burst)
            client.sendall(b"".join(lines))
            self.sent.value += len(burst)
            due = sleep_until_next(due, len(burst) / rate)


def serve_stacks(port: int, stacks: int) -> None:
    """Serve a Nuvation system with this many stacks over Modbus TCP, until the process is killed."""
    registers = SimulatedRegisters(REGISTER_PROTOCOLS["nuvation_modbus"], stacks=stacks)
    asyncio.run(serve_modbus(registers, port, lambda _: None))


@contextmanager
def in_subprocess(work: Callable[..., Any], *arguments: Any) -> Iterator[None]:
    """Run `work(*arguments)` in a forked process, which is killed when the block ends."""
    process = multiprocessing.get_context("fork").Process(target=work, args=arguments, daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()
