"""What low-voltage batteries send beside the basic frames: SMA's and Victron's set, and makers' extras.

A Pylontech may send any of it, and several IDs have two meanings.
"""

from collections.abc import Iterator
from typing import Final

from ....tables.fields import ABSENT, Choice, Version, bit, bits, printable, s16, text, u8, u16, u32
from ....tables.flag_words import FlagWord
from ....tables.layout import Layout
from ....tables.survey import Survey, word
from ....tables.traits import Trait
from ...unfilled import is_given
from . import capacity, cell_extremes, deye_tables, dyness, evidence
from .basics import MEASUREMENTS, NAME, REQUESTS, REQUESTS_REVERSED, flags, is_filled
from .cell_extremes import CELLS_IN_370
from .evidence import Family

LUXPOWER: Final = Trait("Luxpower")
NOT_LUXPOWER: Final = Trait("not Luxpower")
USUAL_REQUESTS: Final = Trait("bit 5 of 0x35C is request 1")
UNMARKED: Final = Trait("0x359 has no marker")
DISCOVER: Final = Trait("Discover")
NAME_IN_370: Final = Trait("0x370 is a name")
FIRMWARE_IN_35F: Final = Trait("0x35F holds the firmware")
COARSE_COUNTERS: Final = Trait("0x378 is in 0.1 kWh")
FINE_COUNTERS: Final = Trait("0x378 is in 0.01 kWh")
_HEARD: Final = Trait("the battery is heard")

_NAME_TIME: Final = 12.0  # some send their name only every 10 s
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
_CELL_FAILURE: Final = 12  # Seplos's bit, which has a layout of its own where there is no marker
_WORDS_OF_359: Final = (
    FlagWord("protection_other", at=0, size=2),
    FlagWord("alarm_other", at=2, size=2, states=(_CELL_FAILURE,)),
    FlagWord("alarm_other", at=2, size=2, only_if=evidence.has_marker),
)
_GENERATOR_REQUEST: Final = (30, 31)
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
_LOCATIONS_FROM_374: Final = (
    "cell_voltage_min_location",
    "cell_voltage_max_location",
    "cell_temperature_min_location",
    "cell_temperature_max_location",
)


def _two_bit_flags(at: int, keys: tuple[str, ...]) -> Iterator[Choice]:
    """1 is raised and 2 is clear. 0 says nothing, but for some makers it is how all is well."""
    for number, key in enumerate(keys):
        byte, pair = divmod(number, 4)
        meanings = {0: None, 1: True, 2: False}
        yield Choice(key, at + byte, shift=2 * pair, bits=2, meanings=meanings, otherwise=ABSENT)


def _repeats_the_charge(data: bytes) -> bool:
    return abs(word(data, 4) - 100 * word(data, 0)) <= 100


def _is_fine_charge(data: bytes) -> bool:
    """Others send zeros here, or cell voltages, or ampere-hours in the next two bytes."""
    return 0 < word(data, 4) <= 10000 and _repeats_the_charge(data) and not any(data[6:])


def _are_cells(data: bytes) -> bool:
    """The lowest cell may be dead, unless this can be a fine charge and Sofar's remaining ampere-hours."""
    least = 1500 if _repeats_the_charge(data) else 0
    return len(data) == 8 and 1500 <= word(data, 4) <= 4500 and least <= word(data, 6) <= 4500


def _is_full(data: bytes) -> bool:
    return len(data) == 8 and is_filled(data)


def counters(can_id: int, scale: float, when: Trait | None = None) -> Layout:
    # The zeros of a BMS that is starting would count as a reset, and the next reading as a spike.
    return Layout(
        can_id,
        u32("lifetime_energy_charged", at=0, scale=scale, unknown=(0,)),
        u32("lifetime_energy_discharged", at=4, scale=scale, unknown=(0,)),
        when=when,
    )


