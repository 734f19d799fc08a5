"""The table that the Pylontech and Victron protocols share, and the traits that select its layouts.

Beside the basic frames it has SMA's and Victron's frames and several makers' extra fields. A battery that
calls itself Pylontech may send any of them, and several IDs have two meanings.

A trait is a fact about the traffic, such as "0x370 is a name". The survey holds the latest frame of each ID,
and its `decisions` are conclusions that are remembered. A plain battery is any but a Deye. The marker is the
letters "PN" that Pylontech puts in 0x359.

A layout with `when` applies only while that trait holds. `only` returns a copy of a layout with such a trait.
Data that fails `only_if` gives no values: `is_given` fails if the bytes are all 0xFF, and `is_filled` if they
are all 0x00 or all 0xFF. `lasting` values never expire.
"""

from collections.abc import Iterator
from typing import Final

from ....tables.fields import (
    ABSENT,
    Choice,
    Version,
    bit,
    bits,
    printable,
    read_word,
    s16,
    text,
    u8,
    u16,
    u32,
)
from ....tables.flag_words import FlagWord
from ....tables.layout import Layout
from ....tables.survey import Survey
from ....tables.traits import Trait
from ...unfilled import is_filled, is_given
from . import capacity, cell_extremes, deye_tables, dyness, evidence, signatures, variants
from .basics import MEASUREMENTS, NAME, REQUESTS, REQUESTS_REVERSED, flags_layout
from .cell_extremes import CELLS_IN_370
from .variants import PLAIN, POSITIVE_CHARGES, Variant
from .voltage_scale import CENTIVOLTS

LUXPOWER: Final = Trait("Luxpower")
NOT_LUXPOWER: Final = Trait("not Luxpower")
USUAL_REQUESTS: Final = Trait("bit 5 of 0x35C is request 1")
UNMARKED: Final = Trait("0x359 has no marker")
DISCOVER: Final = Trait("Discover")
NAME_IN_370: Final = Trait("0x370 is a name")
FIRMWARE_IN_35F: Final = Trait("0x35F holds the firmware")
COARSE_COUNTERS: Final = Trait("0x378 is in 0.1 kWh")
FINE_COUNTERS: Final = Trait("0x378 is in 0.01 kWh")
_SENDING: Final = Trait("the battery is sending")

_NAME_TIMEOUT: Final = 12.0  # seconds to wait for a name, as some batteries send it only every 10 s
_PROTECTIONS: Final = (
    "protection_general",
    "protection_over_voltage",
    "protection_under_voltage",
    "protection_over_temperature",
    "protection_under_temperature",
    "protection_charge_over_temperature",
    "protection_charge_under_temperature",
    "protection_discharge_over_current",
    "protection_charge_over_current",
    "protection_contactor",
    "protection_short_circuit",
    "protection_bms_internal",
    "protection_cell_imbalance",
)
_WARNINGS: Final = (
    "alarm_general",
    "alarm_over_voltage",
    "alarm_under_voltage",
    "alarm_over_temperature",
    "alarm_under_temperature",
    "alarm_charge_over_temperature",
    "alarm_charge_under_temperature",
    "alarm_discharge_over_current",
    "alarm_charge_over_current",
    "alarm_contactor",
    "alarm_short_circuit",
    "alarm_bms_internal",
    "alarm_cell_imbalance",
)
# This bit of the warnings is Seplos's `fault_cell`. Beside Pylontech's marker, it is an unnamed warning.
_CELL_FAILURE: Final = 12
_WORDS_OF_359: Final = (
    FlagWord("protection_other", at=0, size=2),
    FlagWord("alarm_other", at=2, size=2, states=(_CELL_FAILURE,)),
    FlagWord("alarm_other", at=2, size=2, only_if=signatures.has_marker),
)
_GENERATOR_REQUEST: Final = (30, 31)  # SMA's bits that ask for a generator, which is no alarm
_WORDS_OF_35A: Final = (
    FlagWord("protection_other", at=0, size=4, in_pairs=True, states=_GENERATOR_REQUEST),
    FlagWord("alarm_other", at=4, size=4, in_pairs=True, states=_GENERATOR_REQUEST),
)
_EVENTS: Final = (
    "recalibration_started",
    "recalibration_stopped",
    "power_limiting_started",
    "power_limiting_stopped",
    "shutdown_announced",
)


