"""`Capture` finds the CAN frames in pasted logs, JSON records and diagnostics files, and nothing else."""

import io
import json

import pytest

from custom_components.battery_bus.batterybus import BatteryBusError, Capture

FRAME = (0x356, b"\x5b\x14\x06\xff\xce\xff")
"""The frame that most cases here spell, each in the way of another program."""


def frames_in(text):
    """Return the frames that `Capture` finds in a text, without their times."""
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
        "-----\nGet data from ID: 0x356\n5B\t14\t6\tFF\tCE\tFF\t\n-----",
        "12:00:01.250 -> Get data from ID: 854\n12:00:01.250 -> 91\t20\t6\t255\t206\t255",
        "Get data from ID: 0x356\nData content:\n91 20 6 255 206 255",
        "Get data from ID:\n854\n91 20 6 255 206 255",
        "ID: 0x356\nDLC: 6\nData: 5B 14 06 FF CE FF 00 00",
        "ID: 356\nByte: 0 = 5b, 1 = 14, 2 = 06, 3 = ff, 4 = ce, 5 = ff,",
        "[D][can:042]: can_id: 0x356, rtr: 0, length: 6, content: 5B.14.06.FF.CE.FF (6)",
        "I (12345) TWAI: ID=0x356 DLC=6 RTR=0 Data=5B 14 06 FF CE FF",
        "LEN: 6 EXT: 0 ID: 356 Buffer: 5B 14 6 FF CE FF",
        "123456789 - 356 S 0 6 5b 14 6 ff ce ff",
        "< frame 356 1700000000.123456 5B1406FFCEFF >",
        "sID: 356 D: 0x5B 0x14 0x6 0xFF 0xCE 0xFF",
        "ID:356 L:6 D:5B 14 06 FF CE FF",
        "ID: 0x356 DL: 06 DA: 5B 14 06 FF CE FF",
        "12.345 CAN1 Rx 356 STD D 6 5B 14 06 FF CE FF",
        "0x356 1 6 5B 14 06 FF CE FF",
        "0x356 0 0 6 5B 14 06 FF CE FF",
        "ID: 0x356 (Voltage) Data: 5B 14 06 FF CE FF",
        "ID: 0x356 | Bus: 1 | Data: 5B 14 06 FF CE FF",
        "CANId=0x356, FrameLength=6, Data=0x5B, 0x14, 0x6, 0xFF, 0xCE, 0xFF",
        "rxId: 0x356 rxLen: 6 rxBuf: 5B 14 06 FF CE FF",
        "StdId=0x356 DataLength=6 RxData=5B 14 06 FF CE FF",
        "`ID: 0x356 DLC: 6 Data: 5B 14 06 FF CE FF",
        "ID: 0x356 DLC: 6 Data: 5B 14 06 FF CE FF```",
        "can0  356   [6]  5B 14 **06 FF** CE FF  --> the current",
        r"DEBUG:Battery:[can0] Received: ID=0x356, Daten=bytearray(b'[\x14\x06\xff\xce\xff')",
        "ID: 0x356 data: b'5b1406ffceff'",
        "CAN read frame Buffer (HEX): [0x56, 0x03, 0x00, 0x00, 0x06, 0x00, 0x00, 0x00, "
        "0x5B, 0x14, 0x06, 0xFF, 0xCE, 0xFF, 0x00, 0x00]",
    ],
)
def test_a_pasted_frame_is_read_in_any_letter_case(text, case):
    assert frames_in(case(text)) == [FRAME]


@pytest.mark.parametrize(
    "text",
    [
        "T0000421026B0E",
        "4210 2 6B 0E",
        "eID: 4210 D: 0x6B 0xE",
        r"ID=0x4210 data=b'k\x0e'",
        "0.015991 1 4210x Rx d 2 6B 0E",
        "16.912;2;107;14",
        "Extended ID: 0x80004210 DLC: 2 Data: 6B 0E",
        '{"id":16912,"extd":true,"data":[107,14]}',
    ],
)
def test_an_extended_id_is_read(text):
    assert frames_in(text) == [(0x80004210, b"\x6b\x0e")]


WICAN_MESSAGE = {
    "bus": "0",
    "ts": 7,
    "frame": [{"id": 854, "dlc": 6, "rtr": False, "data": [*FRAME[1], 0, 0]}],
}


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
@pytest.mark.parametrize(
    "record",
    [
        '{"id":"0x356","dlc":6,"data":[91,20,6,255,206,255]}',
        '{"data": "5b1406ffceff", "arbitration_id": "356", "is_extended_id": false}',
        '{"canid":854,"data":{"type":"Buffer","data":[91,20,6,255,206,255]},"ext":false}',
        "{'id': 854, 'data': ['0x5b', '0x14', '0x6', '0xff', '0xce', '0xff']}",
        "{ ts_sec: 1700000000, id: 854, data: <Buffer 5b 14 06 ff ce ff> }",
        "12:00:01 - [info] [debug:can] { canid: 854, dlc: 6, data: [ 91, 20, 6, 255, 206, 255 ] }",
        '{"status":"online"}\n' + json.dumps(WICAN_MESSAGE),
        "wican/ab12/can/rx " + json.dumps(WICAN_MESSAGE),
        json.dumps(WICAN_MESSAGE, indent=2),
        json.dumps(WICAN_MESSAGE["frame"], indent=2),
    ],
)
def test_a_json_like_record_is_read_in_any_letter_case(record, case):
    assert frames_in(case(f"{record}\n" * 2)) == [FRAME] * 2


