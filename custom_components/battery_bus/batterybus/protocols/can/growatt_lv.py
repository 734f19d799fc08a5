"""Growatt's low-voltage CAN protocol, which is big-endian.

The table was worked out from one real round of frames and from other projects' source code.

The main frames are 0x311 (limits and status), 0x312 (flags and pack count), 0x313 (measurements) and 0x319
(highest and lowest cell). The voltage in 0x313 comes in steps of 0.01 V or 0.1 V, depending on the battery.

The survey holds the latest frame of each ID, and its `decisions` store conclusions such as that step. A trait
is a fact about the traffic that selects which layouts decode it.

A layout with `when` applies only while that trait holds. Data that fails `only_if` gives no values:
`is_given` fails if the bytes are all 0xFF, and `is_filled` if they are all 0x00 or all 0xFF. `lasting` values
never expire.
"""

from collections.abc import Iterator
from functools import partial
from typing import Final

from ...tables.fields import ABSENT, Choice, Version, bit, bits, numbered, read_word, s16, text, u8, u16
from ...tables.flag_words import FlagWord
from ...tables.layout import Layout
from ...tables.protocol import CanProtocol, Heartbeat
from ...tables.survey import Survey
from ...tables.traits import Trait
from ..unfilled import EMPTY, is_filled, is_given, looks_empty
from .low_voltage.basics import HOST_IDS
from .low_voltage.voltage_scale import MIN_FLOWING_CURRENT, step_for_ratio

CENTIVOLTS: Final = Trait("0x313 is in 0.01 V")
DECIVOLTS: Final = Trait("0x313 is in 0.1 V")
ONE_PACK: Final = Trait("there is one pack")
DEAD_CELL: Final = Trait("0x319 names this cell as the lowest, at 0 V")
NO_322: Final = Trait("0x322 is not sent")
FREEZING: Final = Trait("a lowest temperature of zero in 0x322 is a reading")

_SCALES: Final = {0.01: CENTIVOLTS, 0.1: DECIVOLTS}
_BASIC_IDS: Final = (0x311, 0x312, 0x313, 0x314, 0x319)
_CELLS: Final = 16  # 0x315 to 0x318 have room for this many
_NEAR_FREEZING: Final = 50  # in 0.1 °C; within this of zero, the coldest cell may really be at 0 °C

# Bits of the status word in bytes 6 and 7 of 0x311
_DISCHARGE_OUTPUT_ON: Final = 0x0020
_TERMINALS_OPEN: Final = 0x0080
_PARALLEL: Final = 0x0300

_u16 = partial(u16, order="big")
_s16 = partial(s16, order="big")
# In these fields, zero means "not given".
_given8 = partial(u8, unknown=(0,))
_given16 = partial(_u16, unknown=(0,))


def _four_cells(can_id: int, first_cell: int) -> Layout:
    """Return the layout of four cell voltages.

    It applies only to a single pack, because with several packs nothing says whose cells they are.
    """
    cells = [_given16(f"cell_voltage_{first_cell + n}", at=2 * n, scale=0.001) for n in range(4)]
    return Layout(can_id, *cells, when=ONE_PACK)


def _dead_cell(number: int) -> Layout:
    """Return a layout that shows one cell's zero as 0 V, while 0x319 says that this cell is dead.

    Any other zero stands for a cell that the pack does not have.
    """
    frame, position = divmod(number - 1, 4)
    zero = Choice(
        f"cell_voltage_{number}", 2 * position, size=2, bits=16, meanings={0: 0.0}, otherwise=ABSENT
    )
    return Layout(0x315 + frame, zero, when=DEAD_CELL.of(number))


