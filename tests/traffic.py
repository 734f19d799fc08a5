"""Literal CAN frames from the vendors' tables, and helpers that feed them to a decoder.

A round is the frames that a battery sends in one cycle, as a dict from the ID to the data, both in hex.
"""

from pathlib import Path

import pytest

from custom_components.battery_bus.batterybus import Settings
from custom_components.battery_bus.batterybus.buses.can.decoder import Decoder

CAPTURES = Path(__file__).parents[2] / "shared" / "captures"
needs_captures = pytest.mark.skipif(
    not CAPTURES.is_dir(), reason="the real captures are not beside the checkout"
)


def round_of(text):
    """Return the round for a text such as `355#37006300 35C#C000`."""
    return dict(word.split("#") for word in text.split())


def at_address(frames, address):
    """Return a round with the last hex digit of each ID replaced by a battery's address."""
    return {f"{can_id[:-1]}{address:X}": data for can_id, data in frames.items()}


def without(frames, *can_ids):
    """Return a round without the frames that have these IDs."""
    return {can_id: data for can_id, data in frames.items() if can_id not in can_ids}


# 53.2 V, 100 A, 120 A, 45.0 V; 55 %, 99 %; 50.00 V, -20.0 A, 21.5 °C; 4 modules
ENCAP = round_of("351#1402E803B004C201 355#37006300 356#881338FFD700 359#0000000004504E 35C#C000")
PYLONTECH_LV = ENCAP | round_of("35E#50594C4F4E202020")
# As above, with 50.0 V in 0.1 V, no discharge voltage and no marker
SOL_ARK = round_of(
    "351#1402E803B0040000 355#3700630000000000 356#F40138FFD7000000 359#0000000004000000"
    " 35C#C000000000000000 35E#41434D4520202020"
)
# 50.0 V, charging at 20.0 A
_DEYE_PACK = round_of("110#0000000000000031 150#F40138FF2602E803 200#200D120DFA00F000")
DEYE = (
    round_of(
        "35E#44593030311CFC08 351#1402E803B004C201 355#3700630000000000 356#881338FFD7000000 359#0000000000000000"
        " 35C#C000000000000000 361#200D120DFA00F000 363#F005F00500000000 364#0100000001000000"
    )
    | _DEYE_PACK
)
DEYE_IN_VICTRON_MODE = (
    round_of(
        "35F#001CF005FC084459 35A#0000000000000000 355#3700630000000000 356#8813C800D7000000 351#1402E803B004C201"
        " 35E#50594C4F4E1CFC08"
    )
    | _DEYE_PACK
)
# 400.0 V, -10.0 A, 25.0 °C, 55 %, 99 %; 8 modules of 15 cells, 384 V, 50 Ah
PYLONTECH_HV = round_of(
    "00004211#A00FCC74E2043763 00004221#E010B80B2A76A073 00004231#0D0DE40C07002A00"
    " 00004241#F604D80403001900 00004251#02D6000000000000 00004261#B4C3ECC202000500"
    " 00004271#EC04E20401000800 00004281#0000000000000000 00004291#0000000000000000"
)
PYLONTECH_HV_EQUIPMENT = round_of(
    "00007311#0100020101020304 00007321#7800080F80013200 00007331#50594C4F4E544543 00007341#4800000000000000"
)
# As above, in 2 strings of 8 modules
CEGASA = round_of(
    "00004210#A00FCC74E2043763 00004220#E010B80B2A76A073 00004240#F604D80403010702"
    " 00004250#0200000000000000 00004270#EC04E20401020801"
)
CEGASA_EQUIPMENT = round_of("00007320#1000080F000F6400")
# 51.2 V, 12.5 A of discharge, 64 %
NUVATION = round_of(
    "100#10270000 101#00C80000 102#D4300000 103#40 104#A08C0000 105#B20C0000 106#4E0C0000 107#800C0000"
    " 108#1900 109#FDFF 10A#0B00 10B#01 10C#00 10D#01 10E#50C30000 10F#32 110#A0860100 111#64 112#03"
)


def frame(can_id, data):
    """Convert an ID and data in hex to the product's frame. An ID of eight digits is a 29-bit ID."""
    extended_flag = 0x8000_0000 if len(can_id) == 8 else 0
    return int(can_id, 16) | extended_flag, bytes.fromhex(data)


def feed(decoder, frames, rounds=4):
    """Feed a round once a second, continuing the decoder's time. Return the known values by address."""
    for _ in range(rounds):
        now = decoder.survey.now + 1
        for can_id, data in frames.items():
            decoder.feed([frame(can_id, data)], now)
        decoder.review(now)
        for battery in decoder.batteries.values():
            battery.expire(now)
    return decoder.batteries.known_values()


def decoder_for(protocol="auto", **settings):
    """Return a new CAN decoder with these settings."""
    return Decoder(Settings(protocol=protocol, **settings))


def read(frames, protocol="auto", **settings):
    """Feed a few rounds to a new decoder. Return the first battery's values, or none if there is no battery."""
    batteries = feed(decoder_for(protocol, **settings), frames)
    return next(iter(batteries.values()), {})


def raised(values):
    """Return the keys of the alarms, protections and faults that are on."""
    return {
        key for key, value in values.items() if key.startswith(("alarm_", "protection_", "fault_")) and value
    }


def with_bit(data, byte, bit):
    """Return hex data with one bit set. `bit` counts up from the lowest bit of `byte`, and may exceed 7."""
    changed = bytearray.fromhex(data)
    changed[byte + bit // 8] |= 1 << bit % 8
    return changed.hex()


def assert_values(values, **expected):
    """Assert that `values` has the expected values. None expects a value that is missing or unknown."""
    assert {key: values.get(key) for key in expected} == expected
