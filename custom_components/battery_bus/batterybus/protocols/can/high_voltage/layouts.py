"""The table of the high-voltage frames, from Pylontech v1.18 and Cegasa v1.2.

Both protocols use the whole table, because one bus can carry batteries of both makes.

A layout decodes one frame. A battery adds its address to each frame's base ID, and the parameter `frame` is a
function that makes one battery's layout from a base ID and fields. A layout applies only while its trait
`when`, a fact about that battery, holds. Of two layouts with the same key, the earlier one wins.

Data that fails `only_if` gives no values: `is_given` fails if the bytes are all 0xFF, and `any` if they are
all 0x00. `lasting` values never expire.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Final

from ....frames import EXTENDED
from ....tables.fields import Choice, Field, Version, bit, bits, numbered, read_word, s32, text, u8, u16
from ....tables.flag_words import FlagWord
from ....tables.layout import Layout
from ....tables.protocol import CanProtocol, Heartbeat
from ....tables.traits import Trait
from ...unfilled import EMPTY, is_given
from .evidence import (
    ADDRESSES,
    CEGASA,
    DEYE,
    LARGE,
    MODULES_ADD_UP,
    PYLONTECH,
    READABLE,
    SHORT_IDS,
    SHORT_QUERY,
    frame_id,
)

# Currents are sent with an offset of 3000 A. A sender that leaves it out would show thousands of amperes,
# so a current above this limit is read only from a battery with the trait LARGE.
_USUAL_AMPS: Final = 1500

decivolts = partial(u16, scale=0.1)
millivolts = partial(u16, scale=0.001)
any_amps = partial(u16, scale=0.1, offset=-3000, unknown=(0,))
amps = partial(any_amps, limit=_USUAL_AMPS)
wide_amps = partial(s32, scale=0.1)
celsius = partial(u16, scale=0.1, offset=-100)
allowed = partial(Choice, meanings={0xAA: False}, otherwise=True)  # 0xAA means forbidden

_MakeLayout = Callable[..., Layout]
"""Makes one battery's layout from a base ID, its fields and the options of `Layout`."""

_WARNINGS: Final = (
    "alarm_cell_under_voltage",
    "alarm_cell_over_voltage",
    "alarm_under_voltage",
    "alarm_over_voltage",
    "alarm_charge_under_temperature",
    "alarm_charge_over_temperature",
    "alarm_discharge_under_temperature",
    "alarm_discharge_over_temperature",
    "alarm_charge_over_current",
    "alarm_discharge_over_current",
    "alarm_module_under_voltage",
    "alarm_module_over_voltage",
)
_PROTECTIONS: Final = (
    "protection_cell_under_voltage",
    "protection_cell_over_voltage",
    "protection_under_voltage",
    "protection_over_voltage",
    "protection_charge_under_temperature",
    "protection_charge_over_temperature",
    "protection_discharge_under_temperature",
    "protection_discharge_over_temperature",
    "protection_charge_over_current",
    "protection_discharge_over_current",
    "protection_module_under_voltage",
    "protection_module_over_voltage",
)
_FAULTS: Final = (
    "fault_voltage_sensor",
    "fault_temperature_sensor",
    "fault_internal_communication",
    "fault_input_over_voltage",
    "fault_reversed_polarity",
    "fault_contactor",
    "fault_cell",
    "fault_other",
)
_MORE_FAULTS: Final = (
    "fault_shutdown_circuit",
    "fault_cell_monitor",
    "fault_internal_bus",
    "fault_self_test",
    "fault_safety_function",
)


def _has_charge_or_health(data: bytes) -> bool:
    """Return whether the state of charge (byte 6) or of health (byte 7) is above zero.

    A BMS that is starting sends zero for both. A real 0 % is read by another layout, with the trait EMPTY.
    """
    return any(data[6:])


def _total_is_cells(data: bytes) -> bool:
    """Return whether the total in bytes 0 and 1 of 0x7320 counts cells.

    The document says that it counts modules, but real batteries count cells or towers. It is taken for cells
    if it is a multiple of the cells in one string.
    """
    if len(data) < 4:
        return False
    cells_per_string = data[2] * data[3]  # modules in series, times cells in a module
    return cells_per_string > 0 and read_word(data, at=0) % cells_per_string == 0


def _total_is_modules(data: bytes) -> bool:
    """Return whether the total in bytes 0 and 1 of 0x7320 counts the modules of two or more strings."""
    if len(data) < 4 or _total_is_cells(data):
        return False
    total = read_word(data, at=0)
    modules_per_string = data[2]
    return 0 < modules_per_string < total and total % modules_per_string == 0


