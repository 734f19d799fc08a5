"""What a Deye sends in both its modes, from its PCS CAN V3.3."""

from collections.abc import Iterator
from functools import partial
from typing import Final

from ...tables.fields import BitCount, Choice, Version, bit, bits, numbered, printable, s16, text, u16, u32
from ...tables.layout import Layout
from ...tables.survey import word
from .evidence import DEYE, DEYE_VICTRON

_PACKS: Final = range(16)
_LIMITS: Final = (
    "cell_over_voltage",
    "cell_under_voltage",
    "module_over_voltage",
    "module_under_voltage",
    "charge_over_current",
    "discharge_over_current",
    "charge_over_temperature",
    "charge_under_temperature",
    "discharge_over_temperature",
    "discharge_under_temperature",
    "cell_imbalance",
    "temperature_imbalance",
    "mosfet_over_temperature",
    "heater_over_temperature",
)
# The monitor is the chip that measures the cells, Deye's AFE.
_MONITOR_TRIPS: Final = (
    "monitor_discharge_over_current_1",
    "monitor_discharge_over_current_2",
    "monitor_under_voltage",
    "monitor_over_voltage",
    "monitor_discharge_latch",
    "monitor_charge_over_current",
    "short_circuit",
    "monitor_under_temperature",
    "monitor_over_temperature",
    "short_circuit_latch",
)
_FAULTS: Final = (
    "cell_monitor",
    "voltage_sensor",
    "temperature_sensor",
    "mosfet_shorted",
    "memory",
    "internal_communication",
    "inverter_communication",
    "duplicate_address",
)
_SYSTEM_ERRORS: Final = (
    "connector_over_temperature",
    "precharge",
    "reversed_polarity",
    "terminal_over_temperature",
    "fuse",
    "voltage_wire",
    "temperature_wire",
    "charge_under_voltage",
)

FLAGS: Final = (
    *bits(0, *_LIMITS, *_MONITOR_TRIPS, prefix="protection_"),
    *bits(3, *_FAULTS, prefix="fault_"),
    *bits(4, *_LIMITS, prefix="alarm_"),
    bit("fault_heater_stuck", 5, 6),
    bit("fault_heater", 5, 7),
    *bits(6, *_SYSTEM_ERRORS, prefix="fault_"),
)
EXTREMES: Final = (
    u16("cell_voltage_max", at=0, scale=0.001),
    u16("cell_voltage_min", at=2, scale=0.001),
    s16("cell_temperature_max", at=4, scale=0.1),
    s16("cell_temperature_min", at=6, scale=0.1),
)


# One firmware clears bit 10 of its IDs: counters arrive as 0x150, the serial number as 0x200 and 0x250.
def _is_counters(data: bytes) -> bool:
    return word(data, 0) > 1000 or word(data, 4) > 1000 or word(data, 6) not in range(100, 1001)


def _is_text(data: bytes) -> bool:
    return len(printable(data)) >= 4


def _pack(n: int) -> Iterator[Layout]:
    frame = partial(Layout, address=str(n + 1), when=DEYE)
    mosfets = (f"{name}_mosfet_on" for name in ("charge", "discharge", "precharge", "heater"))
    yield frame(0x110 + n, *FLAGS, *bits(7, "paralleled", None, None, None, *mosfets))
    yield frame(
        0x150 + n,
        u16("voltage", at=0, scale=0.1),
        s16("current", at=2, scale=-0.1),
        u16("state_of_charge", at=4, scale=0.1),
        u16("state_of_health", at=6, scale=0.1),
        ignore=_is_counters,
    )
    yield frame(0x200 + n, *EXTREMES, ignore=_is_text)
    yield frame(
        0x250 + n,
        s16("mosfet_temperature", at=0, scale=0.1, unknown=(-400,)),
        s16("heater_temperature", at=2, scale=0.1, unknown=(-400,)),
        u16("charge_current_limit", at=4),
        u16("discharge_current_limit", at=6),
        ignore=_is_text,
    )
    yield frame(
        0x400 + n,
        Choice("status", 0, meanings=numbered("idle", "charging", "discharging")),
        Choice("severity", 1, meanings=numbered("none", "minor", "major")),
        u16("cycle_count", at=2),
        BitCount("cells_balancing", 4, 2),
    )
    yield frame(
        0x500 + n,
        Version("firmware_version", 0, 2, hexadecimal=True),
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


PACKS: Final = tuple(layout for n in _PACKS for layout in _pack(n))
VICTRON_MODE: Final = (
    Layout(
        0x35F,
        Version("firmware_version", 2, 2, hexadecimal=True),
        u16("capacity", at=4, scale=0.1),
        when=DEYE_VICTRON,
        lasting=True,
    ),
    # Its 0x35A is always empty, so the system's alarms are those of its packs.
    *(Layout(0x110 + n, *FLAGS, when=DEYE_VICTRON) for n in _PACKS),
)
UNREAD_IDS: Final = tuple(base + n for base in (0x700, 0x750) for n in _PACKS)