_LAYOUTS: Final = (
    Layout(
        0x311,
        _given16("charge_voltage_limit", at=0, scale=0.1),
        _u16("charge_current_limit", at=2, scale=0.1),
        _u16("discharge_current_limit", at=4, scale=0.1),
        Choice("paralleled", at=6, bits=2, meanings={0: False, 1: True}),
        Choice(
            "inverter_state",
            at=6,
            shift=2,
            bits=2,
            meanings={0: ABSENT, 1: "standby", 2: "started", 3: "started"},
        ),
        # This is not `status`, because that key is used to check the sign of the current, and a full PACE
        # says "charging" while it discharges.
        Choice(
            "reported_status", at=7, bits=2, meanings=numbered("starting", "idle", "charging", "discharging")
        ),
        bit("protection_general", at=7, number=2),
        bit("balancing", at=7, number=3),
        bit("asleep", at=7, number=4),
        bit("discharge_mosfet_on", at=7, number=5),
        bit("charge_mosfet_on", at=7, number=6),
        bit("terminals_open", at=7, number=7),
        only_if=is_given,
    ),
    Layout(
        0x312,
        *bits(
            0,
            "fault_precharge",
            "protection_under_voltage",
            "protection_over_voltage",
            "protection_cell_under_voltage",
            "protection_cell_over_voltage",
            "protection_short_circuit",
            "protection_charge_over_current",
            "protection_discharge_over_current",
        ),
        bit("protection_cell_imbalance", at=1, number=2),
        bit("protection_system_error", at=1, number=3),
        bit("protection_charge_under_temperature", at=1, number=4),
        bit("protection_discharge_under_temperature", at=1, number=5),
        bit("protection_charge_over_temperature", at=1, number=6),
        bit("protection_discharge_over_temperature", at=1, number=7),
        bit("alarm_under_voltage", at=2, number=1),
        bit("alarm_over_voltage", at=2, number=2),
        bit("alarm_cell_under_voltage", at=2, number=3),
        bit("alarm_cell_over_voltage", at=2, number=4),
        bit("alarm_charge_over_current", at=2, number=6),
        bit("alarm_discharge_over_current", at=2, number=7),
        bit("alarm_internal_communication", at=3, number=0),
        bit("alarm_cell_imbalance", at=3, number=2),
        bit("alarm_charge_under_temperature", at=3, number=4),
        bit("alarm_discharge_under_temperature", at=3, number=5),
        bit("alarm_charge_over_temperature", at=3, number=6),
        bit("alarm_discharge_over_temperature", at=3, number=7),
        _given8("module_count", at=4),
        _given16("maker_code", at=5),
        _given8("cell_count", at=7),
        flag_words=(
            FlagWord("protection_other", at=0, size=2, always_shown=True),
            FlagWord("alarm_other", at=2, size=2, always_shown=True),
        ),
        only_if=is_given,
    ),
    Layout(0x313, _s16("voltage", at=0, scale=0.01), when=CENTIVOLTS, only_if=is_filled),
    Layout(0x313, _s16("voltage", at=0, scale=0.1), when=DECIVOLTS, only_if=is_filled),
    Layout(0x313, _s16("current", at=2, scale=0.1), _s16("temperature", at=4, scale=0.1), only_if=is_filled),
    Layout(0x313, _s16("cell_temperature_max", at=4, scale=0.1), when=NO_322, only_if=is_filled),
    Layout(0x313, u8("state_of_charge", at=6), only_if=lambda data: any(data[6:])),
    Layout(0x313, u8("state_of_charge", at=6), when=EMPTY),
    Layout(
        0x313,
        Choice("state_of_health", at=7, bits=7, meanings={percent: percent for percent in range(1, 101)}),
        bit("fault_unsafe", at=7, number=7),
        only_if=lambda data: any(data) and data[7:] != b"\xff",
    ),
    Layout(
        0x314,
        _u16("remaining_capacity", at=0, scale=0.01),
        _given16("capacity", at=2, scale=0.01),
        only_if=lambda data: any(data[:4]),
    ),
    # Where the spread is left at zero, it follows from the highest and the lowest cell.
    Layout(0x314, _given16("cell_voltage_spread", at=4, scale=0.001), only_if=lambda data: any(data[4:6])),
    Layout(0x314, _given16("cycle_count", at=6)),
    _four_cells(0x315, first_cell=1),
    _four_cells(0x316, first_cell=5),
    _four_cells(0x317, first_cell=9),
    _four_cells(0x318, first_cell=13),
    *map(_dead_cell, range(1, _CELLS + 1)),
    Layout(
        0x319,
        Choice("chemistry", at=0, bits=2, meanings=dict.fromkeys(range(3), "lithium_ion")),
        bit("force_charge_2_requested", at=0, number=4),
        bit("force_charge_1_requested", at=0, number=5),
        bit("discharge_allowed", at=0, number=6),
        bit("charge_allowed", at=0, number=7),
        _given16("cell_voltage_max", at=1, scale=0.001),
        _u16("cell_voltage_min", at=3, scale=0.001),
        _given8("cell_voltage_max_location", at=5),
        _given8("cell_voltage_min_location", at=6),
        _given8("tripped_module", at=7),
        only_if=is_given,
    ),
    Layout(
        0x320,
        text("manufacturer", size=2),
        Version("hardware_version", at=2),
        Version("firmware_version", at=3),
        lasting=True,
    ),
    Layout(
        0x322,
        _s16("cell_temperature_max", at=0, scale=0.1),
        _s16("cell_temperature_min", at=2, scale=0.1, unknown=(0,)),
        only_if=is_filled,
    ),
    Layout(0x322, _s16("cell_temperature_min", at=2, scale=0.1), when=FREEZING, only_if=is_filled),
)


