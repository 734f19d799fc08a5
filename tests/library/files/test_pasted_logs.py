"""Logs as people paste them into bug reports give the same values as the clean recording."""

import io
import json
import re

import pytest

from custom_components.battery_bus.batterybus import Capture
from custom_components.battery_bus.batterybus.cli import main
from custom_components.battery_bus.batterybus.framing import print_exchanges
from tests.library.protocols.serial.wire import (
    PACE,
    PYLONTECH,
    SAMPLES,
    SERIAL_CAPTURES,
    on_wire,
    read_capture,
    reader_of,
)
from tests.traffic import CAPTURES, needs_captures

ESPHOME = "[15:32:36.085][D][uart_debug:114]: "
OTHER_LINE = "[15:32:36.090][D][sensor:094]: 'Uptime': Sending state 1234.00000 s with 0 decimals of accuracy"


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def esphome_string(data):
    """Return the bytes as ESPHome's `log_string` prints them."""
    named = {13: "\\r", 10: "\\n", 34: '\\"', 39: "\\'", 92: "\\\\"}
    characters = (named.get(byte, chr(byte) if 32 <= byte < 127 else f"\\x{byte:02X}") for byte in data)
    return f'"{"".join(characters)}"'


def esphome(write, size, between=()):
    """Return a form that logs each message in pieces of `size` bytes, with other lines between them."""

    def form(data, arrows):
        return [
            line for piece in pieces(data, size) for line in (f"{ESPHOME}{arrows} {write(piece)}", *between)
        ]

    return form


# Each form gives the lines for one message. `arrows` is ESPHome's mark of its direction.
FORMS = {
    "unbroken hex": lambda data, _: [data.hex()],
    "unbroken hex in quotes": lambda data, _: [f'DEBUG:bms:raw data: "{data.hex()}"'],
    "spaces": lambda data, _: [data.hex(" ").upper()],
    "colons": lambda data, _: [f"RX {data.hex(':')}"],
    "dots, with the length": lambda data, _: [f"[V][bms:045]: Data: {data.hex('.').upper()} ({len(data)})"],
    "a C array": lambda data, _: ["{" + ", ".join(f"0x{byte:02X}" for byte in data) + "},"],
    "Python bytes": lambda data, _: [f"2026-01-02 10:11:12,345 DEBUG got {data!r}"],
    "JSON lines": lambda data, _: [json.dumps({"time": 1767348672, "raw": data.hex()})],
    "wrapped at 16 bytes": lambda data, _: [piece.hex(" ") for piece in pieces(data, 16)],
    "ESPHome, hex": esphome(lambda piece: piece.hex(":").upper(), 150),
    "ESPHome, hex in short pieces": esphome(lambda piece: piece.hex(":").upper(), 17),
    "ESPHome, text": esphome(esphome_string, 150),
    "ESPHome, text in short pieces": esphome(esphome_string, 17),
    "ESPHome, among other lines": esphome(lambda piece: piece.hex(":").upper(), 64, [OTHER_LINE]),
}
MARKDOWN = {
    "quote": lambda text: re.sub("(?m)^", "> ", text),
    "nested quote": lambda text: re.sub("(?m)^", "> > ", text),
    "quote without a space": lambda text: re.sub("(?m)^", ">", text),
    "code block": lambda text: f"```text\n{text}\n```",
    "quoted code block": lambda text: re.sub("(?m)^", "> ", f"```\n{text}\n```"),
    "backticks on each line": lambda text: re.sub("(?m)^(.+)$", r"`\1`", text),
}
REAL = sorted(path.stem for path in SERIAL_CAPTURES.glob("*.txt"))
EXCHANGES = [*SAMPLES, *(pytest.param(name, marks=needs_captures) for name in REAL)]


def exchanges_of(name):
    return SAMPLES.get(name) or read_capture(name)


def values_in(text):
    """Return the values of each pack that `Capture` finds in the text."""
    capture = Capture(io.BytesIO(text.encode()))
    return reader_of(capture.exchanges or ()).batteries.known_values()


@pytest.fixture
def decode(tmp_path, capsys):
    """Return a function that runs `decode --json` on a text, and returns its code, output and errors."""

    def run(text):
        path = tmp_path / "paste.txt"
        path.write_text(text + "\n")
        code = main(["decode", "--json", str(path)])
        return code, *capsys.readouterr()

    return run


