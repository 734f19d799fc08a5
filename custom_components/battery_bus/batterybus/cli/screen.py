"""Lays out the screen of the `monitor` command: the device tree, with what is wrong at the top.

The tree has the batteries, and above them any system or bank that they form. The parts are the devices below
that top device, and `noun` is the protocol's word for one, such as "pack". A flag is an alarm, protection or
fault that is raised or clear. A condition sums up a battery in one word, such as "warning" or "silent".
`batteries` holds each battery's values by its address.
"""

from collections.abc import Mapping, Sequence
from textwrap import shorten, wrap
from typing import Final

from ..state.alarms import SUMMARY_KEYS, by_gravity, summary
from ..state.devices import Device, flags_with_parts
from ..state.tree import DeviceTree
from ..tables.protocol import Protocol
from ..vocabulary import Values, is_flag, number, split_number, term

_CONDITIONS_GRAVEST_FIRST: Final = ("fault", "protection", "silent", "warning", "ok", "unknown")
# These values are always shown. On 80 columns they appear in pairs.
_OVERVIEW_KEYS: Final = (
    "state_of_charge",
    "status",
    "voltage",
    "current",
    "output_power",
    "temperature",
    "cell_voltage_min",
    "cell_voltage_max",
    "charge_current_limit",
    "discharge_current_limit",
    "force_charge_requested",
    "inverter_connected",
)
# The keys in the table of parts, with their headings.
_PART_COLUMNS: Final = {
    "state_of_charge": "charge",
    "voltage": "voltage",
    "current": "current",
    "cell_voltage_min": "lowest cell",
    "cell_voltage_max": "highest",
}
_COLUMN_WIDTH: Final = 40
"""Characters for one key with its value, including the space before the next column."""
_COLUMN_GAP: Final = 3

# Numbers of lines.
_TITLE_LINES: Final = 1
_FOOTER_LINES: Final = 1
_TABLE_HEADING_LINES: Final = 2
_LINES_KEPT_FOR_PARTS: Final = 5
"""However many alarms there are, they leave this much room for the table of parts."""

_CELL_VOLTAGE_STEP: Final = 0.05
"""Parts are sorted in steps of so many volts, so that healthy ones do not swap places every second."""


def screen(protocol: Protocol, tree: DeviceTree, notes: Sequence[str], width: int, height: int) -> list[str]:
    """Return the screen as at most `height` lines of `width` characters.

    From the top it has the title, the alarms, the notes, the main values, the table of parts and the
    other values. The last line says what did not fit.
    """
    noun = protocol.noun
    # A bank that we add up ourselves has no `battery`, and is left out here.
    batteries = {address: _known_values(device) for address, device in tree.items() if device.battery}
    totals, part_addresses = _totals_and_parts(tree)
    parts = {address: batteries[address] for address in part_addresses}

    note_lines = [line for note in notes for line in wrap(note, width)]
    overview_keys = [key for key in _OVERVIEW_KEYS if key in totals]
    overview = ["", *_value_lines(totals, overview_keys, width)]
    alarms = _alarm_lines(batteries, part_addresses, noun, width)
    room_for_alarms = height - _TITLE_LINES - len(note_lines) - len(overview) - _FOOTER_LINES
    if parts:
        room_for_alarms -= min(_TABLE_HEADING_LINES + len(parts), _LINES_KEPT_FOR_PARTS)
    shown_alarms = alarms[: max(room_for_alarms, 1)]
    lines = [_title(protocol, batteries, len(parts)), *shown_alarms, *note_lines, *overview]

    room_for_parts = max(height - len(lines) - _TABLE_HEADING_LINES - _FOOTER_LINES, 0)
    shown_parts = sorted(parts, key=lambda address: _urgency(parts[address]))[:room_for_parts]
    if shown_parts:
        lines += ["", *_part_table(parts, shown_parts, noun)]

    other_keys = _other_keys(totals)
    rows_for_others = max(height - len(lines) - 1 - _FOOTER_LINES, 0)  # one line is left blank above them
    shown_keys = other_keys[: rows_for_others * _columns_in(width)]
    if shown_keys:
        lines += ["", *_value_lines(totals, shown_keys, width)]

    left_out = {
        "alarm": len(alarms) - len(shown_alarms),
        noun: len(parts) - len(shown_parts),
        "value": len(other_keys) - len(shown_keys),
    }
    if counts := [_count_of(count, name) for name, count in left_out.items() if count]:
        lines.append(f"Not shown: {', '.join(counts)}. --all shows everything.")
    return [line[:width].rstrip() for line in lines[:height]]


def _known_values(device: Device) -> Values:
    """Return a device's values without the unknown ones. A device that has stopped reporting has none."""
    return {key: value for key, value in device.read().values.items() if value is not None}


