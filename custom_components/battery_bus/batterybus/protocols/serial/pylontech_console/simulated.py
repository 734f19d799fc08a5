"""Prints the replies of simulated low-voltage modules, in the columns of a real console."""

from collections.abc import Sequence
from typing import Final

from ....tables.serial.cells import scaled
from ....vocabulary import Values
from .states import STATE_COLUMNS
from .table_replies import MEASURED_COLUMNS, STATUS_WORDS

# The width of each column.
_POWER_COLUMNS: Final = {
    "Power": 6,
    **dict.fromkeys(("Volt", "Curr", "Tempr", "Tlow", "Thigh", "Vlow", "Vhigh"), 7),
    **dict.fromkeys(("Base.St", "Volt.St", "Curr.St", "Temp.St", "Coulomb"), 9),
    "Time": 21,
    **dict.fromkeys(("B.V.St", "B.T.St"), 9),
}
_CELL_COLUMNS: Final = {
    **dict.fromkeys(("Battery", "Volt", "Curr", "Tempr"), 9),
    **dict.fromkeys(("Base State", "Volt. State", "Curr. State", "Temp. State", "SOC", "Coulomb"), 13),
    "BAL": 3,
}
_WORD_OF_STATUS: Final = {status: word for word, status in STATUS_WORDS.items()}

POWER_KEYS: Final = frozenset(
    {"reported_status", "state_of_charge"}
    | {key for name, key in (MEASURED_COLUMNS | STATE_COLUMNS).items() if name in _POWER_COLUMNS}
)
INFO_KEYS: Final = frozenset({"manufacturer", "model", "nominal_voltage", "capacity", "cell_count"})


def _table(columns: dict[str, int], rows: Sequence[dict[str, object]]) -> list[str]:
    """Return the header and the rows as lines. A column that a row has no field for reads "Normal"."""
    header: dict[str, object] = {name: name for name in columns}
    return [
        "".join(f"{row.get(name, 'Normal')!s:{width}}" for name, width in columns.items())
        for row in (header, *rows)
    ]


def _module_at(argument: str | None, modules: Sequence[Values]) -> Values | None:
    """Return the module that a command's argument names. They are numbered from 1."""
    places = {str(index + 1): index for index in range(len(modules))}
    return modules[places[argument]] if argument in places else None


def print_power(argument: str | None, modules: Sequence[Values]) -> list[str] | None:
    """Return the lines of `pwr`, or None for `pwr N`, which the simulated modules do not know."""
    if argument:
        return None
    rows = []
    for address, values in enumerate(modules, 1):
        row: dict[str, object] = {
            name: scaled(values, key, factor=1000) for name, key in MEASURED_COLUMNS.items()
        }
        row |= {name: "High" for name, flag in STATE_COLUMNS.items() if values.get(flag)}
        row["Power"] = address
        row["Base.St"] = _WORD_OF_STATUS[values["reported_status"]]
        row["Coulomb"] = f"{values['state_of_charge']}%"
        row["Time"] = "2026-01-01 12:00:00"
        rows.append(row)
    return _table(_POWER_COLUMNS, rows)


def print_cells(argument: str | None, modules: Sequence[Values]) -> list[str] | None:
    """Return the lines of `bat N`, or None if there is no such module."""
    values = _module_at(argument, modules)
    if values is None:
        return None
    rows: list[dict[str, object]] = [
        {
            "Battery": cell - 1,
            "Volt": scaled(values, f"cell_voltage_{cell}", factor=1000),
            "Curr": scaled(values, "current", factor=1000),
            "Tempr": scaled(values, f"thermistor_temperature_{cell}", factor=1000),
            "Base State": "Idle",
            "SOC": f"{values['state_of_charge']}%",
            "Coulomb": f"{scaled(values, 'remaining_capacity', factor=1000)} mAH",
            "BAL": "N",
        }
        for cell in range(1, scaled(values, "cell_count", factor=1) + 1)
    ]
    return _table(_CELL_COLUMNS, rows)


def print_info(argument: str | None, modules: Sequence[Values]) -> list[str] | None:
    """Return the lines of `info N`, or None if there is no such module. Without N, it is the first."""
    address = argument or "1"
    values = _module_at(address, modules)
    if values is None:
        return None
    entries = {
        "Device address": address,
        "Manufacturer": values["manufacturer"],
        "Device name": values["model"],
        "Specification": f"48V/{values['capacity']}AH",
        "Cell Number": values["cell_count"],
    }
    return [f"{name:20}: {value}" for name, value in entries.items()]
