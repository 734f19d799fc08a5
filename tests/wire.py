"""Samples of each adapter's wire format, as literal bytes written out from its specification."""

from dataclasses import dataclass, replace

from custom_components.battery_bus.batterybus import Connection

from_hex = bytes.fromhex

# 0x351, 0x355, 0x356 and 0x359 of a battery at 50.0 V and 55 %, then a 29-bit frame
FRAMES = [
    (0x351, from_hex("1402E803B004C201")),
    (0x355, from_hex("37006300")),
    (0x356, from_hex("881338FFD700")),
    (0x359, from_hex("0000000004504E")),
    (0x8000_0000 | 0x18FF50E5, from_hex("AA55")),
]
KEEP_ALIVE = (0x305, bytes(8))
QUERY = (0x8000_4200, from_hex("0200000000000000"))


@dataclass(frozen=True)
class Wire:
    """The bytes that pass in both directions in one wire format."""

    kind: str
    """The kind of connection: `serial` or `network`."""
    name: str
    """The name of the adapter's or the gateway's format."""
    greeting: bytes
    """All that the adapter sends during the handshake."""
    set_up: bytes
    """All that a client that wants listen-only mode sends during the handshake."""
    round: bytes
    """`FRAMES`, as the adapter sends them."""
    keep_alive: bytes
    """`KEEP_ALIVE`, as a client sends it."""
    query: bytes
    """`QUERY`, as a client sends it."""

    def connection(self, **fields):
        """Return a `Connection` in this format, with any further fields."""
        if self.kind == "serial":
            return Connection(kind=self.kind, adapter=self.name, **fields)
        return Connection(kind=self.kind, gateway=self.name, **fields)


_SLCAN = Wire(
    kind="serial",
    name="slcan",
    greeting=b"\r\rV1013\r\r",
    set_up=b"C\rS6\rV\rL\r",
    round=b"t35181402E803B004C201\rt3554370063001A2B\r\nt3566881338ffd700\rt35970000000004504E\rT18FF50E52AA55\r",
    keep_alive=b"t30580000000000000000\r",
    query=b"T0000420080200000000000000\r",
)
_CANNELLONI_ROUND = from_hex(
    "00000351 08 1402E803B004C201  00000355 04 37006300  00000356 06 881338FFD700"
    "00000359 07 0000000004504E  98FF50E5 02 AA55"
)
CANNELLONI_PACKET = from_hex("02 00 07 0005") + _CANNELLONI_ROUND
WIRES = {
    "slcan, serial": _SLCAN,
    "slcan, TCP": replace(_SLCAN, kind="network"),
    "seeed": Wire(
        kind="serial",
        name="seeed",
        greeting=from_hex("AA55 04 00000000000000000000000000000000 04"),
        set_up=from_hex("AA55 12 03 01 00000000 00000000 02 01 00000000 19"),
        round=from_hex(
            "AAC8 5103 1402E803B004C201 55  AAC4 5503 37006300 55  AAC6 5603 881338FFD700 55"
            "AAC7 5903 0000000004504E 55  AAE2 E550FF18 AA55 55"
        ),
        keep_alive=from_hex("AAC8 0503 0000000000000000 55"),
        query=from_hex("AAE8 00420000 0200000000000000 55"),
    ),
    "socketcand": Wire(
        kind="network",
        name="socketcand",
        greeting=b"< hi >< ok >< ok >",
        set_up=b"< open can0 >< rawmode >",
        round=b"< frame 351 1700000000.123456 1402E803B004C201 >< frame 355 1.2 37006300 >< echo >"
        b"< frame 356 1.3 881338FFD700 >< frame 359 1.4 0000000004504E >< frame 18FF50E5 1.5 AA55 >",
        keep_alive=b"< send 305 8 00 00 00 00 00 00 00 00 >",
        query=b"< send 00004200 8 02 00 00 00 00 00 00 00 >",
    ),
    "binary13": Wire(
        kind="network",
        name="binary13",
        greeting=b"",
        set_up=b"",
        round=from_hex(
            "08 00000351 1402E803B004C201  04 00000355 3700630000000000  06 00000356 881338FFD7000000"
            "07 00000359 0000000004504E00  82 18FF50E5 AA55000000000000"
        ),
        keep_alive=from_hex("08 00000305 0000000000000000"),
        query=from_hex("88 00004200 0200000000000000"),
    ),
    "cannelloni": Wire(
        kind="network",
        name="cannelloni",
        greeting=b"CANNELLONIv1",
        set_up=b"CANNELLONIv1",
        round=_CANNELLONI_ROUND,
        keep_alive=from_hex("00000305 08 0000000000000000"),
        query=from_hex("80004200 08 0200000000000000"),
    ),
    "gvret": Wire(
        kind="network",
        name="gvret",
        greeting=from_hex("F10C02 F106 0120A10700 0190D00300"),
        set_up=from_hex("E7E7 F10C F106 F105 20A107E0 90D003C0"),
        round=from_hex(
            "F100 01020304 51030000 08 1402E803B004C201 F1  F100 F100F100 55030000 04 37006300 5A"
            "F100 00000000 56030000 06 881338FFD700 00  F100 00000000 59030000 07 0000000004504E 00"
            "F100 00000000 E550FF98 02 AA55 00"
        ),
        keep_alive=from_hex("F100 05030000 00 08 0000000000000000 00"),
        query=from_hex("F100 00420080 00 08 0200000000000000 00"),
    ),
}
