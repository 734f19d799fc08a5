"""Growatt's low-voltage CAN, from one real round and other projects' source. It is big-endian."""

from collections.abc import Iterator
from functools import partial
from typing import Final

from ...tables.fields import ABSENT, Choice, Version, bit, bits, numbered, s16, text, u8, u16
from ...tables.flag_words import FlagWord
from ...tables.layout import Layout
from ...tables.protocol import CanProtocol, Heartbeat
from ...tables.survey import Survey
from ...tables.traits import Trait
from ..unfilled import is_given, looks_empty
from .low_voltage.basics import HOST_IDS, is_filled

CENTIVOLTS: Final = Trait("0x313 is in 0.01 V")
DECIVOLTS: Final = Trait("0x313 is in 0.1 V")
ONE_PACK: Final = Trait("there is one pack")
EMPTY: Final = Trait("the voltage is that of an empty battery")
DEAD_CELL: Final = Trait("0x319 names this cell as the lowest, at 0 V")
NO_322: Final = Trait("0x322 is not sent")
FREEZING: Final = Trait("a lowest temperature of zero in 0x322 is a reading")

_SCALES: Final = {0.01: CENTIVOLTS, 0.1: DECIVOLTS}
_BASIC_IDS: Final = (0x311, 0x312, 0x313, 0x314, 0x319)
_CELLS: Final = 16
_NEAR_FREEZING: Final = 50  # in 0.1 °C
_FLOWING: Final = 10  # in 0.1 A

_u16 = partial(u16, order="big")
_s16 = partial(s16, order="big")
_given8 = partial(u8, unknown=(0,))
_given16 = partial(_u16, unknown=(0,))


def _cells(can_id: int, first: int) -> Layout:
    # With several packs, nothing says whose cells these are.
    cells = (_given16(f"cell_voltage_{first + n}", at=2 * n, scale=0.001) for n in range(4))
    return Layout(can_id, *cells, when=ONE_PACK)


def _dead_cell(number: int) -> Layout:
    """Otherwise a zero is a cell that the pack does not have."""
    frame, place = divmod(number - 1, 4)
    zero = Choice(f"cell_voltage_{number}", 2 * place, 2, bits=16, meanings={0: 0.0}, otherwise=ABSENT)
    return Layout(0x315 + frame, zero, when=DEAD_CELL.of(number))


