"""Network gateways that behave as the source of their firmware says. They share no code with the product."""

import asyncio
import struct
from contextlib import asynccontextmanager
from typing import NamedTuple

from tests.wire import FRAMES

EXTENDED_FLAG = 0x8000_0000
ID_MASK = 0x1FFF_FFFF


class Device(asyncio.Protocol):
    """A gateway that sends `frames` to its latest client once a second, and records the bytes it receives.

    A subclass provides `encode(can_id, data)`, which returns a frame in the gateway's wire format.
    """

    def __init__(self):
        self.frames = FRAMES
        self.received = b""
        self.transport = None

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.received += data

    @asynccontextmanager
    async def serving(self):
        """Serve on a free loopback port, and yield the port's number."""
        server = await asyncio.get_running_loop().create_server(lambda: self, "127.0.0.1", 0)
        sending = asyncio.create_task(self._send_rounds())
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            sending.cancel()
            server.close()
            server.abort_clients()

    async def _send_rounds(self):
        while True:
            await asyncio.sleep(1)
            if self.transport and not self.transport.is_closing():
                self.transport.write(b"".join(self.encode(can_id, data) for can_id, data in self.frames))


class ThirteenBytes(Device):
    """A USR, EByte or Waveshare gateway."""

    def encode(self, can_id, data):
        extended_bit = 0x80 if can_id & EXTENDED_FLAG else 0
        return struct.pack(">BI8s", len(data) | extended_bit, can_id & ID_MASK, data)


class FullEbyte(Device):
    """An EByte ECAN gateway that accepts no more clients, as described in tomer-w/nmea2000."""

    def connection_made(self, transport):
        transport.write(b"Sorry,Limited")


class WicanSlcan(Device):
    """A WiCAN in slcan mode (meatpiHQ/wican-fw, slcan.c).

    It confirms every line, even a frame that it could not send. Only closing or reopening ends a bus-off.
    """

    greeting = b""
    """Bytes that a new client receives before any reply."""
    mode = b"C"
    """The latest of the commands for closed, listen-only and open."""
    bus_off = False

    def connection_made(self, transport):
        super().connection_made(transport)
        transport.write(self.greeting)

    def encode(self, can_id, data):
        if self.mode == b"C" or self.bus_off or can_id & EXTENDED_FLAG:
            return b""
        return f"t{can_id:03X}{len(data)}{data.hex().upper()}\r".encode()

    def data_received(self, data):
        super().data_received(data)
        self.transport.write(b"".join(self.run_command(line) for line in data.split()))

    def run_command(self, line):
        """Carry out a line from the client, and return the reply."""
        if line in (b"C", b"L", b"O"):
            self.mode = line
            self.bus_off = False
        return b"V2011\r" if line == b"V" else b"\r"


class WithoutListenOnly(WicanSlcan):
    """An slcan gateway that refuses listen-only mode."""

    def run_command(self, line):
        return b"\a" if line == b"L" else super().run_command(line)


class Bus(NamedTuple):
    """The settings of one bus of a GVRET gateway."""

    enabled: bool
    listen_only: bool
    bitrate: int


class Esp32ret(Device):
    """An ESP32RET (collin80/ESP32RET, gvret_comm.cpp and commbuffer.cpp), on a CAN bus of 500 kbit/s."""

    is_binary = False
    is_awake = False
    """Whether a client has sent anything. Until then, frames go to the USB port (wifi_manager.cpp)."""
    reports_enabled = True
    """Whether an enabled bus is reported as enabled."""

    def __init__(self, *buses):
        super().__init__()
        self.buses = list(buses)
        self.crashed = False
        self.set_up_commands = 0
        """How often a client has sent the command that changes the buses' settings."""
        self.sent = []
        """The IDs of the frames that clients have put on the bus."""
        self._unhandled = b""

    def last_byte(self, data):
        """Return the byte that follows a frame's data."""
        return 0

    def encode(self, can_id, data):
        bus = self.buses[0]
        receives_frames = bus.enabled and bus.bitrate == 500_000
        if self.crashed or not self.is_awake or not receives_frames:
            return b""
        timestamp = 77
        if self.is_binary:
            header = struct.pack("<2sIIB", b"\xf1\x00", timestamp, can_id, len(data))
            return header + data + bytes([self.last_byte(data)])
        id_type = "X" if can_id & EXTENDED_FLAG else "S"
        spaced_data = "".join(f" {byte:x}" for byte in data)
        return f"{timestamp} - {can_id & ID_MASK:x} {id_type} 0 {len(data)}{spaced_data}\r\n".encode()

    def data_received(self, data):
        super().data_received(data)
        self.is_awake = True
        self._unhandled += data
        while self._unhandled:
            length = self._run_command(self._unhandled)
            self._unhandled = self._unhandled[length:]

    def _run_command(self, data):
        """Carry out the command at the start of the data, and return its length."""
        if data[0] != 0xF1:
            if data[0] == 0xE7:
                self.is_binary = True
            return 1
        match data[1]:
            case 0x00:  # send a frame
                self.sent.append(struct.unpack_from("<I", data, 2)[0])
                data_length = data[7]
                return 9 + data_length
            case 0x05:  # change the settings of two buses
                self.set_up_commands += 1
                for number, word in enumerate(struct.unpack_from("<II", data, 2)):
                    self._set_up_bus(number, word)
                return 10
            case 0x06:  # report the settings of two buses
                missing_bus = Bus(enabled=False, listen_only=False, bitrate=0)
                two_buses = [*self.buses, missing_bus][:2]
                self.transport.write(b"\xf1\x06" + b"".join(map(self._report, two_buses)))
            case 0x0C:  # report the number of buses
                self.transport.write(bytes([0xF1, 0x0C, len(self.buses)]))
        return 2

    def _report(self, bus):
        """Return the bytes in which a bus's settings are reported."""
        flags = 0
        if bus.enabled and self.reports_enabled:
            flags |= 0x01
        if bus.listen_only:
            flags |= 0x10
        return struct.pack("<BI", flags, bus.bitrate)

    def _set_up_bus(self, number, word):
        """Apply one bus's word of the set-up command. A word of zero disables the bus."""
        if number == len(self.buses):
            self.crashed = True  # the firmware uses canBuses[1], which is null
        elif word:
            self.buses[number] = Bus(
                enabled=bool(word & 1 << 30), listen_only=bool(word & 1 << 29), bitrate=word & 0xFFFFF
            )
        else:
            self.buses[number] = self.buses[number]._replace(enabled=False)


class Wican(Esp32ret):
    """A WiCAN in GVRET mode (meatpiHQ/wican-fw, gvret.c), which is always binary."""

    is_binary = True
    is_awake = True
    reports_enabled = False  # main.c stores the state before it enables the bus

    def last_byte(self, data):
        """Return an arbitrary byte, since the firmware takes its checksum over the wrong buffer."""
        return (0xF1, 0xFD, 0x5A)[len(data) % 3]
