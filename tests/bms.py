"""A Modbus server that plays a SunSpec BMS. It is a real pymodbus server with literal registers."""

import asyncio

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

# SunSpec's values for "not implemented". The names are short to keep the rows of registers readable.
U = 0xFFFF  # in an unsigned register
S = 0x8000  # in a signed register

SUNSPEC_MARKER = [0x5375, 0x6E53]  # "SunS"
END_MODEL = [0xFFFF, 0]
READ_HOLDING_REGISTERS = 3


def text(value, registers):
    """Return a text as so many registers, padded with zeros."""
    data = value.encode().ljust(2 * registers, b"\0")
    return [int.from_bytes(data[offset : offset + 2]) for offset in range(0, len(data), 2)]


# Each model starts with its ID and its length.
COMMON = [
    1,
    66,
    *text("Nuvation Energy", 16),  # manufacturer
    *text("NUV300  ", 16),  # model
    *text("", 8),  # options
    *text("18.08", 8),  # version
    *text("SN-778899", 16),  # serial number
    0x1234,  # device address
    S,  # padding
]
# 100 kWh, 50 kW, 95 % and 5 %, 64.5 %
STORAGE = [801, 22, 92, 1000, 500, U, U, 950, 50, U, U, 645, U, 1, U, U, 0, 0, U, 2, 2, S, 0xFFFF, S]
# Connected, 812.5 V, limits of 150 A and 200 A
BATTERY = [802, 20, 4, 3, U, U, U, 0x0002, 0x0000, 0, 0, 8125, 15000, 20000, U, S, 1, 3, S, 0xFFFF, 0xFFFE, S]
# The fixed part of model 803: cells of 3.412 V and 3.298 V, 31.5 °C and -2.5 °C, 36.0 A of discharge
BANK = [3, 3412, 0x0502, 3298, 0x0701, 315, 0x0103, 0xFFE7, 0x0402, 360, 130, 110, 0xFFFD, U, U, 0]
# The repeating part of model 803, for a slot with a stack and for an empty slot
STACK = [12, 64, 97, 120, 3400, 3300, 0x0905, 300, 210, 0x0402, 0x0010, 0x8000, U, U, U, U]
NO_STACK = [U, U, U, S, U, U, U, S, S, U, U, U, U, U, U, U]


def nuvation(installed=(0,), slots=1):
    """Return a Nuvation's registers by address. It has `slots` slots, with stacks in those `installed`."""
    words = [*SUNSPEC_MARKER, *COMMON, *STORAGE, *BATTERY, 803, 16 + 16 * slots, *BANK]
    for slot in range(slots):
        words += STACK if slot in installed else NO_STACK
    words += END_MODEL
    return dict(enumerate(words, start=40000))


def nuvation_points(slots):
    """Return the first address and the length of each of a Nuvation's values that span several registers."""
    points = [(40000, 2), (40004, 16), (40020, 16), (40036, 8), (40044, 8), (40052, 16)]
    points += [(40084, 2), (40098, 2), (40101, 2), (40103, 2)]
    for slot in range(slots):
        points += [(40144 + 16 * slot, 2), (40146 + 16 * slot, 2)]
    return points


# The registers of the released model 802 that are not zero, by their offset from the model's ID.
_RELEASED_BATTERY = {
    2: 250,  # rated capacity
    3: 1024,  # rated energy
    11: 805,  # state of charge
    13: 99,  # state of health
    15: 412,  # cycles
    16: 4,  # charging
    21: 4,  # lithium-ion
    22: 3,  # connected
    34: 4096,  # voltage
    37: 3350,  # the highest cell,
    38: 1,  # its string
    39: 4,  # and its module
    40: 3340,  # the lowest cell
    44: 0xFF83,  # current
    45: 30,  # charge current limit
    46: 35,  # discharge current limit
    47: 0xEC00,  # power
    53: 1,  # the scale factors of energy,
    56: 0xFFFF,  # state of charge,
    59: 0xFFFF,  # voltage,
    60: 0xFFFD,  # cell voltage
    61: 0xFFFF,  # and current
}
# The fixed part of the released model 803.
_RELEASED_BANK = [
    *(2, 2),  # strings, and connected strings
    *(28, 1, 2, 22, 2, 3, 25),  # temperatures: highest and lowest, each with its string and module; mean
    *(410, 1, 409, 2, 409),  # string voltages: highest and lowest, each with its string; mean
    *(0xFFC4, 1, 0xFFBF, 2, 0xFFC2),  # string currents, likewise
    0,  # cells that are balancing
    *(0xFFFD, 0, U, 0, 0, 0),  # scale factors
]
_RELEASED_STRING = [4, 0, 3, 0, 80, 99, 0xFFC4, 3350, 4, 3340, 1, 3345, 28, 2, 22, 3, 25, 0] + [0] * 14


