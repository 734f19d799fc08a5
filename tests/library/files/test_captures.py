import io

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError, Capture

FRAME = (0x356, b"\x5b\x14\x06\xff\xce\xff")


def frames(text):
    return [frame for _, frame in Capture(io.BytesIO(text.encode()))]


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
@pytest.mark.parametrize(
    "text",
    [
        "12:00:01.250 -> ID: 0x356  DLC: 6  Data: 5B 14 06 FF CE FF",
        "RX id=356 len=6 data=[5B,14,06,FF,CE,FF]",
        "356  6  5B 14 06 FF CE FF",
        "356,6,5B,14,06,FF,CE,FF,00,00",
        "356 5B:14:06:FF:CE:FF",
        "356;5B1406FFCEFF",
        "t35665B1406FFCEFF",
        "t35665B1406FFCEFFEA5F",
        "7556  356  6  5B 14 6 FF CE FF",
        "Standard ID: 0x356       DLC: 6  Data: 0x5B 0x14 0x06 0xFF 0xCE 0xFF",
        "Received packet with id 0x356 and length 6\n5B 14 6 FF CE FF",
        "[12:00:01][D][canbus:069]: received can message (#1) std can_id=0x356 size=6\n"
        + "".join(
            f"[V][canbus:075]:   can_message.data[0]={b}\n" for b in ("5b", "14", "06", "ff", "ce", "ff")
        ),
        "Timestamp: 1700000000.100000    ID: 0356    S Rx    DL:  6    5b 14 06 ff ce ff     Channel: can0",
        "(12.345) RX0 356 [6] 5B 14 6 FF CE FF",
        "00012\t12:00:01.250\t0x1A2B3C\tch1\tReceive\t0x0356\tData\tStandard\t0x06\tx| 5B 14 06 FF CE FF",
        "21:22:39.392 > [Pytes] Received CAN message: 0x356 - 5B 14 06 FF CE FF\n[Pytes] Alarms: 0 0 0 0",
        "0x356 \u2013 5B 14 06 FF CE FF \u2013 Voltage / Current / Temp",
        "   0.015991 1  356             Rx   d 6 5B 14 06 FF CE FF",
        "0.015991 1 356 Rx d 6 5B 14 06 FF CE FF  Length = 192000 BitCount = 99 ID = 854",
        "`ID: 0x356 DLC: 6 Data: 5B 14 06 FF CE FF`",
        "`can0  356   [6]  5B 14 06 FF CE FF`",
        "ID: 0x356 len: 6 data: {5B, 14, 06, FF, CE, FF}",
        "854 6 91 20 6 255 206 255",
        "ID: 0x356 Data: 91,20,6,255,206,255",
        "1,7E+15;356;6;5B;14;6;FF;CE;FF",
        '"1,700,000,000,000",00000356,false,Rx,0,6,5B,14,06,FF,CE,FF',
    ],
)
def test_a_pasted_line(text, case):
    assert frames(case(text)) == [FRAME]


@pytest.mark.parametrize(
    "text",
    [
        "T0000421026B0E",
        "4210 2 6B 0E",
        "0.015991 1 4210x Rx d 2 6B 0E",
        "16.912;2;107;14",
        "Extended ID: 0x80004210 DLC: 2 Data: 6B 0E",
    ],
)
def test_an_extended_id(text):
    assert frames(text) == [(0x80004210, b"\x6b\x0e")]


@pytest.mark.parametrize(("last", "first"), [("356 5B 14", b"\x78\0\x99\0"), ("356 191 20", b"\x4e\0\x63\0")])
def test_the_last_line_can_settle_the_base(last, first):
    assert frames("355 78 0 99 0\n" * 6000 + last)[0] == (0x355, first)


def test_a_first_byte_that_looks_like_a_length():
    assert frames("355 3 0 64 0\n356 5B 14 6 FF CE FF") == [(0x355, b"\3\0\x64\0"), FRAME]


def test_an_open_base_is_not_guessed():
    with pytest.raises(
        BatteryBusError, match="hex or decimal, as in line 2, '355 78 0 99 0'; forms that work"
    ):
        frames("My log\n355 78 0 99 0\n")


def test_decoded_values_beside_an_id():
    assert frames("ID: 0x356 DLC: 6 Data: 5B 14 06 FF CE FF\n0x356: 52 250 5") == [FRAME]


def test_times():
    text = b"12:00:01.250 -> 356 5B 14\n12:00:03,500 -> 356 5B 14\n"
    assert [time for time, _ in Capture(io.BytesIO(text))] == [43201.25, 43203.5]


@pytest.mark.parametrize(
    "text",
    [
        "Frame 0x356 has 6 bytes, and 0x355 4 or 8.",
        "byte frame[] = {0x356, 0x5B, 0x14, 0x06, 0xFF};",
        '    "356": "5B1406FFCEFF",',
        "00004210  6b 0e 30 75 32 05 64 63  40 02 20 3a 2a 76 36 74  |k.0u2.dc@. :*v6t|",
        "00004210: 6b0e 3075 3205 6463 4002 203a 2a76 3674  k.0u2.dc@. :*v6t",
        "004210 6b 0e 30 75 32 05 64 63\n004218 40 02 20 3a 2a 76 36 74",
        "ID: 0x356 DLC: 6 Data: 5B 14",
        "Standard ID: 0x356 DLC: 6 REMOTE REQUEST FRAME",
        "0.015991 1 356 Rx d 6 5B 14 06",
        ".id = 0x356, .data = {0x5B, 0x14, 0x06, 0xFF}",
        "Cells: 3301 3302",
        "def add(a, b):",
        "BITRATES = (125_000, 250_000)",
        "100 91 20 6 255 206 255 7\n101 91 20 6 255 206 255 7",
        "351;8;1,40E+15",
        "$ cansend can0 355#0000",
    ],
)
def test_no_frame(text):
    assert frames(text) == []
