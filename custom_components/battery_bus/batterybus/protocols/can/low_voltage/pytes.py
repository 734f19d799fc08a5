"""Pytes's own protocol, as its owners have worked it out. The maker publishes no document.

`only` gives a copy of a layout that applies only while the traffic shows a fact. Data that fails `only_if`
gives no values: `is_given` fails if the bytes are all 0xFF, and `is_filled` if they are all 0x00 or all 0xFF.
`lasting` values never expire.
"""

from dataclasses import dataclass
from operator import or_
from typing import Final

from ....tables.fields import (
    Absent,
    BitCount,
    Choice,
    bit,
    nonzero,
    numbered,
    printable,
    s16,
    text,
    u8,
    u16,
    u32,
)
from ....tables.flag_words import FlagWord
from ....tables.layout import Layout
from ....tables.protocol import CanProtocol
from ....tables.survey import Survey
from ....tables.traits import Trait
from ....vocabulary import Value
from ...unfilled import is_filled, is_given
from .basics import HOST_IDS, limits_layout
from .extensions import energy_counters_layout

_PYTES: Final = Trait("Pytes")
# These bits are no alarms. Healthy batteries set all but bit 13, which their console calls "full".
_STATES_IN_403: Final = (2, 10, 13, 14, 15, 23, 25)


@dataclass(frozen=True, slots=True, kw_only=True)
class _InEitherWord(Choice):
    """A field of 0x403. That frame has two 32-bit words with the same bits, and either may set a bit."""

    @property
    def mask(self) -> int:
        """The field's bits in both words."""
        in_first_word = ((1 << self.bits) - 1) << self.shift
        return in_first_word | (in_first_word << 32)

    def read(self, data: bytes) -> Value | Absent:
        """OR the two words together, and decode the field from the result."""
        first_word = data[:4]
        second_word = data[4:].ljust(4, b"\0")
        return Choice.read(self, bytes(map(or_, first_word, second_word)))


def _flag_in_403(key: str, shift: int, bits: int = 1) -> Choice:
    """Declare a flag of `bits` bits from bit `shift`. Any of them raises it, in either word of 0x403."""
    return _InEitherWord(key, 0, 4, shift=shift, bits=bits, meanings={0: False}, otherwise=True)


_LAYOUTS: Final = (
    limits_layout(0x400),
    Layout(
        0x401,
        u16("cell_voltage_max", at=0, scale=0.001),
        u16("cell_voltage_min", at=2, scale=0.001),
        u16("cell_voltage_max_location", at=4),
        u16("cell_voltage_min_location", at=6),
        only_if=is_filled,
    ),
    Layout(
        0x402,
        s16("cell_temperature_max", at=0, scale=0.1),
        s16("cell_temperature_min", at=2, scale=0.1),
        u16("cell_temperature_max_location", at=4),
        u16("cell_temperature_min_location", at=6),
        only_if=is_filled,
    ),
    Layout(
        0x403,
        _flag_in_403("protection_over_voltage", shift=0),
        _flag_in_403("alarm_over_voltage", shift=1),
        _flag_in_403("alarm_under_voltage", shift=3),
        _flag_in_403("protection_under_voltage", shift=4),
        _flag_in_403("protection_over_temperature", shift=8),
        _flag_in_403("alarm_over_temperature", shift=9),
        _flag_in_403("alarm_under_temperature", shift=11),
        _flag_in_403("protection_under_temperature", shift=12),
        _flag_in_403("protection_discharge_over_current", shift=17, bits=2),
        _flag_in_403("protection_charge_over_current", shift=19, bits=2),
        _flag_in_403("alarm_discharge_over_current", shift=21),
        _flag_in_403("alarm_charge_over_current", shift=22),
        _InEitherWord("status", 0, 4, shift=26, bits=2, meanings=numbered("idle", "charging", "discharging")),
        flag_words=(
            FlagWord("alarm_other", at=0, size=4, states=_STATES_IN_403),
            FlagWord("alarm_other", at=4, size=4, states=_STATES_IN_403),
        ),
        only_if=is_given,
    ),
    Layout(
        0x404,
        u16("state_of_charge", at=0),
        u16("state_of_health", at=2),
        u16("cycle_count", at=6),
        only_if=is_filled,
    ),
    Layout(
        0x405,
        s16("voltage", at=0, scale=0.01),
        s16("current", at=2, scale=0.1),
        s16("temperature", at=4, scale=0.1),
        only_if=is_filled,
    ),
    Layout(
        0x406,
        bit("fault_bms_internal", at=0, number=15),
        flag_words=(FlagWord("fault_other", at=0, size=4),),
        only_if=is_given,
    ),
    Layout(
        0x408,
        nonzero("charge_allowed", 0),
        nonzero("discharge_allowed", 1),
        nonzero("force_charge_requested", 2),
        BitCount("modules_blocking_charge", at=5),
        BitCount("modules_blocking_discharge", at=6),
        only_if=is_given,
    ),
    Layout(
        0x409,
        u32("capacity", at=0, scale=0.001),
        u32("remaining_capacity", at=4, scale=0.001),
        only_if=is_filled,
    ),
    Layout(0x40A, text("manufacturer"), lasting=True),
    Layout(
        0x40B, u8("modules_online", at=6), u8("modules_offline", at=7), only_if=lambda data: any(data[6:])
    ),
    Layout(0x40B, u8("module_count", at=6), only_if=lambda data: not any(data[7:])),
    Layout(0x40D, nonzero("balancing", 4, 2, bits=16), only_if=is_given),
    energy_counters_layout(0x41E, scale=0.1),
)


def _recognise(survey: Survey) -> bool:
    """Return whether the battery names itself in 0x40A, or has been sending Pytes's main frames.

    Those are the limits (0x400), the measurements (0x405) and the capacity (0x409).
    """
    if printable(survey.data(0x40A)).startswith("PYTES"):
        return True
    may_be_deye = survey.has_any(0x351, 0x110, 0x150)  # Deye's packs use 0x400 to 0x40F too
    return not may_be_deye and survey.has_all(0x400, 0x405, 0x409) and survey.has_settled([0x405])


def _traits(survey: Survey) -> set[Trait]:
    """Return the trait that enables all the layouts, or nothing if the battery may be of another make.

    It is enough that some of Pytes's IDs keep arriving without 0x351 and 0x356, which other makes send.
    """
    has_only_pytes_ids = survey.has_settled(range(0x400, 0x40A)) and not survey.has_any(0x351, 0x356)
    if has_only_pytes_ids or _recognise(survey):
        return {_PYTES}
    return set()


PROTOCOL: Final = CanProtocol(
    id="pytes",
    name="Pytes",
    layouts=tuple(layout.only(_PYTES) for layout in _LAYOUTS),
    recognise=_recognise,
    traits=_traits,
    usual=frozenset({_PYTES}),
    host_ids=HOST_IDS,
    simulated=(*range(0x400, 0x407), *range(0x408, 0x40C)),
    sample={"manufacturer": "PYTES", "modules_online": 4},
)