def released(base=40000):
    """Return the registers by address of an inverter whose battery has the released models 802 and 803."""
    inverter = [103, 50] + [0] * 50
    battery = [802, 62] + [_RELEASED_BATTERY.get(offset, 0) for offset in range(2, 64)]
    bank = [803, 90, *_RELEASED_BANK, *_RELEASED_STRING, *_RELEASED_STRING]
    words = SUNSPEC_MARKER + COMMON + inverter + battery + bank + END_MODEL
    return dict(enumerate(words, start=base))


class Bms:
    """A BMS at unit ID 1 that records all reads and writes. A test scripts it through its attributes.

    Like a Nuvation, it refuses a read that covers only part of a value.
    """

    def __init__(self):
        self.registers = nuvation()
        self.points = nuvation_points(36)
        """The first address and the length of each value that has to be read as a whole."""
        self.heartbeat = 40086
        """The address of the register that counts seconds, or None to leave all registers as they are."""
        self.reads = []
        """The address and the count of each read."""
        self.writes = []
        """The function code, the address and the values of each write."""
        self.written_at = []
        """The loop time of each write."""
        self.refusal = None
        """The Modbus exception with which valid reads are answered, if any."""
        self.write_refusal = None
        """The Modbus exception with which writes are answered, if any."""
        self.silent = False
        """Whether all replies are withheld."""
        self.outside = ExcCodes.ILLEGAL_ADDRESS
        """The Modbus exception for a read outside the register map, or "silence" for no reply."""
        self.port = 0
        self._withholds_reply = False
        self._server = None

    def _devices(self):
        """Return pymodbus's devices: the BMS, and device 0, which gets the requests for all other IDs."""
        block = SimData(0, count=65535, datatype=DataType.REGISTERS)
        return [SimDevice(1, [block], action=self._access), SimDevice(0, [block], action=self._no_such_unit)]

    def _filter_packet(self, is_sending, data):
        """Return the bytes that pymodbus is to use in place of a packet. A withheld reply becomes empty."""
        if is_sending and (self.silent or self._withholds_reply):
            return b""
        return data

    async def start(self, framer=FramerType.SOCKET, device=None):
        """Start serving on the serial port `device`, or without one on a loopback TCP port."""
        options = {"framer": framer, "trace_packet": self._filter_packet}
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
        """Cut every client off, but go on listening."""
        for connection in list(self._server.active_connections.values()):
            connection.transport.abort()

    @property
    def link(self):
        """The answers for the connection form that lead to this server."""
        return {"host": "127.0.0.1", "port": self.port}

    async def _no_such_unit(self, *_):
        raise NoSuchIdException

    async def _access(self, function, memory_start, address, count, memory, written):
        """Handle a request for pymodbus, and return a Modbus exception or None.

        pymodbus answers a read from `memory`, a list whose first item has the address `memory_start`.
        """
        if written:
            return self._write(function, address, written)
        if function != READ_HOLDING_REGISTERS:
            return None
        self.reads.append((address, count))
        addresses = range(address, address + count)
        is_outside_map = any(register not in self.registers for register in addresses)
        self._withholds_reply = is_outside_map and self.outside == "silence"
        if self._withholds_reply or self._splits_a_point(addresses):
            return ExcCodes.ILLEGAL_ADDRESS
        if is_outside_map:
            return self.outside
        if self.heartbeat:
            self.registers[self.heartbeat] = int(asyncio.get_running_loop().time()) % U
        offset = address - memory_start
        memory[offset : offset + count] = [self.registers[register] for register in addresses]
        return self.refusal

    def _write(self, function, address, values):
        """Record a write and store its first value, or return the exception with which it is refused."""
        self.writes.append((function, address, *values))
        self.written_at.append(asyncio.get_running_loop().time())
        if not self.write_refusal:
            self.registers[address] = values[0]
        return self.write_refusal

    def _splits_a_point(self, addresses):
        """Return whether a range of addresses starts or ends inside a value of several registers."""
        return any(
            first < addresses.start < first + length or first < addresses.stop < first + length
            for first, length in self.points
        )
