"""Reads the console's tables: `pwr` for the modules, `bat` for the cells, and `unit` for a stack's modules.

Each reader takes the reply's `lines`, the `module` number in the command if it had one, and `known`, which
returns the earlier values at an address. It returns the values by address, which are empty if the table is
damaged, or None if its table is not in the reply. A high-voltage stack has the address `MAIN`.

The console has no checksum, so lost bytes show only as rows or numbers that do not fit. A damaged row is
None, and the row of a place without a module has the key `ABSENT`.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Final

from ....tables.serial import cells
from ....tables.serial.readings import KnownValues
from ....vocabulary import MAIN, Value, Values, number
from . import states
from .text import ABSENT, NOT_GIVEN, Row, leading_integer, parse_table, percentage_of, value_of

PackValues = dict[str, Values]
"""The values of each battery in a reply, by address."""

# The key of each column of `pwr` that counts in thousandths.
MEASURED_COLUMNS: Final = {
    "Volt": "voltage",
    "Curr": "current",
    "Tempr": "board_temperature",
    "MosTempr": "mosfet_temperature",
    "Tlow": "cell_temperature_min",
    "Thigh": "cell_temperature_max",
    "Vlow": "cell_voltage_min",
    "Vhigh": "cell_voltage_max",
    "BTlow": "cell_temperature_min",
    "BThigh": "cell_temperature_max",
    "BVlow": "cell_voltage_min",
    "BVhigh": "cell_voltage_max",
    "UTlow": "module_temperature_min",
    "UThigh": "module_temperature_max",
    "UVlow": "module_voltage_min",
    "UVhigh": "module_voltage_max",
}
STATUS_WORDS: Final[dict[str, Value]] = {"Charge": "charging", "Dischg": "discharging", "Idle": "idle"}
_CHARGE_KEYS: Final = ("remaining_capacity", "state_of_charge", "stored_energy", "state_of_energy")

POWER_KEYS: Final = states.ROW_KEYS.union(MEASURED_COLUMNS.values(), _CHARGE_KEYS, ["reported_status"])
CELL_KEYS: Final = cells.CELL_KEYS | cells.SENSOR_KEYS | cells.BALANCING_KEYS
UNIT_KEYS: Final = frozenset({"module_count", "module_voltage_1", "module_temperature_1"})

_STACK_HEADER: Final = ("Volt", "Curr", "BVlow", "BVhigh", "UVlow", "Base.St", "CoulombAH")
_MODULES_HEADER: Final = (
    *("Power", "Volt", "Curr", "Tempr", "Tlow", "Thigh", "Vlow", "Vhigh"),
    *("Base.St", "Coulomb"),
)
_SUM_TOLERANCE: Final = 0.04


def read_power(lines: list[str], module: str | None, known: KnownValues) -> PackValues | None:
    """Read `pwr`: the single row of a high-voltage stack, or a row for each low-voltage module."""
    if module:  # `pwr N` gives a list
        return None
    if stack := parse_table(lines, *_STACK_HEADER):
        return {MAIN: _power_row(stack[0])} if stack[0] else {}
    rows = parse_table(lines, *_MODULES_HEADER)
    if rows is None:
        return None
    modules = {}
    previous = 0
    for row, next_row in zip_longest(rows, rows[1:]):
        if not row or ABSENT in row:
            continue
        address = leading_integer(row["Power"]) or 0
        if address <= previous:  # the numbers only rise, so this one is damaged
            continue
        # A number is believed if it is the first, follows the previous one, or is the row's position.
        is_in_its_place = not previous or address == previous + 1 or rows[address - 1 : address] == [row]
        if is_in_its_place and not _may_be_spliced(address, next_row, known):
            modules[str(address)] = _power_row(row)
        previous = address
    return modules


def _may_be_spliced(address: int, next_row: Row | None, known: KnownValues) -> bool:
    """Return whether the module's row may end in the fields of a later one.

    A whole row's worth of bytes can get lost. The row then looks intact, but the next number is missing.
    """
    if not next_row or leading_integer(next_row["Power"]) == address + 1:
        return False
    # A gap before an empty place is harmless, unless the missing number is that of a known module.
    return ABSENT not in next_row or bool(known(str(address + 1)))


def _power_row(row: Row) -> Values:
    """Return the values in one row of `pwr`."""
    values: Values = {
        key: value_of(key, row[name], 1000)
        for name, key in MEASURED_COLUMNS.items()
        if row.get(name, NOT_GIVEN) != NOT_GIVEN
    }
    values["reported_status"] = STATUS_WORDS.get(row["Base.St"])
    values["state_of_charge"] = percentage_of(row.get("CoulombAH") or row.get("Coulomb"))
    # Only a stack has these two columns. Each has three words, such as "78% 28903 mAH".
    charge, energy = row.get("CoulombAH", "").split(), row.get("CoulombWH", "").split()
    if len(charge) == 3 and len(energy) in (0, 3):
        values["remaining_capacity"] = value_of("remaining_capacity", charge[1], 1000)
    if len(charge) == len(energy) == 3:
        percent, amount, unit = energy
        values["state_of_energy"] = percentage_of(percent)
        values["stored_energy"] = value_of("stored_energy", amount, 1e6 if unit == "mWH" else 1000)
        if not _charge_and_energy_agree(values):
            values |= dict.fromkeys(_CHARGE_KEYS)
    return values | states.flags_of_rows([row])


def _charge_and_energy_agree(values: Values) -> bool:
    """Return whether the charge and the energy columns imply the same full energy, within a factor of 3.

    Nothing else shows a lost digit in these columns. An empty battery passes, as its numbers are too small to
    compare.
    """
    amp_hours, charge_percent, kilowatt_hours, energy_percent = (
        number(values, key) or 0 for key in _CHARGE_KEYS
    )
    is_empty = max(charge_percent, amp_hours) < 2
    # Both are in kWh for each percent.
    by_charge = (number(values, "voltage") or 0) * amp_hours / 1000 / max(charge_percent, 1)
    by_energy = kilowatt_hours / max(energy_percent, 1)
    return is_empty or by_charge / 3 <= by_energy <= by_charge * 3


def read_cells(lines: list[str], module: str | None, known: KnownValues) -> PackValues | None:
    """Read `bat`: the cells of a low-voltage module, or those of a whole high-voltage stack."""
    # The first column is headed "Battery" on a module, and "Bat" on a stack.
    for first_column, address in (("Battery", module or "1"), ("Bat", MAIN)):
        table = parse_table(lines, first_column, "Volt", "Tempr")
        if table is None:
            continue
        rows, pack = _all_rows(table, first_column, first=0), known(address)
        has_all_cells = len(rows) >= (number(pack, "cell_count") or 0)
        if rows and has_all_cells and _add_up(rows, pack):
            return {address: _cell_rows(rows)}
        return {}
    return None


def _cell_rows(rows: Sequence[Row]) -> Values:
    """Return the values in all the rows of `bat`."""
    values: Values = {}
    cells.add_cells(values, _millivolts(rows))
    cells.add_thermistors(values, [_cell_temperature(row) for row in rows])
    values |= states.flags_of_rows(rows)
    # A "Y" in this column marks a cell that is being balanced.
    marks = [row.get("BAL") or row["Bal"] for row in rows if row.keys() & {"BAL", "Bal"}]
    if marks:
        mask = sum(1 << cell for cell, mark in enumerate(marks) if mark == "Y")
        values |= cells.balancing_values(mask, len(rows))
    return values


def _cell_temperature(row: Row) -> float | None:
    thousandths = leading_integer(row["Tempr"])
    return None if thousandths is None else cells.to_celsius(thousandths, steps_per_degree=1000)


def read_units(lines: list[str], module: str | None, known: KnownValues) -> PackValues | None:
    """Read `unit`: the modules of a high-voltage stack."""
    table = parse_table(lines, "Index", "Volt", "Tempr")
    if table is None:
        return None
    rows = _all_rows(table, "Index", first=1)
    if not rows or not _add_up(rows, known(MAIN)):
        return {}
    values: Values = {"module_count": len(rows)}
    for place, row in enumerate(rows, 1):
        values[f"module_voltage_{place}"] = value_of("module_voltage", row["Volt"], 1000)
        values[f"module_temperature_{place}"] = value_of("module_temperature", row["Tempr"], 1000)
    return {MAIN: values | states.flags_of_rows(rows)}


def _all_rows(table: Sequence[Row | None], number_column: str, first: int) -> list[Row]:
    """Return the rows if all are intact and numbered from `first` without a gap, and otherwise none."""
    rows = [
        row
        for place, row in enumerate(table, first)
        if row and leading_integer(row[number_column]) == place and "Volt" in row
    ]
    return rows if len(rows) == len(table) else []


def _millivolts(rows: Sequence[Row]) -> list[int]:
    return [leading_integer(row["Volt"]) or 0 for row in rows]


def _add_up(rows: Sequence[Row], battery: Values) -> bool:
    """Return whether the rows' voltages add up to the battery's, or that is not known yet."""
    volts = number(battery, "voltage")
    return not volts or abs(sum(_millivolts(rows)) / 1000 - volts) <= _SUM_TOLERANCE * volts