def _two_bit_flags(at: int, keys: tuple[str, ...]) -> Iterator[Choice]:
    """Declare one flag of 0x35A for each key, four to a byte, starting at byte `at`.

    The code 1 means raised, 2 clear and 3 not available. The code 0 leaves the flag unknown. A frame of
    zeros still counts as a report of no problem, because some makers send that when all is well.
    """
    for number, key in enumerate(keys):
        byte, pair = divmod(number, 4)
        meanings = {0: None, 1: True, 2: False}
        yield Choice(key, at + byte, shift=2 * pair, bits=2, meanings=meanings, otherwise=ABSENT)


def _repeats_charge(data: bytes) -> bool:
    """Return whether bytes 4 and 5 of 0x355, in 0.01 %, are within 1 % of the charge in bytes 0 and 1."""
    return abs(read_word(data, at=4) - 100 * read_word(data, at=0)) <= 100


def _holds_fine_charge(data: bytes) -> bool:
    """Return whether bytes 4 and 5 of 0x355 are the state of charge in 0.01 %.

    Other batteries send zeros there, or cell voltages, or follow them with ampere-hours in bytes 6 and 7.
    """
    return 0 < read_word(data, at=4) <= 10000 and _repeats_charge(data) and not any(data[6:])


def _holds_cell_voltages(data: bytes) -> bool:
    """Return whether bytes 4 to 7 of 0x355 are Luxpower's highest and lowest cell voltage, in mV."""
    if len(data) != 8 or not 1500 <= read_word(data, at=4) <= 4500:
        return False
    lowest = read_word(data, at=6)
    if _repeats_charge(data):
        # These may be a fine state of charge and Sofar's remaining ampere-hours, which are a small number.
        return 1500 <= lowest <= 4500
    return lowest <= 4500  # there is no lower bound, as the cell may be dead


def _has_eight_filled_bytes(data: bytes) -> bool:
    """Return whether a frame is filled and of full length. Discover sends other data in shorter frames."""
    return len(data) == 8 and is_filled(data)


def _has_no_module_offline(data: bytes) -> bool:
    """Return whether 0x372 counts no module as offline, so that its online count is the module count."""
    return _has_eight_filled_bytes(data) and not read_word(data, at=6)


def _is_only_text(data: bytes) -> bool:
    """Return whether the data has nothing but printable text, padded with zeros."""
    return printable(data).encode() == data.rstrip(b"\0")


def energy_counters_layout(can_id: int, scale: float, when: Trait | None = None) -> Layout:
    """Return the layout of the lifetime energy counters, which applies while the trait `when` holds.

    `scale` is the kWh in one step. A zero is read as unknown: a BMS that is starting sends zeros, which would
    otherwise count as a reset and make the next reading look like a spike.
    """
    return Layout(
        can_id,
        u32("lifetime_energy_charged", at=0, scale=scale, unknown=(0,)),
        u32("lifetime_energy_discharged", at=4, scale=scale, unknown=(0,)),
        when=when,
    )