@pytest.mark.parametrize("count", [3, 300])
def test_several_records_in_a_line_are_all_read(count):
    assert frames_in(json.dumps(WICAN_MESSAGE | {"frame": WICAN_MESSAGE["frame"] * count})) == [FRAME] * count
    assert frames_in(json.dumps(WICAN_MESSAGE["frame"] * count)) == [FRAME] * count


def test_the_numbers_of_json_are_decimal():
    assert frames_in('{"id":355,"data":[78,0,99,0]}') == [(355, bytes([78, 0, 99, 0]))]


def test_the_time_of_a_record_is_read():
    text = b'{"timestamp": 12.5, "id": 854, "data": [91, 20]}'
    assert [time for time, _ in Capture(io.BytesIO(text))] == [12.5]


@pytest.mark.parametrize(("last", "first"), [("356 5B 14", b"\x78\0\x99\0"), ("356 191 20", b"\x4e\0\x63\0")])
def test_the_last_line_can_decide_between_hex_and_decimal(last, first):
    assert frames_in("355 78 0 99 0\n" * 6000 + last)[0] == (0x355, first)


def test_a_first_byte_that_looks_like_a_length_is_kept_as_data():
    assert frames_in("355 3 0 64 0\n356 5B 14 6 FF CE FF") == [(0x355, b"\3\0\x64\0"), FRAME]


def test_a_log_that_could_be_hex_or_decimal_is_refused():
    with pytest.raises(
        BatteryBusError, match="hex or decimal, as in line 2, '355 78 0 99 0'; forms that work"
    ):
        frames_in("My log\n355 78 0 99 0\n")


def test_decoded_values_beside_an_id_are_no_frame():
    assert frames_in("ID: 0x356 DLC: 6 Data: 5B 14 06 FF CE FF\n0x356: 52 250 5") == [FRAME]


@pytest.mark.parametrize(
    ("text", "data"),
    [
        (r"ID=0x355 data=b'N\x00\n\\\'{'", b"N\0\n\\'{"),
        ("355 4E 2 64 0", b"\x4e\2\x64\0"),
        ("355 9 2 64 10", b"\x09\2\x64\x10"),
        ("355 D:0:64:0", b"\x0d\0\x64\0"),
        ("ID: 355 Buffer: 0 0 0 0 0 0 0 0 - NEW", bytes(8)),
    ],
)
def test_bytes_that_look_like_something_else_are_kept_as_data(text, data):
    assert frames_in(f"{text}\n356 5B 14 06 FF CE FF") == [(0x355, data), FRAME]


def test_times_of_day_are_read_as_seconds():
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
        r"ID: 0x356 data: b'\x14\x06N\x01",
        r"bus.send(can.Message(arbitration_id=0x356, data=b'[\x14\x06\xff'))",
        "TxHeader.StdId = 0x356;",
        "frame: 0x56 0x03 0x00 0x00 0x06 0x01 0x02 0x03 0x5B 0x14 0x06 0xFF 0xCE 0xFF 0x00 0x00",
        "def add(a, b):",
        "BITRATES = (125_000, 250_000)",
        "100 91 20 6 255 206 255 7\n101 91 20 6 255 206 255 7",
        "351;8;1,40E+15",
        "$ cansend can0 355#0000",
        "ID: 0x356 RTR: 1 DLC: 2 Data: 5B 14",
        "Get data from ID: 0x356\n-----\n5B 14 6 FF CE FF",
        "The frame with ID 0x356\n1. holds the voltage",
        "Frames with ID 0x356\n\n12",
        "- id: 0x356\n  data: [0x5B, 0x14, 0x06, 0xFF]",
        'rx {"id":854,"dlc":6,"rtr":true,"data":[91,20,6,255,206,255]}',
        'rx {"id":854,"dlc":6,"data":[91,20]}',
        'rx {"id":854,"data":[91,20,6,255',
        'rx {"id":854,"data":[5211,-250]}',
        'msg.payload = {"id": 854, "data": [91, 20, 6, 255]};',
        'send({"id": 854, "data": [91, 20, 6, 255]})',
        'frames = [\n    {"id": 0x356, "data": [0x5B, 0x14, 0x06, 0xFF]},\n]',
    ],
)
def test_text_that_only_resembles_a_frame_gives_none(text):
    assert frames_in(text) == []


def diagnostics_file(count, **json_options):
    """Return a diagnostics file with `count` frames. `json_options` are passed to `json.dumps`."""
    return json.dumps({"data": {"frames": ["(0.000000) can0 356#5B1406FFCEFF"] * count}}, **json_options)


@pytest.mark.parametrize("indent", [None, 2])
def test_a_diagnostics_file_is_read_up_to_far_more_than_a_download_holds(indent):
    assert len(frames_in(diagnostics_file(20_000, indent=indent))) == 20_000
    with pytest.raises(BatteryBusError, match="too large for a diagnostics file"):
        frames_in(diagnostics_file(60_000, indent=indent))


def test_records_on_one_line_may_be_larger_than_a_diagnostics_file():
    record = WICAN_MESSAGE["frame"][0] | {"note": "x" * 800}
    assert frames_in(json.dumps([record] * 3000)) == [FRAME] * 3000
