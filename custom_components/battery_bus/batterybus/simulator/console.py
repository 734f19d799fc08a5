"""The text console of simulated Pylontech modules."""

from collections.abc import Sequence
from typing import Final, cast

from ..protocols.serial.pylontech_console.states import STATES
from ..vocabulary import Values, number

_POWER_HEADER: Final = (
    "Power Volt Curr Tempr Tlow Thigh Vlow Vhigh Base.St Volt.St Curr.St Temp.St Coulomb Time B.V.St B.T.St"
)
_MEASURES: Final = (
    *("voltage", "current", "temperature"),
    *("cell_temperature_min", "cell_temperature_max", "cell_voltage_min", "cell_voltage_max"),
)
_CELL_HEADER: Final = (
    "Battery",
    "Volt",
    "Curr",
    "Tempr",
    "Base State",
    "Volt. State",
    "Curr. State",
    "Temp. State",
)
_FLOW: Final = {"charging": "Charge", "discharging": "Dischg"}


def answer(request: bytes, modules: Sequence[Values]) -> bytes:
    command = request.decode("latin-1")
    places = {str(place): values for place, values in enumerate(modules, 1)}
    match command.split():
        case []:
            return b"\r\n\rpylon>"
        case ["info"]:
            lines = _info("1", modules[0])
        case ["pwr"]:
            lines = _power(modules)
        case ["bat", place] if place in places:
            lines = _cells(places[place])
        case ["info", place] if place in places:
            lines = _info(place, places[place])
        case _:
            return f"{command}\n\rUnknown command\r\n\r$$\r\n\rpylon>".encode("latin-1")
    body = "".join(f"{line}\r\r\n" for line in ("@", *lines))
    return f"{command}\n\r{body}Command completed successfully\r\n\r$$\r\n\rpylon>".encode()


def _milli(values: Values, key: str) -> int:
    return round(1000 * cast("float", values[key]))


def _row(fields: Sequence[object], widths: Sequence[int]) -> str:
    return "".join(f"{field!s:{width}}" for field, width in zip(fields, widths, strict=True))


def _power(modules: Sequence[Values]) -> list[str]:
    names = _POWER_HEADER.split()
    rows: list[Sequence[object]] = [names]
    for place, values in enumerate(modules, 1):
        said = {name: "High" if values.get(flag) else "Normal" for name, flag in STATES.items()}
        said |= {"Base.St": _FLOW.get(str(values["status"]), "Idle"), "Time": "2026-01-01 12:00:00"}
        said["Coulomb"] = f"{values['state_of_charge']}%"
        rows.append([place, *(_milli(values, key) for key in _MEASURES), *(said[name] for name in names[8:])])
    return [_row(row, [6, *[7] * 7, *[9] * 5, 21, 9, 9]) for row in rows]


def _cells(values: Values) -> list[str]:
    rows: list[Sequence[object]] = [(*_CELL_HEADER, "SOC", "Coulomb", "BAL")]
    for cell in range(int(number(values, "cell_count") or 0)):
        keys = f"cell_voltage_{cell + 1}", "current", f"thermistor_temperature_{cell + 1}"
        charge = f"{values['state_of_charge']}%", f"{_milli(values, 'remaining_capacity')} mAH"
        rows.append([cell, *(_milli(values, key) for key in keys), "Idle", *["Normal"] * 3, *charge, "N"])
    return [_row(row, [*[9] * 4, *[13] * 6, 3]) for row in rows]


def _info(place: str, values: Values) -> list[str]:
    said = {
        "Device address": place,
        "Manufacturer": values["manufacturer"],
        "Device name": values["model"],
        "Specification": f"48V/{values['capacity']}AH",
        "Cell Number": values["cell_count"],
    }
    return [f"{name:20}: {value}" for name, value in said.items()]
