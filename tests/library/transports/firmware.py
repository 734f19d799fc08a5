"""Gateways and adapters as their firmware's source has them. They share no code with the product."""

import asyncio
import struct
from contextlib import asynccontextmanager

from tests.wire import FRAMES


class Device(asyncio.Protocol):
    """Sends what its bus carries once a second, and records what it is told."""

    def __init__(self):
        self.frames, self.received, self.transport = FRAMES, b"", None

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.received += data

    @asynccontextmanager
    async def serving(self):
        async def talk():
            while True:
                await asyncio.sleep(1)
                if self.transport and not self.transport.is_closing():
                    self.transport.write(b"".join(self.encode(*frame) for frame in self.frames))

        server = await asyncio.get_running_loop().create_server(lambda: self, "127.0.0.1", 0)
        talking = asyncio.create_task(talk())
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            talking.cancel()
            server.close()
            server.abort_clients()


class ThirteenBytes(Device):
    def encode(self, can_id, data):
        return struct.pack(">BI8s", len(data) | can_id >> 24 & 0x80, can_id & 0x1FFF_FFFF, data)


class FullEbyte(Device):
    """An ECAN gateway with all its clients taken, as tomer-w/nmea2000 has met it."""

    def connection_made(self, transport):
        transport.write(b"Sorry,Limited")


class WicanSlcan(Device):
    """meatpiHQ/wican-fw, slcan.c: every line is confirmed, sent or not, and only closing ends a bus-off."""

    greeting = b""
    mode = b"C"
    bus_off = False

    def connection_made(self, transport):
        super().connection_made(transport)
        transport.write(self.greeting)

    def encode(self, can_id, data):
        if self.mode == b"C" or self.bus_off or can_id >> 31:
            return b""
        return f"t{can_id:03X}{len(data)}{data.hex().upper()}\r".encode()

    def data_received(self, data):
        super().data_received(data)
        self.transport.write(b"".join(self.obey(line) for line in data.split()))

    def obey(self, line):
        if line in (b"C", b"L", b"O"):
            self.mode, self.bus_off = line, False
        return b"V2011\r" if line == b"V" else b"\r"


class WithoutListenOnly(WicanSlcan):
    def obey(self, line):
        return b"\a" if line == b"L" else super().obey(line)


class Esp32ret(Device):
    """collin80/ESP32RET, gvret_comm.cpp and commbuffer.cpp. A bus is enabled, listen-only and a bit rate."""

    binary = False
    awake = False  # wifi_manager.cpp: frames go to its USB port until a client has said something
    says_enabled = True

    def __init__(self, *buses):
        super().__init__()
        self.buses, self.crashed, self.set_ups, self.sent = list(buses), False, 0, []
        self._pending = b""

    def trailer(self, data):
        return 0

    def encode(self, can_id, data):
        if self.crashed or not self.awake or self.buses[0][::2] != (True, 500_000):
            return b""
        if self.binary:
            return (
                struct.pack("<2sIIB", b"\xf1\x00", 77, can_id, len(data)) + data + bytes([self.trailer(data)])
            )
        kind = "X" if can_id >> 31 else "S"
        return f"77 - {can_id & 0x1FFF_FFFF:x} {kind} 0 {len(data)}{''.join(f' {b:x}' for b in data)}\r\n".encode()

    def data_received(self, data):
        super().data_received(data)
        self.awake = True
        self._pending += data
        while self._pending and (used := self._obey(self._pending)):
            self._pending = self._pending[used:]

    def _obey(self, data):
        if data[0] != 0xF1:
            self.binary |= data[0] == 0xE7
            return 1
        if data[1] == 0x0C:
            self.transport.write(bytes([0xF1, 0x0C, len(self.buses)]))
        elif data[1] == 0x06:
            two = [*self.buses, (False, False, 0)][:2]
            self.transport.write(
                b"\xf1\x06"
                + b"".join(
                    struct.pack("<BI", (on and self.says_enabled) + 16 * mute, rate) for on, mute, rate in two
                )
            )
        elif data[1] == 0x05:
            self.set_ups += 1
            for number, word in enumerate(struct.unpack_from("<II", data, 2)):
                self.set_up(number, word)
            return 10
        elif data[1] == 0x00:
            self.sent.append(struct.unpack_from("<I", data, 2)[0])
            return 9 + data[7]
        return 2

    def set_up(self, number, word):
        if number == len(self.buses):
            self.crashed = True  # canBuses[1] is null
        elif word:
            self.buses[number] = bool(word >> 30 & 1), bool(word >> 29 & 1), word & 0xFFFFF
        else:
            self.buses[number] = False, *self.buses[number][1:]


class Wican(Esp32ret):
    """meatpiHQ/wican-fw, gvret.c: always binary, and it sums the wrong buffer for its last byte."""

    binary = awake = True
    says_enabled = False  # main.c notes that before it enables the bus

    def trailer(self, data):
        return (0xF1, 0xFD, 0x5A)[len(data) % 3]