LAYOUTS: Final = (
    Layout(0x355, u16("state_of_charge", at=4, scale=0.01), only_if=_holds_fine_charge),
    *MEASUREMENTS,
    REQUESTS.only(USUAL_REQUESTS),
    REQUESTS_REVERSED.only(LUXPOWER),
    flags_layout("alarm_internal_communication", words=_WORDS_OF_359),
    NAME,
    *capacity.IN_379.layouts(),
    Layout(
        0x35A,
        *_two_bit_flags(at=0, keys=_PROTECTIONS),
        *_two_bit_flags(at=4, keys=_WARNINGS),
        flag_words=_WORDS_OF_35A,
        when=PLAIN,
    ),
    Layout(0x35B, *bits(0, *_EVENTS), only_if=lambda data: not data.startswith(b"\xff")),
    Layout(0x35F, Version("firmware_version", at=2, size=2), when=FIRMWARE_IN_35F, lasting=True),
    *capacity.IN_35F.layouts(),
    Layout(
        0x360,
        Choice("force_charge_requested", at=0, meanings={0: False, 0xFF: True}),
        only_if=lambda data: data != b"\xff" * 8,
    ),
    *cell_extremes.LAYOUTS,
    Layout(0x370, text("product_name_1"), when=NAME_IN_370, lasting=True),
    Layout(0x371, text("product_name_2"), when=NAME_IN_370, lasting=True),
    Layout(
        0x372,
        u16("modules_online", at=0),
        u16("modules_blocking_charge", at=2),
        u16("modules_blocking_discharge", at=4),
        u16("modules_offline", at=6),
        only_if=_has_eight_filled_bytes,
    ),
    Layout(0x372, u16("module_count", at=0), only_if=_has_no_module_offline),
    Layout(
        0x373,
        u16("cell_voltage_min", at=0, scale=0.001),
        u16("cell_voltage_max", at=2, scale=0.001),
        u16("cell_temperature_min", at=4, offset=-273),
        u16("cell_temperature_max", at=6, offset=-273),
        only_if=_has_eight_filled_bytes,
    ),
    # These labels are free text on most batteries, but a Daly sends binary data.
    Layout(0x374, text("cell_voltage_min_location"), only_if=_is_only_text),
    Layout(0x375, text("cell_voltage_max_location"), only_if=_is_only_text),
    Layout(0x376, text("cell_temperature_min_location"), only_if=_is_only_text),
    Layout(0x377, text("cell_temperature_max_location"), only_if=_is_only_text),
    Layout(
        0x371,
        u8("cell_temperature_max_location", at=0),
        u8("cell_temperature_max_module", at=1, unknown=(0,)),
        u8("cell_temperature_min_location", at=2),
        u8("cell_temperature_min_module", at=3, unknown=(0,)),
        u8("cell_voltage_max_location", at=4),
        u8("cell_voltage_max_module", at=5, unknown=(0,)),
        u8("cell_voltage_min_location", at=6),
        u8("cell_voltage_min_module", at=7, unknown=(0,)),
        when=CELLS_IN_370,
    ),
    energy_counters_layout(0x378, scale=0.1, when=COARSE_COUNTERS),
    energy_counters_layout(0x378, scale=0.01, when=FINE_COUNTERS),
    Layout(0x380, text("serial_number_1"), lasting=True),
    Layout(0x381, text("serial_number_2"), lasting=True),
    Layout(0x382, text("model"), lasting=True),
    # Seplos, and batteries in Sofar mode
    Layout(0x356, u16("cycle_count", at=6, unknown=(0,)), when=NOT_LUXPOWER),
    Layout(0x359, bit("fault_cell", at=3, number=4), when=UNMARKED, only_if=is_given),
    # Luxpower
    Layout(
        0x355,
        u16("cell_voltage_max", at=4, scale=0.001),
        u16("cell_voltage_min", at=6, scale=0.001),
        when=LUXPOWER,
    ),
    Layout(
        0x356,
        s16("cell_temperature_max", at=4, scale=0.1),
        s16("cell_temperature_min", at=6, scale=0.1),
        when=LUXPOWER,
        only_if=is_filled,
    ),
    Layout(0x359, u16("capacity", at=5), when=LUXPOWER),
    Layout(0x35C, u16("cycle_count", at=2), when=LUXPOWER),
    # Discover
    Layout(0x354, u16("capacity", at=0), u16("remaining_capacity", at=2), when=DISCOVER),
    Layout(
        0x372,
        Version("firmware_version", at=0, size=4, order="big"),
        when=DISCOVER,
        only_if=lambda data: len(data) == 4,
        lasting=True,
    ),
    *dyness.LAYOUTS,
    *deye_tables.VICTRON_MODE,
    *deye_tables.PACKS,
)
UNREAD_IDS: Final = frozenset({*dyness.UNREAD_IDS, *deye_tables.UNREAD_IDS})
# The traits of a typical battery, for the simulator and the DBC file.
USUAL: Final = frozenset(
    {
        CENTIVOLTS,
        PLAIN,
        POSITIVE_CHARGES,
        NOT_LUXPOWER,
        USUAL_REQUESTS,
        CELLS_IN_370,
        cell_extremes.TENTHS,
        FIRMWARE_IN_35F,
        capacity.IN_35F.installed,
        capacity.IN_379.installed,
        COARSE_COUNTERS,
        dyness.DYNESS,
    }
)


