"""The extra frames of a Dyness: 0x70D, and the big-endian frames that each module of a B3 sends.

`when` names a fact about the traffic that must hold for a layout to apply. Data that fails `only_if` gives no
values: `is_given` fails if the bytes are all 0xFF, and `is_filled` if they are all 0x00 or all 0xFF.
`lasting` values never expire.
"""

from collections.abc import Iterator
from functools import partial
from typing import Final

from ....frames import EXTENDED
from ....tables import fields
from ....tables.fields import bits, read_word, u8
from ....tables.flag_words import FlagWord
from ....tables.layout import Layout
from ....tables.survey import Survey
from ....tables.traits import Trait
from ...unfilled import is_filled, is_given

DYNESS: Final = Trait("Dyness")
CELLS_IN_70D: Final = Trait("0x70D has the cell count")

u16 = partial(fields.u16, order="big")
celsius = partial(u16, scale=0.1, offset=-40, unknown=(0,))
millivolts = partial(u16, scale=0.001)

_PROTECTIONS: Final = (
    "protection_cell_over_voltage",
    "protection_cell_under_voltage",
    "protection_module_over_voltage",
    "protection_module_under_voltage",
    "protection_over_temperature",
    "protection_under_temperature",
    "protection_over_current",
)
_WARNINGS: Final = (
    "alarm_cell_over_voltage",
    "alarm_cell_under_voltage",
    "alarm_module_over_voltage",
    "alarm_module_under_voltage",
    "alarm_over_temperature",
    "alarm_under_temperature",
    "alarm_over_current",
)
_STATES: Final = (
    "discharge_mosfet_on",
    "charge_mosfet_on",
    "protection_short_circuit",
    "powering_down",
    "protection_mosfet_over_temperature",
    "fault_internal_communication",
    "fault_reversed_polarity",
    "balancing",
)


def _module_layouts(number: int) -> Iterator[Layout]:
    """Yield the layouts of one module. Modules are numbered from 1."""
    base = EXTENDED | 0x18F21000 + 0x100 * number
    frame = partial(Layout, address=str(number), only_if=is_filled)
    yield frame(
        base + 0x21,
        u16("voltage", at=0, scale=0.01),
        u16("current", at=2, scale=-0.1, offset=400, unknown=(0,)),
        millivolts("cell_voltage_mean", at=4),
        u16("discharge_current_limit", at=6, scale=0.1),
    )
    yield frame(
        base + 0x22,
        millivolts("cell_voltage_max", at=0),
        u8("cell_voltage_max_location", at=2, offset=1),
        millivolts("cell_voltage_min", at=3),
        u8("cell_voltage_min_location", at=5, offset=1),
        u16("charge_current_limit", at=6, scale=0.1),
    )
    yield frame(
        base + 0x23,
        celsius("cell_temperature_max", at=0),
        u8("cell_temperature_max_location", at=2),
        celsius("cell_temperature_min", at=3),
        u8("cell_temperature_min_location", at=5),
        u8("state_of_health", at=6),
        u8("state_of_charge", at=7),
    )
    yield frame(
        base + 0x24,
        *bits(0, *_PROTECTIONS),
        *bits(1, *_WARNINGS),
        *bits(2, *_STATES),
        flag_words=(FlagWord("protection_other", at=0), FlagWord("alarm_other", at=1)),
        only_if=is_given,
    )
    yield frame(
        base + 0x16,
        celsius("mosfet_temperature", at=0),
        celsius("board_temperature", at=2),
        u16("cycle_count", at=4),
    )
    # The remaining frames are sent only when the maker's tool asks for them.
    for row in range(4):
        first_cell = 4 * row + 1
        cells = [millivolts(f"cell_voltage_{first_cell + n}", at=2 * n) for n in range(4)]
        yield frame(base + 0x11 + row, *cells)
    thermistors = [celsius(f"thermistor_temperature_{n + 1}", at=2 * n) for n in range(4)]
    yield frame(base + 0x15, *thermistors)
    yield frame(base + 0x17, fields.u32("energy_throughput", at=0, scale=0.01, order="big"))


def is_dyness(name: str) -> bool:
    """Return whether a name from 0x35E is that of a Dyness."""
    return name.startswith("DYNESS")


def sends_cell_count(survey: Survey) -> bool:
    """Return whether bytes 2 and 3 of 0x70D are the cell count, as on a B3. Other models differ.

    They count as that if the charge voltage limit, divided by their number, is plausible for one cell.
    """
    cells = read_word(survey.last(0x70D), at=2)
    charge_voltage = read_word(survey.last(0x351), at=0) / 10
    return cells > 0 and 3.3 <= charge_voltage / cells <= 3.7


LAYOUTS: Final = (
    Layout(0x70D, fields.u16("capacity", at=6), when=DYNESS, lasting=True),
    Layout(0x70D, fields.u16("cells_per_module", at=2), when=CELLS_IN_70D, lasting=True),
    *(layout for number in range(1, 16) for layout in _module_layouts(number)),
)
UNREAD_IDS: Final = (EXTENDED | 0x18F20103, 0x30F)
