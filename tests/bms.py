"""A real pymodbus server with literal registers, which refuses partial reads as a Nuvation does."""

import asyncio

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

U, S = 0xFFFF, 0x8000


def text(value, registers):
    data = value.encode().ljust(2 * registers, b"\0")
    return [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]


COMMON = [1, 66, *text("Nuvation Energy", 16), *text("NUV300  ", 16), *[0] * 8, *text("18.08", 8)]
COMMON += [*text("SN-778899", 16), 0x1234, S]
# 100 kWh, 50 kW, 95 % and 5 %, 64.5 %
STORAGE = [801, 22, 92, 1000, 500, U, U, 950, 50, U, U, 645, U, 1, U, U, 0, 0, U, 2, 2, S, 0xFFFF, S]
# Connected, 812.5 V, limits of 150 A and 200 A
BATTERY = [802, 20, 4, 3, U, U, U, 0x0002, 0x0000, 0, 0, 8125, 15000, 20000, U, S, 1, 3, S, 0xFFFF, 0xFFFE, S]
# Cells of 3.412 V and 3.298 V, 31.5 °C and -2.5 °C, 36.0 A of discharge
BANK = [3, 3412, 0x0502, 3298, 0x0701, 315, 0x0103, 0xFFE7, 0x0402, 360, 130, 110, 0xFFFD, U, U, 0]
STACK = [12, 64, 97, 120, 3400, 3300, 0x0905, 300, 210, 0x0402, 0x0010, 0x8000, U, U, U, U]
NO_STACK = [U, U, U, S, U, U, U, S, S, U, U, U, U, U, U, U]


def nuvation(installed=(0,), slots=1):
    words = [0x5375, 0x6E53, *COMMON, *STORAGE, *BATTERY, 803, 16 + 16 * slots, *BANK]
    for index in range(slots):
        words += STACK if index in installed else NO_STACK
    return dict(enumerate([*words, U, 0], start=40000))


def nuvation_points(slots):
    """The first register and the length of each point that has several."""
    points = [(40000, 2), (40004, 16), (40020, 16), (40036, 8), (40044, 8), (40052, 16)]
    points += [(40084, 2), (40098, 2), (40101, 2), (40103, 2)]
    return points + [(first + 16 * index, 2) for index in range(slots) for first in (40144, 40146)]


def released(base=40000):
    battery = dict.fromkeys(range(2, 64), 0) | {
        2: 250,
        3: 1024,
        11: 805,
        13: 99,
        15: 412,
        16: 4,
        21: 4,
        22: 3,
    }
    battery |= {34: 4096, 37: 3350, 38: 1, 39: 4, 40: 3340, 44: 0xFF83, 45: 30, 46: 35, 47: 0xEC00}
    battery |= {53: 1, 56: 0xFFFF, 59: 0xFFFF, 60: 0xFFFD, 61: 0xFFFF}
    bank = [
        2,
        2,
        28,
        1,
        2,
        22,
        2,
        3,
        25,
        410,
        1,
        409,
        2,
        409,
        0xFFC4,
        1,
        0xFFBF,
        2,
        0xFFC2,
        0,
        0xFFFD,
        0,
        U,
        0,
        0,
        0,
    ]
    string = [4, 0, 3, 0, 80, 99, 0xFFC4, 3350, 4, 3340, 1, 3345, 28, 2, 22, 3, 25, 0, *[0] * 14]
    words = [0x5375, 0x6E53, *COMMON, 103, 50, *[0] * 50, 802, 62, *battery.values(), 803, 90, *bank]
    return dict(enumerate([*words, *string, *string, U, 0], start=base))


class Bms:
    def __init__(self):
        self.registers = nuvation()
        self.points = nuvation_points(36)
        self.heartbeat = 40086
        self.reads = []
        self.writes = []
        self.written_at = []
        self.refusal = None
        self.write_refusal = None
        self.silent = False
        self.outside = ExcCodes.ILLEGAL_ADDRESS
        """Its answer to a read outside its map, or "silence"."""
        self._ignores = False
        self.port = 0
        self._server = None

    def _devices(self):
        block = SimData(0, count=65535, datatype=DataType.REGISTERS)
        return [SimDevice(1, [block], action=self._access), SimDevice(0, [block], action=self._no_such_unit)]

    async def start(self, framer=FramerType.SOCKET, device=None):
        options = {
            "framer": framer,
            "trace_packet": lambda sending, data: b"" if sending and (self.silent or self._ignores) else data,
        }
        if device:
            self._server = ModbusSerialServer(self._devices(), port=device, baudrate=38400, **options)
        else:
            self._server = ModbusTcpServer(self._devices(), address=("127.0.0.1", self.port), **options)
        await self._server.serve_forever(background=True)
        if not device:
            self.port = self._server.transport.sockets[0].getsockname()[1]

    async def stop(self):
        await self._server.shutdown()

    def drop_connections(self):
        for connection in list(self._server.active_connections.values()):
            connection.transport.abort()

    @property
    def link(self):
        return {"host": "127.0.0.1", "port": self.port}

    async def _no_such_unit(self, *_):
        raise NoSuchIdException

    async def _access(self, function, start, address, count, memory, written):
        if written:
            self.writes.append((function, address, *written))
            self.written_at.append(asyncio.get_running_loop().time())
            if not self.write_refusal:
                self.registers[address] = written[0]
            return self.write_refusal
        if function != 3:
            return None
        self.reads.append((address, count))
        cuts = any(
            first < edge < first + length
            for first, length in self.points
            for edge in (address, address + count)
        )
        strays = any(register not in self.registers for register in range(address, address + count))
        self._ignores = strays and self.outside == "silence"
        if cuts or strays:
            return ExcCodes.ILLEGAL_ADDRESS if cuts or self._ignores else self.outside
        if self.heartbeat:
            self.registers[self.heartbeat] = int(asyncio.get_running_loop().time()) % U
        memory[address - start : address - start + count] = [
            self.registers[address + n] for n in range(count)
        ]
        return self.refusal
