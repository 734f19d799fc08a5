"""The frames that every low-voltage dialect shares, from the Sol-Ark and ENCAP documents.

`when` names a fact about the traffic that must hold for a layout to apply. Data that fails `only_if` gives no
values: `is_given` fails if the bytes are all 0xFF, and `is_filled` if they are all 0x00 or all 0xFF. Data
that matches `ignore` is skipped, and the earlier values stay. It is read after all once nothing else has come
for `debounce` seconds. `lasting` values never expire.
"""

from functools import partial
from typing import Final

from ....tables.fields import Field, Text, bit, s16, u8, u16
from ....tables.flag_words import FlagWord
from ....tables.layout import Layout
from ....tables.protocol import CanProtocol, Heartbeat
from ....vocabulary import Value
from ...unfilled import EMPTY, is_filled, is_given
from . import evidence, signatures
from .variants import PLAIN, POSITIVE_CHARGES
from .voltage_scale import CENTIVOLTS, DECIVOLTS, MODULE_VOLTAGE

# Some senders give a limit as a negative number, and fill one they lack with 0xFF.
current_limit = partial(s16, scale=0.1, magnitude=True, unknown=(-1,))


class _MakerName(Text):
    """The name in 0x35E, without the version bytes that may follow it."""

    def read(self, data: bytes) -> Value:
        """Return the name, or None if there is none."""
        return signatures.decode_name(data) or None


def limits_layout(can_id: int) -> Layout:
    """Return the layout of the voltage and current limits, which most dialects send in 0x351."""
    return Layout(
        can_id,
        u16("charge_voltage_limit", at=0, scale=0.1),
        current_limit("charge_current_limit", at=2),
        current_limit("discharge_current_limit", at=4),
        u16("discharge_voltage_limit", at=6, scale=0.1),
        # A BMS sends zeros here while it restarts. Zeros that last mean that the inverter must stop.
        ignore=lambda data: not any(data),
        debounce=30,
    )


FLAG_WORDS: Final = (
    FlagWord("protection_other", at=0, size=2),
    FlagWord("alarm_other", at=2, size=2),
)


def flags_layout(system_alarm: str, *extras: Field, words: tuple[FlagWord, ...] = FLAG_WORDS) -> Layout:
    """Return the layout of 0x359, which holds the protections, the warnings and the number of modules.

    `system_alarm` is the key for bit 3 of byte 3, on which the documents differ. `extras` are the further
    bits of one dialect. `words` are the bytes in which a set bit without a field raises a general flag.
    """
    return Layout(
        0x359,
        bit("protection_over_voltage", at=0, number=1),
        bit("protection_under_voltage", at=0, number=2),
        bit("protection_over_temperature", at=0, number=3),
        bit("protection_under_temperature", at=0, number=4),
        bit("protection_discharge_over_current", at=0, number=7),
        bit("protection_charge_over_current", at=1, number=0),
        bit("protection_system_error", at=1, number=3),
        bit("alarm_over_voltage", at=2, number=1),
        bit("alarm_under_voltage", at=2, number=2),
        bit("alarm_over_temperature", at=2, number=3),
        bit("alarm_under_temperature", at=2, number=4),
        bit("alarm_discharge_over_current", at=2, number=7),
        bit("alarm_charge_over_current", at=3, number=0),
        bit(system_alarm, at=3, number=3),
        *extras,
        u8("module_count", at=4),
        flag_words=words,
        when=PLAIN,
        only_if=is_given,
    )


MEASUREMENTS: Final = (
    limits_layout(0x351),
    Layout(
        0x355,
        u16("state_of_charge", at=0),
        u16("state_of_health", at=2),
        only_if=lambda data: data[:4] != bytes(4),
    ),
    # A BMS that is starting sends zeros above. They are a real 0 % only if the voltage agrees.
    Layout(0x355, u16("state_of_charge", at=0), when=EMPTY),
    Layout(0x356, s16("module_voltage_mean", at=0, scale=0.01), when=MODULE_VOLTAGE, only_if=is_filled),
    Layout(0x356, s16("voltage", at=0, scale=0.01), when=CENTIVOLTS, only_if=is_filled),
    Layout(0x356, s16("voltage", at=0, scale=0.1), when=DECIVOLTS, only_if=is_filled),
    Layout(0x356, s16("current", at=2, scale=0.1), when=POSITIVE_CHARGES, only_if=is_filled),
    Layout(0x356, s16("temperature", at=4, scale=0.1), only_if=is_filled),
    Layout(
        0x35C,
        bit("charge_allowed", at=0, number=7),
        bit("discharge_allowed", at=0, number=6),
        bit("full_charge_requested", at=0, number=3),
        only_if=is_given,
    ),
)
# Sol-Ark's and Luxpower's documents number the two bits the other way round.
REQUESTS: Final = Layout(
    0x35C,
    bit("force_charge_1_requested", at=0, number=5),
    bit("force_charge_2_requested", at=0, number=4),
    only_if=is_given,
)
REQUESTS_REVERSED: Final = Layout(
    0x35C,
    bit("force_charge_1_requested", at=0, number=4),
    bit("force_charge_2_requested", at=0, number=5),
    only_if=is_given,
)
NAME: Final = Layout(0x35E, _MakerName("manufacturer", 0, 8), lasting=True)

HOST_IDS: Final = frozenset({0x301, 0x305, 0x306, 0x307})
"""The IDs that inverters send. A Growatt sends 0x301 whichever dialect its battery speaks."""

# Declares a low-voltage protocol, with the defaults that all the dialects share.
low_voltage = partial(
    CanProtocol,
    learn=evidence.learn,
    usual=frozenset({CENTIVOLTS, PLAIN, POSITIVE_CHARGES}),
    settings=("voltage_scale",),
    heartbeats=(Heartbeat((0x305, bytes(8))),),
    host_ids=HOST_IDS,
    simulated=(0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E),
)
