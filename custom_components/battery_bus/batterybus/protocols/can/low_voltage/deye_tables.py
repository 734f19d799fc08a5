"""The Deye layouts that more than one protocol needs: its flags, its packs and its Victron mode.

They are from Deye's document PCS CAN V3.3.

`when` names a fact about the traffic that must hold for a layout to apply. Data that fails `only_if` gives no
values: `is_given` fails if the bytes are all 0xFF, and `is_filled` if they are all 0x00 or all 0xFF. Data
that matches `ignore` is skipped, and the earlier values stay. `lasting` values never expire.
"""

from collections.abc import Iterator
from functools import partial
from typing import Final

from ....tables.fields import (
    BitCount,
    Choice,
    Version,
    bit,
    bits,
    numbered,
    printable,
    read_word,
    s16,
    text,
    u16,
    u32,
)
from ....tables.layout import Layout
from ...unfilled import is_filled, is_given
from .variants import DEYE, DEYE_VICTRON

_PACKS: Final = range(16)
_PROTECTIONS: Final = (
    "protection_cell_over_voltage",
    "protection_cell_under_voltage",
    "protection_module_over_voltage",
    "protection_module_under_voltage",
    "protection_charge_over_current",
    "protection_discharge_over_current",
    "protection_charge_over_temperature",
    "protection_charge_under_temperature",
    "protection_discharge_over_temperature",
    "protection_discharge_under_temperature",
    "protection_cell_imbalance",
    "protection_temperature_imbalance",
    "protection_mosfet_over_temperature",
    "protection_heater_over_temperature",
)
_WARNINGS: Final = (
    "alarm_cell_over_voltage",
    "alarm_cell_under_voltage",
    "alarm_module_over_voltage",
    "alarm_module_under_voltage",
    "alarm_charge_over_current",
    "alarm_discharge_over_current",
    "alarm_charge_over_temperature",
    "alarm_charge_under_temperature",
    "alarm_discharge_over_temperature",
    "alarm_discharge_under_temperature",
    "alarm_cell_imbalance",
    "alarm_temperature_imbalance",
    "alarm_mosfet_over_temperature",
    "alarm_heater_over_temperature",
)
# The monitor is the chip that measures the cells. Deye calls it the AFE.
_MONITOR_TRIPS: Final = (
    "protection_monitor_discharge_over_current_1",
    "protection_monitor_discharge_over_current_2",
    "protection_monitor_under_voltage",
    "protection_monitor_over_voltage",
    "protection_monitor_discharge_latch",
    "protection_monitor_charge_over_current",
    "protection_short_circuit",
    "protection_monitor_under_temperature",
    "protection_monitor_over_temperature",
    "protection_short_circuit_latch",
)
_FAULTS: Final = (
    "fault_cell_monitor",
    "fault_voltage_sensor",
    "fault_temperature_sensor",
    "fault_mosfet_shorted",
    "fault_memory",
    "fault_internal_communication",
    "fault_inverter_communication",
    "fault_duplicate_address",
)
_SYSTEM_ERRORS: Final = (
    "fault_connector_over_temperature",
    "fault_precharge",
    "fault_reversed_polarity",
    "fault_terminal_over_temperature",
    "fault_fuse",
    "fault_voltage_wire",
    "fault_temperature_wire",
    "fault_charge_under_voltage",
)

FLAGS: Final = (
    *bits(0, *_PROTECTIONS, *_MONITOR_TRIPS),
    *bits(3, *_FAULTS),
    *bits(4, *_WARNINGS),
    bit("fault_heater_stuck", at=5, number=6),
    bit("fault_heater", at=5, number=7),
    *bits(6, *_SYSTEM_ERRORS),
)
EXTREMES: Final = (
    u16("cell_voltage_max", at=0, scale=0.001),
    u16("cell_voltage_min", at=2, scale=0.001),
    s16("cell_temperature_max", at=4, scale=0.1),
    s16("cell_temperature_min", at=6, scale=0.1),
)