LAYOUTS: Final = (
    Layout(0x355, u16("state_of_charge", at=4, scale=0.01), only_if=_is_fine_charge),
    *MEASUREMENTS,
    REQUESTS.only(USUAL_REQUESTS),
    REQUESTS_REVERSED.only(LUXPOWER),
    flags("alarm_internal_communication", words=_WORDS_OF_359),
    NAME,
    *capacity.IN_379.layouts(),
    Layout(
        0x35A,
        *_two_bit_flags(0, _PROTECTIONS),
        *_two_bit_flags(4, _WARNINGS),
        flag_words=_WORDS_OF_35A,
        when=evidence.PLAIN,
    ),
    Layout(0x35B, *bits(0, *_EVENTS), only_if=lambda data: not data.startswith(b"\xff")),
    Layout(0x35F, Version("firmware_version", 2, 2), when=FIRMWARE_IN_35F, lasting=True),
    *capacity.IN_35F.layouts(),
    Layout(
        0x360,
        Choice("force_charge_requested", 0, meanings={0: False, 0xFF: True}),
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
        only_if=_is_full,
    ),
    Layout(0x372, u16("module_count", at=0), only_if=lambda data: _is_full(data) and not word(data, 6)),
    Layout(
        0x373,
        u16("cell_voltage_min", at=0, scale=0.001),
        u16("cell_voltage_max", at=2, scale=0.001),
        u16("cell_temperature_min", at=4, offset=-273),
        u16("cell_temperature_max", at=6, offset=-273),
        only_if=_is_full,
    ),
    *(
        # Daly sends binary here.
        Layout(
            0x374 + n,
            text(key),
            only_if=lambda data: printable(data).encode() == data.rstrip(b"\0"),
        )
        for n, key in enumerate(_LOCATIONS_FROM_374)
    ),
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
    counters(0x378, 0.1, COARSE_COUNTERS),
    counters(0x378, 0.01, FINE_COUNTERS),
    Layout(0x380, text("serial_number_1"), lasting=True),
    Layout(0x381, text("serial_number_2"), lasting=True),
    Layout(0x382, text("model"), lasting=True),
    # Seplos, and batteries in Sofar mode
    Layout(0x356, u16("cycle_count", at=6, unknown=(0,)), when=NOT_LUXPOWER),
    Layout(0x359, bit("fault_cell", 3, 4), when=UNMARKED, only_if=is_given),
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
        Version("firmware_version", 0, 4, order="big"),
        when=DISCOVER,
        only_if=lambda data: len(data) == 4,
        lasting=True,
    ),
    *dyness.LAYOUTS,
    *deye_tables.VICTRON_MODE,
    *deye_tables.PACKS,
)
UNREAD_IDS: Final = frozenset({*dyness.UNREAD_IDS, *deye_tables.UNREAD_IDS})
USUAL: Final = frozenset(
    {
        evidence.CENTIVOLTS,
        evidence.PLAIN,
        evidence.POSITIVE_CHARGES,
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


def _learn_luxpower(survey: Survey) -> None:
    """Remembered, or with its cell voltages at zero its lowest temperature would pass for a cycle count."""
    if evidence.marked(survey) or survey.count(0x35A):
        survey.decisions.pop("luxpower", None)
    elif _are_cells(survey.data(0x355)) and word(survey.data(0x355), 6):
        survey.decisions["luxpower"] = True


def learn(survey: Survey) -> None:
    """Record what the basic frames and the further ones show."""
    evidence.learn(survey)
    if evidence.family(survey) is Family.PLAIN:
        survey.track(_HEARD, holds=True)
        _learn_luxpower(survey)
        cell_extremes.learn(survey)
        capacity.IN_35F.learn(survey)
        capacity.IN_379.learn(survey)


def traits(survey: Survey, documented: Trait | None) -> Iterator[Trait]:
    found = set(evidence.traits(survey, documented, Family.PLAIN, Family.DEYE_VICTRON))
    yield from found
    luxpower = evidence.PLAIN in found and "luxpower" in survey.decisions
    if not luxpower:
        yield USUAL_REQUESTS
    if in_379 := capacity.meaning_of_379(survey):
        yield in_379
    if evidence.PLAIN not in found:
        return
    yield from cell_extremes.traits(survey)
    name = evidence.known_name(survey)
    named = name or survey.finished or survey.has_lasted(_HEARD, _NAME_TIME)
    is_dyness = name.startswith("DYNESS")
    holds = {
        LUXPOWER: luxpower,
        NOT_LUXPOWER: is_filled(survey.data(0x355)) and not (luxpower or _are_cells(survey.data(0x355))),
        UNMARKED: survey.count(0x359) and not evidence.marked(survey),
        DISCOVER: evidence.discover(survey),
        dyness.DYNESS: is_dyness,
        dyness.CELLS_IN_70D: is_dyness and dyness.counts_cells(survey),
        NAME_IN_370: len(printable(survey.data(0x370))) == len(survey.data(0x370).rstrip(b"\0")) > 0,
        FIRMWARE_IN_35F: named and not is_dyness,
        FINE_COUNTERS: name.startswith("MG"),
        COARSE_COUNTERS: name and not name.startswith("MG"),
        capacity.meaning_of_35f(survey): named,
    }
    yield from (trait for trait, evident in holds.items() if trait and evident)
