"""Each wire format as literal bytes, written out from its specification."""

from dataclasses import dataclass

from custom_components.battery_bus.batterybus import Connection

h = bytes.fromhex

# 0x351, 0x355, 0x356 and 0x359 of a battery at 50.0 V and 55 %, then a 29-bit frame
FRAMES = [
    (0x351, h("1402E803B004C201")),
    (0x355, h("37006300")),
    (0x356, h("881338FFD700")),
    (0x359, h("0000000004504E")),
    (0x8000_0000 | 0x18FF50E5, h("AA55")),
]
KEEP_ALIVE = (0x305, bytes(8))
QUERY = (0x8000_4200, h("0200000000000000"))


@dataclass(frozen=True)
class Wire:
    kind: str
    name: str
    greeting: bytes
    """What the adapter says first."""
    set_up: bytes
    """What a silent listener tells it."""
    round: bytes
    keep_alive: bytes
    query: bytes

    def connection(self, **where):
        return Connection(
            kind=self.kind, **{"adapter" if self.kind == "serial" else "gateway": self.name}, **where
        )


_SLCAN = (
    b"\r\rV1013\r\r",
    b"C\rS6\rV\rL\r",
    b"t35181402E803B004C201\rt3554370063001A2B\r\nt3566881338ffd700\rt35970000000004504E\rT18FF50E52AA55\r",
    b"t30580000000000000000\r",
    b"T0000420080200000000000000\r",
)
_CANNELLONI_ROUND = h(
    "00000351 08 1402E803B004C201  00000355 04 37006300  00000356 06 881338FFD700"
    "00000359 07 0000000004504E  98FF50E5 02 AA55"
)
CANNELLONI_PACKET = h("02 00 07 0005") + _CANNELLONI_ROUND
WIRES = {
    "slcan, serial": Wire("serial", "slcan", *_SLCAN),
    "slcan, TCP": Wire("network", "slcan", *_SLCAN),
    "seeed": Wire(
        "serial",
        "seeed",
        h("AA55 04 00000000000000000000000000000000 04"),
        h("AA55 12 03 01 00000000 00000000 02 01 00000000 19"),
        h(
            "AAC8 5103 1402E803B004C201 55  AAC4 5503 37006300 55  AAC6 5603 881338FFD700 55"
            "AAC7 5903 0000000004504E 55  AAE2 E550FF18 AA55 55"
        ),
        h("AAC8 0503 0000000000000000 55"),
        h("AAE8 00420000 0200000000000000 55"),
    ),
    "socketcand": Wire(
        "network",
        "socketcand",
        b"< hi >< ok >< ok >",
        b"< open can0 >< rawmode >",
        b"< frame 351 1700000000.123456 1402E803B004C201 >< frame 355 1.2 37006300 >< echo >"
        b"< frame 356 1.3 881338FFD700 >< frame 359 1.4 0000000004504E >< frame 18FF50E5 1.5 AA55 >",
        b"< send 305 8 00 00 00 00 00 00 00 00 >",
        b"< send 00004200 8 02 00 00 00 00 00 00 00 >",
    ),
    "binary13": Wire(
        "network",
        "binary13",
        b"",
        b"",
        h(
            "08 00000351 1402E803B004C201  04 00000355 3700630000000000  06 00000356 881338FFD7000000"
            "07 00000359 0000000004504E00  82 18FF50E5 AA55000000000000"
        ),
        h("08 00000305 0000000000000000"),
        h("88 00004200 0200000000000000"),
    ),
    "cannelloni": Wire(
        "network",
        "cannelloni",
        b"CANNELLONIv1",
        b"CANNELLONIv1",
        _CANNELLONI_ROUND,
        h("00000305 08 0000000000000000"),
        h("80004200 08 0200000000000000"),
    ),
    "gvret": Wire(
        "network",
        "gvret",
        h("F10C02 F106 0120A10700 0190D00300"),
        h("E7E7 F10C F106 F105 20A107E0 90D003C0"),
        h(
            "F100 01020304 51030000 08 1402E803B004C201 F1  F100 F100F100 55030000 04 37006300 5A"
            "F100 00000000 56030000 06 881338FFD700 00  F100 00000000 59030000 07 0000000004504E 00"
            "F100 00000000 E550FF98 02 AA55 00"
        ),
        h("F100 05030000 00 08 0000000000000000 00"),
        h("F100 00420080 00 08 0200000000000000 00"),
    ),
}
