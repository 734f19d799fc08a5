"""Builds and reads the bytes on a battery's serial port, from the vendors' tables or from captures."""

from struct import pack, pack_into

from custom_components.battery_bus.batterybus import Settings
from custom_components.battery_bus.batterybus.buses.serial.reader import Reader
from custom_components.battery_bus.batterybus.files.pasted_serial import read_exchanges
from custom_components.battery_bus.batterybus.framing.base import Exchange
from custom_components.battery_bus.batterybus.framing.splitter import Splitter
from tests.traffic import CAPTURES

SERIAL_CAPTURES = CAPTURES / "serial"


def ascii_frame(*hex_parts):
    """Return an ASCII frame, with its length and checksum.

    The parts are joined. Their first four bytes are VER, ADR, CID1 and CID2, and the rest is INFO.
    """
    digits = "".join(hex_parts).replace(" ", "").upper()
    head, info = digits[:8], digits[8:]
    length = f"{len(info):03X}"
    length_checksum = -sum(int(digit, 16) for digit in length) % 16
    body = f"{head}{length_checksum:X}{length}{info}".encode()
    return b"~%s%04X\r" % (body, -sum(body) % 65536)


def info_of(frame):
    """Return the INFO of an ASCII frame, as hex digits."""
    return frame[13:-5].decode()


def ascii_exchange(head, request_info, reply_info):
    """Return an ASCII request and its successful reply. `head` is the request's VER, ADR, CID1 and CID2."""
    return Exchange(ascii_frame(head, request_info), ascii_frame(f"{head[:6]}00", reply_info))


def modbus_frame(text):
    """Return a Modbus RTU frame: the bytes given in hex, followed by their CRC."""
    data = bytes.fromhex(text)
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            is_odd = crc & 1
            crc >>= 1
            if is_odd:
                crc ^= 0xA001
    return data + pack("<H", crc)


def jk_exchange(frame_type, *fields, address=1):
    """Return JK's request for a type of frame, and a reply that is zero except for these fields.

    Each field is a tuple of an offset, a `struct` format and the values.
    """
    frame = bytearray(b"\x55\xaa\xeb\x90%c" % frame_type).ljust(300, b"\0")
    for offset, struct_format, *values in fields:
        pack_into(f"<{struct_format}", frame, offset, *values)
    frame[299] = sum(frame) % 256
    register = {1: "161E", 2: "1620", 3: "161C"}[frame_type]
    head = f"{address:02X} 10 {register} 00 01"
    acknowledgement = modbus_frame(head)
    return Exchange(modbus_frame(f"{head} 02 00 00"), bytes(frame) + acknowledgement)


def jk_status(*fields, address=1):
    """Return the status exchange of a JK pack that discharges in frost. `fields` overwrite its values."""
    usual_fields = [
        (6, "16H", *[3300] * 16),  # the cells, in mV
        (70, "I", 0xFFFF),  # which cells are present
        (150, "IIi", 52_800, 660_000, -12_500),  # mV, mW and mA
        (144, "h", -10),  # the MOSFETs, in 0.1 °C
        (162, "hh", -55, -45),  # the first two sensors on the cells
        (256, "hh", -35, -25),  # the other two
        (214, "B", 0x3F),  # which sensors are present
        (173, "BiI", 50, 140_000, 280_000),  # the state of charge, and the remaining and full mAh
    ]
    return jk_exchange(2, *usual_fields, *fields, address=address)


def console_exchange(command, text):
    """Return a console command and its reply, which gets the console's own line ends."""
    return Exchange(command.encode(), text.strip("\n").replace("\n", "\r\r\n").encode())


# Each sample has cells of 3.3 V and a current of -12.5 A.
# The sensors on the cells read -5.5 °C, and the others -1 and -2 °C.
PYLONTECH = ascii_exchange(
    "20024642", "02", f"1002 0F{'0CE4' * 15} 05 0AA1{'0A74' * 4} FF83 C15C 61A8 02 C350 0007"
)
PACE = ascii_exchange(
    "25014642", "01", f"0001 10{'0CE4' * 16} 06{'0A73' * 4}0AA0 0A96 FB1E CE40 1388 03 2710 0007 2710"
)
SEPLOS = ascii_exchange(
    "20004642",
    "00",
    f"0001 10{'0CE4' * 16} 06{'0A74' * 4}0A97 0AA1 FB1E 14A0 1388 0A 2710 01F4 2710 0007 03E8 14A0{'00' * 8}",
)
EG4 = ascii_exchange(
    "20014A42",
    "",
    f"1001 10{'0CE4' * 16} 04{'0A74' * 4} 0A97 0AA1 FB1E 14A0 1388 2710 0007 0F 0032 0064{'00' * 38}",
)
# This one counts whole degrees, so the sensors on its cells read -5 °C.
EG4_LL = Exchange(
    modbus_frame("02 03 0000 0027"),
    modbus_frame(
        "02 03 4E"
        f" 14A0 FB1E {'0CE4' * 16}"  # registers 0 to 17: the voltage, the current and the cells
        " FFFF FFFB FFFB"  # 18 to 20: temperatures
        " 0032 0064 0063 0032"  # 21 to 24: remaining Ah, charge limit, state of health, state of charge
        " 0002 0000 0000 0000"  # 25 to 28: discharging, and no alarm, protection or fault
        " 0000 0007 1575 2A00"  # 29 to 32: the cycles, and 100 Ah in mAs
        " FBFB FBFB 0000"  # 33 to 35: a sensor in each byte
        " 0010 03E8 0000"  # 36 to 38: the number of cells, the design capacity and the balancing bits
    ),
)
# The INFO of a Pylontech system's reply to command 0x61, at 49.855 V and 85 %.
SYSTEM_INFO = "C2BF000055" + "0001000164640D000001" + "0CF00001" + "0BA00BA000010BA00001" * 3
POWER = console_exchange(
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
CELLS = console_exchange(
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
    "eg4_ll": [EG4_LL],
    "jk_pb": [jk_status()],
    "pylontech_console": [POWER, CELLS],
}


def read_capture(name):
    """Return the exchanges of a real capture."""
    lines = (SERIAL_CAPTURES / f"{name}.txt").read_text().splitlines()
    return list(read_exchanges(lines))


def is_console(exchange):
    """Return whether the request is a console command, which alone begins with a lower-case letter."""
    return exchange.request[:1].islower()


def on_wire(exchange):
    """Return the bytes that a listener receives of an exchange."""
    if is_console(exchange):
        return b"%s\n\r%s\r\n\r$$\r\n\rpylon>" % exchange
    return exchange.request + exchange.reply


def reader_of(exchanges, protocol="auto"):
    """Return a `Reader` that has read these exchanges as one complete recording."""
    reader = Reader(Settings(protocol=protocol), is_recording=True)
    for exchange in exchanges:
        reader.take(reader.read(exchange) or [], 0)
    reader.finish(0)
    return reader


def values_by_pack(*exchanges):
    """Return the values that these exchanges give, by the address of each pack."""
    return reader_of(exchanges).batteries.known_values()


def values_of(*exchanges):
    """Return the values of the first pack in these exchanges. They are empty if there is no pack."""
    return next(iter(values_by_pack(*exchanges).values()), {})


def exchanges_in(*chunks):
    """Feed pieces of a stream to a `Splitter`, and return each reply that follows a request, with it."""
    splitter = Splitter()
    open_request = b""
    exchanges = []
    for chunk in chunks:
        for message in splitter.feed(chunk):
            if not message.is_reply:
                open_request = message.data
            elif open_request:
                exchanges.append(Exchange(open_request, message.data))
                open_request = b""
    return exchanges
