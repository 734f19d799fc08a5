"""Bytes as they pass on a battery's own port, built from the vendors' tables or taken from a capture."""

from struct import pack, pack_into

from custom_components.battery_bus.batterybus import Settings
from custom_components.battery_bus.batterybus.buses.serial.reader import Reader
from custom_components.battery_bus.batterybus.files.pasted_serial import read_exchanges
from custom_components.battery_bus.batterybus.framing.base import Exchange
from custom_components.battery_bus.batterybus.framing.splitter import Splitter
from tests.traffic import CAPTURES

SERIAL = CAPTURES / "serial"


def framed(head, info=""):
    """`head` is VER, ADR, CID1 and CID2."""
    info = info.replace(" ", "").upper()
    check = -sum(int(digit, 16) for digit in f"{len(info):03X}") % 16
    body = f"{head}{check:X}{len(info):03X}{info}".encode()
    return b"~%s%04X\r" % (body, -sum(body) % 65536)


def asked(head, info, reply):
    return Exchange(framed(head, info), framed(f"{head[:6]}00", reply))


def modbus(text):
    data, crc = bytes.fromhex(text), 0xFFFF
    for bit in (byte >> n & 1 for byte in data for n in range(8)):
        crc = crc >> 1 ^ 0xA001 * (crc & 1 ^ bit)
    return data + pack("<H", crc)


def jk(kind, *fields, address=1):
    """Each field is an offset, a format and its values."""
    frame = bytearray(b"\x55\xaa\xeb\x90%c" % kind).ljust(300, b"\0")
    for at, form, *values in fields:
        pack_into(f"<{form}", frame, at, *values)
    frame[299] = sum(frame) % 256
    head = f"{address:02X} 10 16 {({1: '1E', 2: '20', 3: '1C'})[kind]} 00 01"
    return Exchange(modbus(f"{head} 02 00 00"), bytes(frame) + modbus(head))


def jk_status(*fields, address=1):
    """Sixteen cells of 3.3 V, at -12.5 A; the sensors at -5.5, -4.5, -3.5 and -2.5 °C."""
    cells = (6, "16H", *[3300] * 16), (70, "I", 0xFFFF), (150, "IIi", 52_800, 660_000, -12_500)
    sensors = (144, "h", -10), (162, "hh", -55, -45), (256, "hh", -35, -25), (214, "B", 0x3F)
    return jk(2, *cells, *sensors, (173, "BiI", 50, 140_000, 280_000), *fields, address=address)


def typed(command, text):
    return Exchange(command.encode(), text.strip("\n").replace("\n", "\r\r\n").encode())


# Cells of 3.3 V, at -12.5 A; the sensors on the cells at -5.5 °C and the others at -1 and -2 °C
PYLONTECH = asked("20024642", "02", f"1002 0F{'0CE4' * 15} 05 0AA1{'0A74' * 4} FF83 C15C 61A8 02 C350 0007")
PACE = asked(
    "25014642", "01", f"0001 10{'0CE4' * 16} 06{'0A73' * 4}0AA0 0A96 FB1E CE40 1388 03 2710 0007 2710"
)
SEPLOS = asked(
    "20004642",
    "00",
    f"0001 10{'0CE4' * 16} 06{'0A74' * 4}0A97 0AA1 FB1E 14A0 1388 0A 2710 01F4 2710 0007 03E8 14A0{'00' * 8}",
)
EG4 = asked(
    "20014A42",
    "",
    f"1001 10{'0CE4' * 16} 04{'0A74' * 4} 0A97 0AA1 FB1E 14A0 1388 2710 0007 0F 0032 0064{'00' * 38}",
)
POWER = typed(
    "pwr",
    """
@
Power Volt   Curr   Tempr  Tlow   Thigh  Vlow   Vhigh  Base.St  Volt.St  Curr.St  Temp.St  Coulomb  Time                 B.V.St   B.T.St
1     49500  -12500 -1000  -5500  -5500  3300   3300   Dischg   Normal   Normal   Normal   50%      2026-01-01 12:00:00  Normal   Normal
2     49512  -1300  21000  19000  19500  3299   3302   Dischg   Normal   Normal   Normal   61%      2026-01-01 12:00:00  Normal   Normal
3     49523  870    22000  18000  18500  3298   3304   Charge   Normal   Normal   Normal   72%      2026-01-01 12:00:00  Normal   Normal
4     -      -      -      -      -      -      -      Absent   -        -        -        -        -                    -        -
Command completed successfully
""",
)
CELLS = typed(
    "bat 1",
    "@\nBattery  Volt     Curr     Tempr    Base State   Volt. State  Curr. State  Temp. State  "
    "SOC          Coulomb      BAL\n"
    + "".join(
        f"{cell:<9}{3293 + cell:<9}-12500   -5500    Dischg       Normal       Normal       Normal       "
        f"50%         25000 mAH      {'NY'[cell == 14]}\n"
        for cell in range(15)
    )
    + "Command completed successfully",
)
SAMPLES = {
    "pylontech_rs485": [PYLONTECH],
    "pace": [PACE],
    "seplos": [SEPLOS],
    "eg4": [EG4],
    "jk_pb": [jk_status()],
    "pylontech_console": [POWER, CELLS],
}


def captured(name):
    return list(read_exchanges((SERIAL / f"{name}.txt").read_text().splitlines()))


def on_wire(exchange):
    request, reply = exchange
    return b"%s\n\r%s\r\n\r$$\r\n\rpylon>" % exchange if request[:1].islower() else request + reply


def reader_of(exchanges, protocol="auto"):
    reader = Reader(Settings(protocol=protocol), is_recording=True)
    for exchange in exchanges:
        reader.take(reader.read(exchange) or [], 0)
    reader.finish(0)
    return reader


def values_of(*exchanges):
    """Of the first pack."""
    return next(iter(reader_of(exchanges).batteries.known_values().values()), {})


def heard(*chunks):
    """The exchanges that a listener finds."""
    splitter, request, found = Splitter(), b"", []
    for message in (message for chunk in chunks for message in splitter.feed(chunk)):
        if message.is_reply and request:
            found.append(Exchange(request, message.data))
        request = b"" if message.is_reply else message.data
    return found