def _layouts_at(address: int) -> Iterator[Layout]:
    """Yield the layouts of the battery at one address, with the usual 29-bit IDs."""

    def frame(base: int, *fields: Field, when: Trait = READABLE, **options: Any) -> Layout:
        """Make a layout whose ID and trait are those of this address."""
        can_id = frame_id(base, address)
        return Layout(can_id, *fields, address=str(address), when=when.of(address), **options)

    yield from _preferred_layouts(frame)
    yield from _operating_layouts(frame)
    yield from _equipment_layouts(frame)
    yield frame(0x42E0, text("serial_number"), lasting=True)
    yield frame(0x42F0, text("manufacturer"), lasting=True)
    yield from _cegasa_layouts(frame)


def _layouts_with_short_ids() -> Iterator[Layout]:
    """Yield the layouts of the 11-bit variant. Its IDs lack the last hex digit, so it has no addresses."""

    def frame(base: int, *fields: Field, when: Trait | None = None, **options: Any) -> Layout:
        """Make a layout with a short ID. `when` is ignored, as this variant has no other traits."""
        return Layout(base >> 4, *fields, when=SHORT_IDS, **options)

    yield from _operating_layouts(frame)
    yield from _equipment_layouts(frame)


def _preferred_layouts(frame: _MakeLayout) -> Iterator[Layout]:
    """Yield the layouts that override the usual ones, and so must come first in the table.

    These are the wider frames 0x42B0 to 0x42D0 of v1.27, and the readings that need a special trait.
    """
    yield frame(
        0x42B0,
        decivolts("voltage", at=0),
        wide_amps("current", at=2),
        u8("state_of_health", at=7),
        only_if=any,
    )
    yield frame(0x42B0, u8("state_of_charge", at=6), only_if=_has_charge_or_health)
    yield frame(0x4210, u8("state_of_charge", at=6), when=EMPTY)
    yield frame(
        0x42C0,
        celsius("temperature", at=0),
        decivolts("charge_voltage_limit", at=4),
        decivolts("discharge_voltage_limit", at=6),
    )
    yield frame(
        0x42D0,
        wide_amps("charge_current_limit", at=0, magnitude=True),
        wide_amps("discharge_current_limit", at=4, magnitude=True),
    )
    # A Deye sends 0 while it is idle, which otherwise means sleep.
    yield frame(0x4250, Choice("status", at=0, bits=3, meanings={0: "idle"}), when=DEYE)
    yield frame(0x4210, any_amps("current", at=2), when=LARGE)
    yield frame(
        0x4220,
        any_amps("charge_current_limit", at=4, magnitude=True),
        any_amps("discharge_current_limit", at=6, magnitude=True),
        when=LARGE,
    )


def _operating_layouts(frame: _MakeLayout) -> Iterator[Layout]:
    """Yield the layouts of the measurements, limits and flags, which answer the regular query."""
    yield frame(
        0x4210,
        decivolts("voltage", at=0),
        amps("current", at=2),
        celsius("temperature", at=4),
        u8("state_of_health", at=7),
        only_if=any,
    )
    yield frame(0x4210, u8("state_of_charge", at=6), only_if=_has_charge_or_health)
    yield frame(
        0x4220,
        decivolts("charge_voltage_limit", at=0),
        decivolts("discharge_voltage_limit", at=2),
        amps("charge_current_limit", at=4, magnitude=True),
        amps("discharge_current_limit", at=6, magnitude=True),
    )
    yield frame(
        0x4230,
        millivolts("cell_voltage_max", at=0),
        millivolts("cell_voltage_min", at=2),
        u16("cell_voltage_max_location", at=4),
        u16("cell_voltage_min_location", at=6),
    )
    yield frame(0x4240, celsius("cell_temperature_max", at=0), celsius("cell_temperature_min", at=2))
    yield frame(
        0x4240,
        u16("cell_temperature_max_location", at=4),
        u16("cell_temperature_min_location", at=6),
        when=PYLONTECH,
    )
    yield frame(
        0x4250,
        Choice("status", at=0, bits=3, meanings=numbered("sleep", "charging", "discharging", "idle")),
        *bits(3, *_FAULTS),
        *bits(4, *_WARNINGS),
        *bits(6, *_PROTECTIONS),
        flag_words=(FlagWord("alarm_other", at=4, size=2), FlagWord("protection_other", at=6, size=2)),
        only_if=is_given,
    )
    yield frame(
        0x4250,
        bit("force_charge_requested", at=0, number=3),
        bit("balance_charge_requested", at=0, number=4),
        u16("cycle_count", at=1),
        when=PYLONTECH,
        only_if=is_given,
    )
    yield frame(
        0x4260,
        millivolts("module_voltage_max", at=0),
        millivolts("module_voltage_min", at=2),
        when=MODULES_ADD_UP,
    )
    yield frame(0x4260, u16("module_voltage_max_location", at=4), u16("module_voltage_min_location", at=6))
    yield frame(0x4270, celsius("module_temperature_max", at=0), celsius("module_temperature_min", at=2))
    yield frame(
        0x4270,
        u16("module_temperature_max_location", at=4),
        u16("module_temperature_min_location", at=6),
        when=PYLONTECH,
    )
    yield frame(
        0x4280,
        allowed("charge_allowed", 0),
        allowed("discharge_allowed", 1),
        u8("state_of_energy", at=3, unknown=(0,)),
    )
    yield frame(
        0x4290, *bits(0, *_MORE_FAULTS), flag_words=(FlagWord("fault_other", at=0),), only_if=is_given
    )