def _word(survey: Survey, can_id: int, at: int, *, signed: bool = False) -> int:
    """Return the raw 16-bit number at byte `at` of an ID's frame, or 0 if it is not being sent."""
    return read_word(survey.data(can_id), at, signed=signed, order="big")


def _voltage_ratio(survey: Survey) -> float:
    """Return the raw voltage divided by the expected voltage in 0.1 V, or 0 if there is none to expect.

    The expected voltage is the charge voltage limit or, without one, 16 times the highest cell.
    """
    expected: float = _word(survey, 0x311, at=0)
    if not expected:
        highest_cell_millivolts = _word(survey, 0x319, at=1)
        expected = highest_cell_millivolts * _CELLS / 100  # from mV to 0.1 V
    if not expected:
        return 0
    return _word(survey, 0x313, at=0, signed=True) / expected


def _may_be_collapsed(survey: Survey) -> bool:
    """Return whether a voltage that seems to be in 0.1 V may really be a tenth as high, in 0.01 V.

    After a trip, the terminals can collapse to a tenth of their voltage, but no current flows then. With no
    current, the answer is yes unless the stored step is 0.1 V or, if none is stored, the output is on.
    """
    if abs(_word(survey, 0x313, at=2, signed=True)) >= MIN_FLOWING_CURRENT:
        return False
    if stored_step := survey.decisions.get("voltage_scale"):
        return stored_step != 0.1
    status = _word(survey, 0x311, at=6)
    is_output_on = status & _DISCHARGE_OUTPUT_ON and not status & _TERMINALS_OPEN
    return not is_output_on


def _voltage_step(survey: Survey) -> float | None:
    """Return the volts in one step of the voltage in 0x313, or None if that cannot be told."""
    ratio = _voltage_ratio(survey)
    step = step_for_ratio(ratio)
    if step == 0.1 and _may_be_collapsed(survey):
        step = None
    if step:
        return step
    # Fall back on the stored step, unless it would give more than 1.3 times the expected voltage.
    stored_step = survey.decisions.get("voltage_scale")
    if stored_step and ratio * stored_step <= 0.13:
        return stored_step
    return None


def _learn(survey: Survey) -> None:
    """Store the step of the voltage, and whether the battery leaves its lowest temperature unfilled."""
    if step := _voltage_step(survey):
        survey.decisions["voltage_scale"] = step

    # A JK leaves the lowest temperature at zero. That is remembered, as it cannot be told in the cold.
    has_lowest_temperature = any(survey.data(0x322)[2:4])
    highest_temperature = _word(survey, 0x322, at=0, signed=True)
    if has_lowest_temperature:
        survey.decisions.pop("coldest_unfilled", None)
    elif abs(highest_temperature) > _NEAR_FREEZING:
        survey.decisions["coldest_unfilled"] = True