_LAYOUTS: Final = (
    Layout(
        0x311,
        _given16("charge_voltage_limit", at=0, scale=0.1),
        _u16("charge_current_limit", at=2, scale=0.1),
        _u16("discharge_current_limit", at=4, scale=0.1),
        Choice("paralleled", 6, bits=2, meanings={0: False, 1: True}),
        Choice(
            "inverter_state",
            6,
            shift=2,
            bits=2,
            meanings={0: ABSENT, 1: "standby", 2: "started", 3: "started"},
        ),
        # Not `status`, which vouches for the current's sign: a full PACE says "charging" as it discharges.
        Choice(
            "reported_status", 7, bits=2, meanings=numbered("starting", "idle", "charging", "discharging")
        ),
        bit("protection_general", 7, 2),
        bit("balancing", 7, 3),
        bit("asleep", 7, 4),
        bit("discharge_mosfet_on", 7, 5),
        bit("charge_mosfet_on", 7, 6),
        bit("terminals_open", 7, 7),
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
        bit("protection_cell_imbalance", 1, 2),
        bit("protection_system_error", 1, 3),
        bit("protection_charge_under_temperature", 1, 4),
        bit("protection_discharge_under_temperature", 1, 5),
        bit("protection_charge_over_temperature", 1, 6),
        bit("protection_discharge_over_temperature", 1, 7),
        bit("alarm_under_voltage", 2, 1),
        bit("alarm_over_voltage", 2, 2),
        bit("alarm_cell_under_voltage", 2, 3),
        bit("alarm_cell_over_voltage", 2, 4),
        bit("alarm_charge_over_current", 2, 6),
        bit("alarm_discharge_over_current", 2, 7),
        bit("alarm_internal_communication", 3, 0),
        bit("alarm_cell_imbalance", 3, 2),
        bit("alarm_charge_under_temperature", 3, 4),
        bit("alarm_discharge_under_temperature", 3, 5),
        bit("alarm_charge_over_temperature", 3, 6),
        bit("alarm_discharge_over_temperature", 3, 7),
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
        Choice("state_of_health", 7, bits=7, meanings={percent: percent for percent in range(1, 101)}),
        bit("fault_unsafe", 7, 7),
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
    _cells(0x315, 1),
    _cells(0x316, 5),
    _cells(0x317, 9),
    _cells(0x318, 13),
    *map(_dead_cell, range(1, _CELLS + 1)),
    Layout(
        0x319,
        Choice("chemistry", 0, bits=2, meanings=dict.fromkeys(range(3), "lithium_ion")),
        bit("force_charge_2_requested", 0, 4),
        bit("force_charge_1_requested", 0, 5),
        bit("discharge_allowed", 0, 6),
        bit("charge_allowed", 0, 7),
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
        Version("hardware_version", 2),
        Version("firmware_version", 3),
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
    """The 16 bits at a byte, or 0 where they are missing or marked not available."""
    raw = survey.data(can_id)[at : at + 2]
    return 0 if len(raw) < 2 or raw == b"\xff\xff" else int.from_bytes(raw, signed=signed)


def _voltage_ratio(survey: Survey) -> float:
    """The raw voltage over the charge voltage in 0.1 V, or failing that over 16 of the highest cell."""
    expected = _word(survey, 0x311, 0) or _word(survey, 0x319, 1) * _CELLS / 100
    return _word(survey, 0x313, 0, signed=True) / expected if expected else 0


def _voltage_step(survey: Survey) -> float | None:
    """The volts in a step of 0x313, or None where that cannot be told."""
    ratio, kept = _voltage_ratio(survey), survey.decisions.get("voltage_scale")
    is_output_on = _word(survey, 0x311, 6) & 0xA0 == 0x20  # for discharge, and the terminals are not open
    expects_decivolts = kept == 0.1 if kept else is_output_on
    # Terminals can collapse to a tenth of their voltage, but then no current flows.
    collapsed = not expects_decivolts and abs(_word(survey, 0x313, 2, signed=True)) < _FLOWING
    if 5 <= ratio <= 13:
        return 0.01
    if 0.5 <= ratio <= 1.3 and not collapsed:
        return 0.1
    return kept if kept and ratio * kept <= 0.13 else None


def _learn(survey: Survey) -> None:
    if step := _voltage_step(survey):
        survey.decisions["voltage_scale"] = step
    # A JK leaves the lowest temperature at zero. That is remembered, as it cannot be told in the cold.
    if any(survey.data(0x322)[2:4]):
        survey.decisions.pop("coldest_unfilled", None)
    elif abs(_word(survey, 0x322, 0, signed=True)) > _NEAR_FREEZING:
        survey.decisions["coldest_unfilled"] = True


def _traits(survey: Survey) -> Iterator[Trait]:
    step = survey.voltage_scale or _voltage_step(survey) or 0
    if scale := _SCALES.get(step):
        yield scale
    if looks_empty(_word(survey, 0x313, 0, signed=True) * step, _word(survey, 0x311, 0) / 10):
        yield EMPTY
    is_alone = not _word(survey, 0x311, 6) & 0x300 and max(survey.data(0x319)[5:7], default=0) <= _CELLS
    if survey.data(0x312)[4:5] == b"\1" and is_alone:
        yield ONE_PACK
        extremes = survey.data(0x319)
        if len(extremes) > 6 and _word(survey, 0x319, 1) and not any(extremes[3:5]):
            yield DEAD_CELL.of(extremes[6])
    if not survey.count(0x322) and survey.settled([0x313]):
        yield NO_322
    if "coldest_unfilled" not in survey.decisions:
        yield FREEZING


def _recognise(survey: Survey) -> bool:
    """Any device might use these IDs, so the frames also have to be full and look like a battery's."""
    full = {can_id for can_id in _BASIC_IDS if len(survey.data(can_id)) == 8}
    if not full >= {0x311, 0x313}:
        return False
    limit, charge = _word(survey, 0x311, 0), survey.data(0x313)[6]
    fits = 0.5 <= _voltage_ratio(survey) <= 13 or len(full) == len(_BASIC_IDS)
    return fits and (100 <= limit <= 700 or not limit) and (charge <= 100 or charge == 0xFF)


PROTOCOL: Final = CanProtocol(
    id="growatt_lv",
    name="Growatt LV",
    layouts=_LAYOUTS,
    recognise=_recognise,
    learn=_learn,
    generality=9,  # a battery that also sends 0x351 and its kin is read by those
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