def learn(survey: Survey) -> None:
    """Update the decisions from the basic frames and, for a plain battery, from the makers' extra fields."""
    evidence.learn(survey)
    if variants.detect(survey) is not Variant.PLAIN:
        return
    survey.track(_SENDING, holds=True)  # this times the wait for the battery's name
    _learn_luxpower(survey)
    cell_extremes.learn(survey)
    capacity.IN_35F.learn(survey)
    capacity.IN_379.learn(survey)


def _learn_luxpower(survey: Survey) -> None:
    """Store that the battery is in Luxpower mode once 0x355 holds two cell voltages.

    This has to be remembered because those voltages can fall to zero. Luxpower's lowest cell temperature in
    0x356 would then pass for another maker's cycle count. The marker or 0x35A rules that mode out.
    """
    data = survey.data(0x355)
    if signatures.sends_marker(survey) or survey.has(0x35A):
        survey.decisions.pop("luxpower", None)
    elif _holds_cell_voltages(data) and read_word(data, at=6) > 0:
        survey.decisions["luxpower"] = True


def traits(survey: Survey, documented_scale: Trait | None) -> Iterator[Trait]:
    """Yield the traits that select among LAYOUTS.

    `documented_scale` is the unit of the voltage in the protocol's document, or None if it allows both.
    """
    basic_traits = set(evidence.traits(survey, documented_scale, Variant.PLAIN, Variant.DEYE_VICTRON))
    yield from basic_traits
    is_plain = PLAIN in basic_traits

    if is_plain and "luxpower" in survey.decisions:
        yield LUXPOWER
    else:
        yield USUAL_REQUESTS  # only Luxpower swaps the two bits that request a charge
    if meaning_of_379 := capacity.IN_379.meaning(survey):
        yield meaning_of_379
    if is_plain:
        yield from cell_extremes.traits(survey)
        yield from _traits_from_data(survey)
        yield from _traits_from_name(survey)


def _traits_from_data(survey: Survey) -> Iterator[Trait]:
    """Yield the traits of a plain battery that the contents of its frames show."""
    data_of_355 = survey.data(0x355)
    may_be_luxpower = "luxpower" in survey.decisions or _holds_cell_voltages(data_of_355)
    if is_filled(data_of_355) and not may_be_luxpower:
        yield NOT_LUXPOWER
    if survey.has(0x359) and not signatures.sends_marker(survey):
        yield UNMARKED
    if signatures.is_discover(survey):
        yield DISCOVER
    data_of_370 = survey.data(0x370)
    if any(data_of_370) and _is_only_text(data_of_370):
        yield NAME_IN_370


def _traits_from_name(survey: Survey) -> Iterator[Trait]:
    """Yield the traits of a plain battery that depend on its maker. Yield none while waiting for a name."""
    name = signatures.known_name(survey)
    has_waited_for_name = survey.finished or survey.has_lasted(_SENDING, _NAME_TIMEOUT)
    if not name and not has_waited_for_name:
        return

    if dyness.is_dyness(name):
        yield dyness.DYNESS
        if dyness.sends_cell_count(survey):
            yield dyness.CELLS_IN_70D
    else:
        yield FIRMWARE_IN_35F  # a Dyness has something else in those bytes

    # MG counts energy in 0.01 kWh, and other makers in 0.1 kWh. Without a name, the unit is not known.
    if name.startswith("MG"):
        yield FINE_COUNTERS
    elif name:
        yield COARSE_COUNTERS

    if meaning_of_35f := capacity.meaning_of_35f(survey):
        yield meaning_of_35f