def _totals_and_parts(tree: DeviceTree) -> tuple[Values, list[str]]:
    """Return the values of the top-level device, and the addresses for the table of parts.

    Several top-level devices have no common totals, and are themselves listed in the table.
    """
    top_level = tree.top_level()
    if len(top_level) == 1:
        return _known_values(top_level[0]), top_level[0].parts
    return {}, [device.address for device in top_level]


def _title(protocol: Protocol, batteries: Mapping[str, Values], part_count: int) -> str:
    """Return the first line, with the gravest condition of any battery."""
    condition = min(map(_condition, batteries.values()), key=_CONDITIONS_GRAVEST_FIRST.index)
    first_address = next(iter(batteries))
    subject = _count_of(part_count, protocol.noun) if part_count else f"address {first_address}"
    return f"Condition: {condition.upper()}   {protocol.name}, {subject}"


def _raised_flags(values: Values) -> list[str]:
    """Return the flags that a battery reports as raised at present."""
    return [key for key, value in values.items() if value and is_flag(key)]


def _condition(values: Values) -> str:
    """Return a battery's condition. It comes from the same flags as the alarm lines, so the two agree."""
    if not values:
        return "silent"
    if not any(map(is_flag, values)):
        return "unknown"
    # False makes the condition "ok" if no flag is raised.
    return str(summary(problem=False, raised=_raised_flags(values))["condition"])


def _urgency(values: Values) -> tuple[int, float]:
    """Return the sort key of a part: the gravest condition first, and among equals the lowest cell."""
    gravity = _CONDITIONS_GRAVEST_FIRST.index(_condition(values))
    lowest_cell = number(values, "cell_voltage_min")
    if lowest_cell is None:
        return gravity, float("inf")
    # The voltage is compared in coarse steps, so that healthy parts do not swap places every second.
    return gravity, lowest_cell // _CELL_VOLTAGE_STEP


def _alarm_lines(batteries: Mapping[str, Values], parts: Sequence[str], noun: str, width: int) -> list[str]:
    """Return a line for each raised flag, gravest first, with the parts that raise it."""
    flags = flags_with_parts({address: _raised_flags(values) for address, values in batteries.items()})
    lines = []
    for key in by_gravity(flags):
        raising_parts = [address for address in flags[key] if address in parts]
        line = f"! {key}"
        if raising_parts:
            line += f": {noun} {', '.join(raising_parts)}"
        ellipsis = f" ... {len(raising_parts)} in all"
        lines.append(shorten(line, max(width, _COLUMN_WIDTH), placeholder=ellipsis))
    return lines


def _part_table(parts: Mapping[str, Values], addresses: Sequence[str], noun: str) -> list[str]:
    """Return the heading, and a row for the part at each of these addresses."""
    rows = [_table_row(noun, "condition", list(_PART_COLUMNS.values()))]
    for address in addresses:
        cells = [_format_value(parts[address], key) for key in _PART_COLUMNS]
        rows.append(_table_row(address, _condition(parts[address]), cells))
    return rows


def _table_row(address: str, condition: str, cells: Sequence[str]) -> str:
    return f"{address:8}{condition:10}" + "".join(f"{cell:>12}" for cell in cells)


def _other_keys(values: Values) -> list[str]:
    """Return the keys that are neither in the overview nor about alarms.

    The cell extremes come first, and numbered keys such as `cell_voltage_12` last.
    """

    def rank(key: str) -> tuple[bool, bool]:
        """Return the sort key. False sorts before True."""
        is_about_cell_extremes = key.startswith("cell_voltage_m")  # min, max and mean, with their locations
        _, index = split_number(key)
        return not is_about_cell_extremes, bool(index)

    shown_elsewhere = {*_OVERVIEW_KEYS, *SUMMARY_KEYS}
    return sorted((key for key in values if key not in shown_elsewhere and not is_flag(key)), key=rank)


def _value_lines(values: Values, keys: Sequence[str], width: int) -> list[str]:
    """Return lines that show these keys with their values, in as many columns as fit."""
    cells = []
    for key in keys:
        label = f"{key} "
        text = _format_value(values, key).rjust(_COLUMN_WIDTH - _COLUMN_GAP - len(label))
        cell = (label + text)[: _COLUMN_WIDTH - 1]  # a long cell may use all of the gap but one space
        cells.append(cell.ljust(_COLUMN_WIDTH))
    columns = _columns_in(width)
    return ["".join(cells[start : start + columns]) for start in range(0, len(cells), columns)]


def _columns_in(width: int) -> int:
    return max(width // _COLUMN_WIDTH, 1)


def _format_value(values: Values, key: str) -> str:
    """Return a value as text, with its unit. An unknown value is a dash."""
    value = values.get(key)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        meaning = term(key)
        return f"{value:.{meaning.decimals}f} {meaning.unit or ''}".rstrip()
    return value or "-"


def _count_of(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 pack" or "2 batteries"."""
    if count == 1:
        return f"1 {noun}"
    if noun.endswith("y"):
        return f"{count} {noun[:-1]}ies"
    return f"{count} {noun}s"