def _equipment_layouts(frame: _MakeLayout) -> Iterator[Layout]:
    """Yield the layouts of the versions, ratings and name, which answer the query for equipment data."""
    equipment = partial(frame, lasting=True)
    yield equipment(
        0x7310,
        Choice("hardware_variant", at=0, meanings={1: "A", 2: "B"}),
        Version("hardware_version", at=2, size=2),
        Version("firmware_version", at=4, size=2),
        Version("development_version", at=6, size=2),
    )
    yield equipment(0x7320, u8("cells_per_module", at=3), u16("capacity", at=6))
    yield equipment(
        0x7320,
        u16("module_count", at=0),
        u8("modules_per_string", at=2),
        when=PYLONTECH,
        only_if=_total_is_modules,
    )
    yield equipment(0x7320, u8("module_count", at=2), u16("nominal_voltage", at=4), when=PYLONTECH)
    yield equipment(0x7320, u16("cell_count", at=0), when=PYLONTECH, only_if=_total_is_cells)
    yield equipment(0x7330, text("manufacturer_1"))
    yield equipment(0x7340, text("manufacturer_2"))


def _cegasa_layouts(frame: _MakeLayout) -> Iterator[Layout]:
    """Yield the layouts of the bytes to which Cegasa gives another meaning than Pylontech does."""
    yield frame(
        0x4240,
        u8("cell_temperature_max_module", at=4),
        u8("cell_temperature_max_string", at=5),
        u8("cell_temperature_min_module", at=6),
        u8("cell_temperature_min_string", at=7),
        when=CEGASA,
    )
    yield frame(
        0x4270,
        u8("module_temperature_max_module", at=4),
        u8("module_temperature_max_string", at=5),
        u8("module_temperature_min_module", at=6),
        u8("module_temperature_min_string", at=7),
        when=CEGASA,
    )
    yield frame(
        0x7320,
        u16("module_count", at=0),
        u8("modules_per_string", at=2),
        decivolts("nominal_voltage", at=4),
        when=CEGASA,
        lasting=True,
    )


QUERY: Final = EXTENDED | 0x4200
_OPERATING_DATA_QUERY: Final = (QUERY, bytes(8))
_EQUIPMENT_DATA_QUERY: Final = (QUERY, b"\x02" + bytes(7))

_DEYE_FRAMES: Final = (*range(0x4201, 0x4206), *range(0x5210, 0x5320, 0x10))
_HOST_COMMANDS: Final = (0x8200, 0x8210, 0x8220, 0x8230, 0x8240, 0x8250, 0x8260)
_SHORT_HOST_COMMANDS: Final = (0x620, 0x621)

# Declares a high-voltage protocol, with everything that the two makes share.
high_voltage = partial(
    CanProtocol,
    layouts=(
        *(layout for address in ADDRESSES for layout in _layouts_at(address)),
        *_layouts_with_short_ids(),
    ),
    heartbeats=(Heartbeat(_EQUIPMENT_DATA_QUERY, every=60), Heartbeat(_OPERATING_DATA_QUERY)),
    waits_for_query=True,
    host_ids=frozenset({QUERY, SHORT_QUERY}),
    unread_ids=frozenset(
        {
            *_SHORT_HOST_COMMANDS,
            *(EXTENDED | number for number in _DEYE_FRAMES),
            *(frame_id(base, address) for base in _HOST_COMMANDS for address in ADDRESSES),
        }
    ),
)
