"""The bus, played by another process."""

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

h = bytes.fromhex
FLAG_BITS = (1, 2, 3, 4, 7, 8, 11, 17, 18, 19, 20, 23, 24, 27)
CALM = (0x359, h("0000000004504E"))
HIGH_VOLTAGE = {0x4220: "E010B80B2A76A073", 0x4240: "F604D80403001900", 0x4250: "02D6000000000000"}
HIGH_VOLTAGE |= {0x4260: "B4C3ECC202000500", 0x4270: "EC04E20401000800", 0x4280: "00" * 8, 0x4290: "00" * 8}


def low_voltage() -> Iterator[Frame]:
    """Limits, state of charge, voltage, current and temperature change in every round."""
    for n in count():
        yield 0x351, struct.pack("<4H", 532, 1000 + n % 7, 1200, 450)
        yield 0x355, struct.pack("<2H", 50 + n % 3, 99)
        yield 0x356, struct.pack("<3h", 5000 + n % 97, -100 - n % 89, 215 + n % 5)
        yield CALM
        yield 0x35C, h("C000")
        yield 0x35E, b"PYLON   "


def high_voltage(batteries: int) -> Iterator[Frame]:
    for n in count():
        for address in range(1, batteries + 1):
            yield (
                EXTENDED | 0x4210 + address,
                struct.pack("<3H2B", 4000 + n % 19, 29900 - n % 89, 1250, 55, 99),
            )
            yield EXTENDED | 0x4230 + address, struct.pack("<4H", 3341 + n % 9, 3300 + n % 7, 7, 42)
            yield from ((EXTENDED | base + address, h(data)) for base, data in HIGH_VOLTAGE.items())


def noisy() -> Iterator[Frame]:
    """Every fourth frame has a random ID and random data."""
    chance, battery = random.Random(1), low_voltage()
    while True:
        yield from islice(battery, 3)
        can_id = chance.getrandbits(11) if chance.random() < 0.5 else EXTENDED | chance.getrandbits(29)
        yield can_id, chance.randbytes(chance.randint(0, 8))


class Bus:
    """An slcan gateway whose rate can be changed as it runs."""

    def __init__(self, traffic: Callable[..., Iterator[Frame]], *arguments: int, burst: int = 0) -> None:
        self._traffic, self._arguments, self._burst = traffic, arguments, burst
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.rate = multiprocessing.RawValue("d", 10)
        self.sent = multiprocessing.RawValue("q", 0)
        self.alarms = multiprocessing.RawValue("b", False)
        self.edges = multiprocessing.RawArray("d", 1000)

    def play(self) -> None:
        while True:
            client, _ = self._server.accept()
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.sent.value = 0
            with client, suppress(OSError):
                self._stream(client)

    def _stream(self, client: socket.socket) -> None:
        frames = self._traffic(*self._arguments)
        flags = cycle(state for bit in FLAG_BITS for state in (1 << bit, 0))
        state, edge, edge_due, due = CALM, 0, 0.0, time.monotonic()
        while True:
            if not (rate := self.rate.value):
                time.sleep(0.01)
                due = time.monotonic()
                continue
            burst = list(islice(frames, self._burst or max(round(rate / 1000), 1)))  # else a millisecond's
            if self.alarms.value and due >= edge_due and CALM in burst:
                state = 0x359, next(flags).to_bytes(4, "little") + CALM[1][4:]
                self.edges[edge], edge, edge_due = time.time(), edge + 1, due + 0.097
            client.sendall(b"".join(slcan.encode(state if frame is CALM else frame) for frame in burst))
            self.sent.value += len(burst)
            due = max(due + len(burst) / rate, time.monotonic() - 0.1)
            time.sleep(max(due - time.monotonic(), 0))


def serve_stacks(port: int, stacks: int) -> None:
    registers = SimulatedRegisters(REGISTER_PROTOCOLS["nuvation_modbus"], stacks=stacks)
    asyncio.run(serve_modbus(registers, port, lambda _: None))


@contextmanager
def elsewhere(work: Callable[..., Any], *arguments: Any) -> Iterator[None]:
    process = multiprocessing.get_context("fork").Process(target=work, args=arguments, daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()
