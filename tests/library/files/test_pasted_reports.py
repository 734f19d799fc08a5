"""Logs in the forms that real bug reports have, built from the real captures."""

import json
import re

import pytest

from custom_components.battery_bus.batterybus.cli import main
from tests.library.files.test_pasted_logs import ESPHOME, esphome_string, pieces
from tests.library.protocols.serial.wire import SERIAL_CAPTURES, on_wire, read_capture
from tests.traffic import needs_captures

pytestmark = needs_captures

CAN_FRAMES = {"351": "1402740E740ECC01", "355": "1A00640000000000", "356": "4E13020304010000"}
CAN_FRAMES |= {"359": "000000000A504E00", "35C": "C000000000000000", "35E": "50594C4F4E202020"}


@pytest.fixture
def decode(tmp_path, capsys):
    """Return a function that gives the batteries in some lines, and fails if they are refused."""

    def run(lines):
        path = tmp_path / "paste.txt"
        path.write_text("\n".join(lines) + "\n")
        code = main(["decode", "--json", str(path)])
        out, err = capsys.readouterr()
        assert code == 0, err
        return json.loads(out)["batteries"]

    return run


def transcript(name):
    return (SERIAL_CAPTURES / f"{name}.txt").read_text().splitlines()


def messages(name):
    return [message for exchange in read_capture(name) for message in exchange if message]


def console(command):
    exchanges = read_capture("console-us5000-us2000-mixed")
    return on_wire(next(exchange for exchange in exchanges if exchange.request == command))


def sent(command):
    return [f'{ESPHOME}>>> "{command}\\n"']


def received(data):
    """Return the lines of ESPHome's uart_debug, which cuts at each line feed and at 150 bytes."""
    lines = re.findall(rb"[^\n]*\n|[^\n]+", data)
    return [f"{ESPHOME}<<< {esphome_string(piece)}" for line in lines for piece in pieces(line, 150)]


def test_an_unanswered_command_does_not_take_the_next_packs_cells(decode):
    power = [*sent("pwr"), *received(console(b"pwr"))]
    second = [*sent("bat 2"), *received(console(b"bat 2"))]
    cells = {
        address: values["cell_voltage_1"]
        for address, values in decode([*power, *sent("bat 1"), *second]).items()
        if "cell_voltage_1" in values
    }
    assert cells == {"2": 3.329}


@pytest.mark.parametrize(
    "other_line",
    ["The battery sits at ~53V all day:", f"{ESPHOME}>>> 01:03:00:B8:00:01:04:2F"],
    ids=["prose with a tilde", "the same ESP asks a Modbus inverter"],
)
def test_a_can_log_with_one_other_line_is_still_a_can_log(decode, other_line):
    lines = [f"[12:00:00][D][can:012]: id=0x{id_} data={data}" for id_, data in CAN_FRAMES.items()]
    assert decode(lines)["0"]["voltage"] == 49.42
    assert decode([other_line, *lines])["0"]["voltage"] == 49.42


def test_requests_in_hex_and_replies_as_text_keep_the_alarms(decode):
    name = "pace-jakiper-1812"
    lines = [line for ask, reply in read_capture(name) for line in (ask.hex(" "), reply.decode().strip())]
    assert decode(lines) == decode(transcript(name))


@pytest.mark.parametrize("form", ["ESPHome", "one string", "one line without quotes"])
def test_a_console_table_with_its_line_ends_written_out(decode, form):
    """An excerpt ends with the table, and programs that read up to the end mark do not log it."""
    whole = console(b"pwr")
    table = whole[: whole.index(b"\r$$")]
    lines = {
        "ESPHome": [*sent("pwr"), *received(table)],
        "one string": [json.dumps(table.decode())],
        "one line without quotes": [json.dumps(whole.decode()).strip('"')],
    }[form]
    assert decode(lines) == decode(received(whole))


def test_esphome_logging_both_hex_and_text(decode):
    """A frame of over 150 bytes is cut, and each form alone is read."""
    name = "pylontech-us2000-x3"
    parts = [piece for message in messages(name) for piece in pieces(message, 150)]
    as_hex = [f"{ESPHOME}<<< {piece.hex(':').upper()}" for piece in parts]
    as_text = [f"{ESPHOME}<<< {esphome_string(piece)}" for piece in parts]
    expected = decode(transcript(name))
    assert decode(as_hex) == decode(as_text) == expected
    assert decode([line for pair in zip(as_hex, as_text, strict=True) for line in pair]) == expected


def printable(data):
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in data)


def rows(data):
    return [(16 * number, row) for number, row in enumerate(pieces(data, 16))]


FORMS = {
    "C array over lines": lambda data: [" ".join(f"0x{b:02X}," for b in row) for row in pieces(data, 12)],
    "colons over lines": lambda data: pieces(data.hex(":"), 78),
    "hexdump -C": lambda data: [
        f"{at:08x}  {row[:8].hex(' '):23}  {row[8:].hex(' '):23}  |{printable(row)}|"
        for at, row in rows(data)
    ],
    "xxd": lambda data: [f"{at:08x}: {row.hex(' ', -2):39}  {printable(row)}" for at, row in rows(data)],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_dump_of_a_real_exchange(decode, form):
    name = "pylontech-us2000-x3"
    lines = [line for message in messages(name) for line in FORMS[form](message)]
    assert decode(lines) == decode(transcript(name))


def test_an_eg4_ll_in_the_debug_log_of_pymodbus(decode):
    """Its bytes have no leading zeros, as in `0x2 0x3 0x4e`."""
    name = "../more/serial/eg4-ll-48v"
    lines = ["DEBUG:pymodbus.logging:RECV: " + " ".join(map(hex, message)) for message in messages(name)]
    assert decode(lines) == decode(transcript(name))


def test_a_lone_jk_frame(decode):
    """Without its request and its acknowledgement, the frame has no address."""
    name = "jk-pb-discharging"
    (expected,) = decode(transcript(name)).values()
    (values,) = decode([read_capture(name)[0].reply.hex(" ")]).values()
    assert values["voltage"] == expected["voltage"]
