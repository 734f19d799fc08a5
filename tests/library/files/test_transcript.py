"""Serial exchanges as text: those that an owner pastes, and those that diagnostics show without secrets."""

import re

import pytest

from custom_components.battery_bus.batterybus.files.pasted_serial import is_serial_log, read_exchanges
from custom_components.battery_bus.batterybus.framing import print_exchanges
from custom_components.battery_bus.batterybus.framing.base import Exchange
from tests.traffic import assert_values, needs_captures

from ..protocols.serial.wire import (
    CELLS,
    PACE,
    POWER,
    PYLONTECH,
    SERIAL_CAPTURES,
    ascii_exchange,
    console_exchange,
    exchanges_in,
    jk_exchange,
    jk_status,
    on_wire,
    read_capture,
    reader_of,
)

SECRET = b"PPTAH02123456789"
INFO = f"""
Device address      : 1
Manufacturer        : Pylon
Board version       : PHANTOMSAV10R03
Barcode             : {SECRET.decode()}
Specification       : 48V/50AH
"""
# Recordings that hold `SECRET` as a serial number or a password.
WITH_SECRETS = {
    "pylontech": [PYLONTECH, ascii_exchange("20024693", "02", f"02{SECRET.hex()}")],
    "pylontech system": [
        ascii_exchange("20024660", "", (b"Force_L1".ljust(30) + b"\1\3\1" + SECRET).hex()),
        PYLONTECH,
    ],
    "pace": [PACE, ascii_exchange("250146C2", "", SECRET.ljust(40).hex())],
    "pace, late": [PACE, ascii_exchange("250146C1", "", SECRET.ljust(20).hex())],
    "jk": [
        jk_status(),
        jk_exchange(3, (6, "16s", b"JK_PB2A16S20P"), *((at, "16s", SECRET) for at in range(46, 150, 16))),
    ],
    "console": [POWER, console_exchange("info 1", INFO)],
}


def public_values(reader):
    """Return the values of each pack, without its serial number."""
    return {
        address: {key: value for key, value in values.items() if key != "serial_number"}
        for address, values in reader.batteries.known_values().items()
    }


def assert_only_secrets_are_redacted(exchanges):
    """Assert that the redacted exchanges lack the secret, and that their transcript gives all other values."""
    reader = reader_of(exchanges)
    redacted = reader.redacted_exchanges()
    for _, reply in redacted:
        assert SECRET[8:] not in reply
        assert SECRET[8:].hex().upper().encode() not in reply
    replayed = reader_of(read_exchanges(print_exchanges(redacted)))
    assert public_values(replayed) == public_values(reader)


@pytest.mark.parametrize("name", WITH_SECRETS)
def test_redaction_removes_the_secrets_and_nothing_else(name):
    assert_only_secrets_are_redacted(WITH_SECRETS[name])


@needs_captures
@pytest.mark.parametrize("name", sorted(path.stem for path in SERIAL_CAPTURES.glob("*.txt")))
def test_redaction_of_real_exchanges(name):
    """The captures have placeholders for their secrets, so the test puts a secret back in each."""
    placeholder = re.compile(rb"(?<!version       : )\bX{9,}|<REDACTED>")
    exchanges = [Exchange(request, placeholder.sub(SECRET, reply)) for request, reply in read_capture(name)]
    assert_only_secrets_are_redacted(exchanges_in(*map(on_wire, exchanges)) or exchanges)


# Each function turns a console's command and the text of its reply into one form of paste.
PASTES = {
    "with its prompt": lambda command, text: f"pylon>{command}\n{text}\n$$\npylon>",
    "with its command": lambda command, text: f"{command}\n{text}\n",
    "alone": lambda _, text: f"{text}\n",
    "squeezed": lambda _, text: re.sub(" +", " ", text) + "\n",
    "from a web page": lambda _, text: text.replace(" ", "\xa0") + "\n",
    "in colour": lambda _, text: re.sub("(?m)^", "\x1b[32m", text) + "\x1b[0m\n",
    "with tabs": lambda _, text: re.sub("  +", "\t", text) + "\n",
    "indented, in a post": lambda _, text: "Here is mine:\n```\n" + re.sub("(?m)^", "    ", text) + "\n```\n",
    "from a serial monitor": lambda _, text: re.sub("(?m)^", "17:51:33.365 -> ", text) + "\n",
    "from a log": lambda _, text: re.sub("(?m)^", "2025-12-04 23:32:36.723 DEBUG (Main) [a.b] ", text) + "\n",
    "padded with NULs": lambda _, text: text.replace("\n", "\0\n") + "\n",
    "with the wire's line ends": lambda command, text: f"{command}\n{text}\n".replace("\n", "\r\r\n"),
}


@pytest.mark.parametrize("form", PASTES)
def test_a_consoles_output_is_read_in_each_form_of_paste(form):
    paste = PASTES[form]
    text = ""
    for command, reply in (POWER, CELLS):
        text += paste(command.decode(), reply.decode().replace("\r", ""))
    assert is_serial_log(text.splitlines())
    packs = reader_of(read_exchanges(text.splitlines())).batteries.known_values()
    assert [values["current"] for values in packs.values()] == [-12.5, -1.3, 0.87]
    assert_values(
        packs["1"], cell_voltage_15=3.307, cell_balancing_14=False, cell_balancing_15=True, problem=False
    )


def test_an_unknown_word_is_an_alarm():
    reply = POWER.reply.replace(b"Charge   Normal", b"Charge   OV    ")
    packs = reader_of([Exchange(b"pwr", reply)]).batteries.known_values()
    assert [values["alarm_voltage"] for values in packs.values()] == [False, False, True]