def _has_one_pack(survey: Survey) -> bool:
    """Return whether 0x312 counts exactly one pack, and neither 0x311 nor 0x319 contradicts that."""
    counts_one_pack = survey.data(0x312)[4:5] == b"\1"
    is_parallel = _word(survey, 0x311, at=6) & _PARALLEL
    # The highest and the lowest cell are numbered across all packs.
    cell_numbers = survey.data(0x319)[5:7]
    return counts_one_pack and not is_parallel and max(cell_numbers, default=0) <= _CELLS


def _dead_cell_number(survey: Survey) -> int | None:
    """Return the number of the lowest cell in 0x319 if that cell is at 0 V while the highest is not."""
    data = survey.data(0x319)
    if len(data) <= 6:
        return None
    has_highest_voltage = _word(survey, 0x319, at=1) > 0
    is_lowest_zero = not any(data[3:5])
    if has_highest_voltage and is_lowest_zero:
        return data[6]
    return None


def _traits(survey: Survey) -> Iterator[Trait]:
    """Yield the traits that select among the layouts."""
    if step := survey.voltage_scale or _voltage_step(survey):
        if step in _SCALES:
            yield _SCALES[step]
        volts = _word(survey, 0x313, at=0, signed=True) * step
        if looks_empty(volts, charge_limit=_word(survey, 0x311, at=0) / 10):
            yield EMPTY
    # The cell voltages can be read only from a single pack.
    if _has_one_pack(survey):
        yield ONE_PACK
        dead_cell = _dead_cell_number(survey)
        if dead_cell is not None:
            yield DEAD_CELL.of(dead_cell)
    if not survey.has(0x322) and survey.has_settled([0x313]):
        yield NO_322
    # A lowest temperature of zero is a real 0 °C, unless the battery is known to leave it unfilled.
    if "coldest_unfilled" not in survey.decisions:
        yield FREEZING


def _recognise(survey: Survey) -> bool:
    """Return whether 0x311 and 0x313 are of full length and hold values that a battery could have.

    The IDs alone prove nothing, because any device might use them.
    """
    full_length_ids = {can_id for can_id in _BASIC_IDS if len(survey.data(can_id)) == 8}
    if not full_length_ids.issuperset((0x311, 0x313)):
        return False
    charge_limit = _word(survey, 0x311, at=0)  # in 0.1 V
    if charge_limit and not 100 <= charge_limit <= 700:  # 10 to 70 V
        return False
    state_of_charge = survey.data(0x313)[6]
    if state_of_charge > 100 and state_of_charge != 0xFF:  # 0xFF is "not available"
        return False
    has_all_basic_frames = len(full_length_ids) == len(_BASIC_IDS)
    # With frames missing, the voltage must be plausible too. The ratio is near 1 or 10, depending on the
    # step.
    return has_all_basic_frames or 0.5 <= _voltage_ratio(survey) <= 13


PROTOCOL: Final = CanProtocol(
    id="growatt_lv",
    name="Growatt LV",
    layouts=_LAYOUTS,
    recognise=_recognise,
    learn=_learn,
    generality=9,  # a battery that also sends 0x351 and so on is read by one of those protocols
    traits=_traits,
    usual=frozenset({CENTIVOLTS, ONE_PACK, FREEZING}),
    settings=("voltage_scale",),
    heartbeats=(Heartbeat((0x301, bytes.fromhex("0B16212C37424D58"))),),
    host_ids=HOST_IDS,
    unread_ids=frozenset({0x321, 0x323, 0x324, 0x329, 0x330}),
    private_ids=frozenset({0x324}),
    simulated=(0x311, 0x312, 0x313, 0x314, 0x315, 0x316, 0x317, 0x318, 0x319, 0x320, 0x322),
    sample={
        "manufacturer": "GT",
        "firmware_version": "1",
        "module_count": 1,
        "paralleled": False,
        "chemistry": "lithium_ion",
        "charge_mosfet_on": True,
        "discharge_mosfet_on": True,
    },
)