@pytest.mark.parametrize("name", EXCHANGES)
def test_each_form_of_a_serial_log(name):
    exchanges = exchanges_of(name)
    messages = []
    for exchange in exchanges:
        if "console" in name:
            messages.append((on_wire(exchange), "<<<"))
        else:
            messages += [(exchange.request, ">>>"), (exchange.reply, "<<<")]
    expected = reader_of(exchanges).batteries.known_values()
    for form, write in FORMS.items():
        lines = [line for data, arrows in messages if data for line in write(data, arrows)]
        if max(map(len, lines)) < 8000:  # a longer line is refused, which a large stack's console would give
            assert values_in("\n".join(lines)) == expected, form


@pytest.mark.parametrize(
    "form",
    [
        "{}\\r",
        "{}\\r\\n",
        "Received: {}",
        "[10:11:12][V][pace:101]: Response '{}'",
        '{{"topic": "bms/raw", "payload": "{}\\r"}}',
    ],
)
@pytest.mark.parametrize("exchange", [PYLONTECH, PACE], ids=["pylontech", "pace"])
def test_a_lone_reply_as_text(form, exchange):
    text = form.format(exchange.reply.decode().strip())
    assert values_in(text) == reader_of([exchange]).batteries.known_values() != {}


@pytest.mark.parametrize("prefix", ["", ESPHOME, "2026-01-02 10:11:12 DEBUG RX: "])
def test_a_text_frame_that_is_cut_at_any_place(prefix):
    reply = PACE.reply.decode().strip()
    expected = reader_of([PACE]).batteries.known_values()
    for at in range(2, len(reply)):
        assert values_in(f"{prefix}{reply[:at]}\n{prefix}{reply[at:]}") == expected, at


def test_frames_after_a_long_start_up_log():
    text = "\n".join([*[OTHER_LINE] * 200, PACE.reply.hex()])
    assert values_in(text)["1"]["current"] == -12.5


@pytest.mark.parametrize("markdown", MARKDOWN)
@pytest.mark.parametrize("name", SAMPLES)
def test_markdown_around_a_transcript(decode, name, markdown):
    text = "\n".join(print_exchanges(SAMPLES[name]))
    assert decode(MARKDOWN[markdown](text)) == decode(text)
    assert decode(text)[0] == 0


@pytest.mark.parametrize("markdown", MARKDOWN)
@pytest.mark.parametrize(
    "form", ["(1.0) can0 {}#{}", "  can0  {}   [8]  {spaced}", "t{}8{}", "ID: 0x{} Data: {spaced}"]
)
def test_markdown_around_can_lines(decode, form, markdown):
    frames = {"351": "1402740E740ECC01", "355": "1A00640000000000", "356": "4E13020304010000"}
    frames |= {"359": "000000000A504E00", "35C": "C000000000000000", "35E": "50594C4F4E202020"}
    lines = [form.format(id_, data, spaced=bytes.fromhex(data).hex(" ")) for id_, data in frames.items()]
    text = "\n".join(lines * 3)
    assert decode(MARKDOWN[markdown](text)) == decode(text)
    assert json.loads(decode(text)[1])["batteries"]["0"]["voltage"] == 49.42


def test_a_damaged_frame_is_skipped_with_a_note(decode):
    damaged = PACE.reply.replace(b"FB1E", b"0B1E")
    code, out, err = decode("\n".join(data.hex() for data in (*PACE, PACE.request, damaged)))
    assert (code, json.loads(out)["batteries"]["1"]["current"]) == (0, -12.5)
    assert "skipped 1 reply" in err


def test_a_log_of_damaged_frames_gets_no_advice_about_can(decode):
    code, _, err = decode(PACE.reply.replace(b"FB1E", b"0B1E").hex())
    assert code == 1
    assert "CAN" not in err


@needs_captures
@pytest.mark.parametrize("name", ["daly-a5-14s", "jbd-sp04s034", "tian-basen-280ah", "daly-d2-blue-16s"])
def test_frames_of_an_unknown_serial_protocol_get_no_advice_about_can(decode, name):
    code, _, err = decode((CAPTURES / "more" / "serial" / f"{name}.txt").read_text())
    assert code == 1
    assert "serial port" in err
    assert "forms that work" not in err