def _holds_counters(data: bytes) -> bool:
    """Return whether a pack's 0x150 holds its energy counters in place of its measurements.

    One firmware clears bit 10 of its IDs, so the counters of 0x550 arrive as 0x150. Read as measurements,
    they give more than 100 V, a charge above 100 %, or a health outside 10 to 100 %.
    """
    voltage = read_word(data, at=0)  # in 0.1 V
    charge = read_word(data, at=4)  # in 0.1 %
    health = read_word(data, at=6)  # in 0.1 %
    return voltage > 1000 or charge > 1000 or not 100 <= health <= 1000


def _holds_text(data: bytes) -> bool:
    """Return whether a pack's 0x200 or 0x250 holds text in place of numbers.

    One firmware clears bit 10 of its IDs, so the serial number of 0x600 and 0x650 arrives on those IDs.

    Four or more printable characters at the start count as text.
    """
    return len(printable(data)) >= 4


def _pack_layouts(n: int) -> Iterator[Layout]:
    """Yield the layouts of pack `n`, counted from 0. The pack adds `n` to each ID.

    One firmware sends 0x550, 0x600 and 0x650 with bit 10 of the ID cleared. Its energy counters and serial
    number then arrive as 0x150, 0x200 and 0x250, where `ignore` keeps them from being read as measurements.
    """
    frame = partial(Layout, address=str(n + 1), when=DEYE)
    mosfets = ("charge_mosfet_on", "discharge_mosfet_on", "precharge_mosfet_on", "heater_mosfet_on")
    # Byte 7 has states from bit 0 up, and each None skips a bit.
    yield frame(0x110 + n, *FLAGS, *bits(7, "paralleled", None, None, None, *mosfets), only_if=is_given)
    yield frame(
        0x150 + n,
        u16("voltage", at=0, scale=0.1),
        s16("current", at=2, scale=-0.1),
        u16("state_of_charge", at=4, scale=0.1),
        u16("state_of_health", at=6, scale=0.1),
        ignore=_holds_counters,
    )
    yield frame(0x200 + n, *EXTREMES, ignore=_holds_text, only_if=is_filled)
    yield frame(
        0x250 + n,
        s16("mosfet_temperature", at=0, scale=0.1, unknown=(-400,)),
        s16("heater_temperature", at=2, scale=0.1, unknown=(-400,)),
        u16("charge_current_limit", at=4),
        u16("discharge_current_limit", at=6),
        ignore=_holds_text,
        only_if=is_filled,
    )
    yield frame(
        0x400 + n,
        Choice("status", at=0, meanings=numbered("idle", "charging", "discharging")),
        Choice("severity", at=1, meanings=numbered("none", "minor", "major")),
        u16("cycle_count", at=2),
        BitCount("cells_balancing", at=4, size=2),
        only_if=is_given,
    )
    yield frame(
        0x500 + n,
        Version("firmware_version", at=0, size=2, hexadecimal=True),
        text("boot_version", at=3, size=5),
        lasting=True,
    )
    yield frame(
        0x550 + n,
        u32("lifetime_energy_charged", at=0, scale=0.001, unknown=(0,)),
        u32("lifetime_energy_discharged", at=4, scale=0.001, unknown=(0,)),
    )
    yield frame(0x600 + n, text("serial_number_1"), lasting=True)
    yield frame(0x650 + n, text("serial_number_2"), lasting=True)


PACKS: Final = tuple(layout for n in _PACKS for layout in _pack_layouts(n))
VICTRON_MODE: Final = (
    Layout(
        0x35F,
        Version("firmware_version", at=2, size=2, hexadecimal=True),
        u16("capacity", at=4, scale=0.1),
        when=DEYE_VICTRON,
        lasting=True,
    ),
    # A Deye's 0x35A is always empty, so the system's alarms are taken from the frames of its packs.
    *(Layout(0x110 + n, *FLAGS, when=DEYE_VICTRON, only_if=is_given) for n in _PACKS),
)
# These frames count the faults of each pack.
UNREAD_IDS: Final = tuple(base + n for base in (0x700, 0x750) for n in _PACKS)
