"""The flags that the state words and events of Pylontech's console stand for."""

import re
from collections.abc import Iterable, Mapping
from typing import Final

from ....vocabulary import Values
from .text import Row, is_abnormal

# The flag for each column of `pwr` and `unit`. Any other word than `Normal` raises it.
STATES: Final = {
    "Volt.St": "alarm_voltage",
    "Curr.St": "alarm_current",
    "Temp.St": "alarm_temperature",
    "B.V.St": "alarm_cell_voltage",
    "B.T.St": "alarm_cell_temperature",
    "M.T.St": "alarm_mosfet_over_temperature",
    "U.V.St": "alarm_voltage",
    "U.T.St": "alarm_temperature",
    "SysAlarm.St": "alarm_general",
}
# The same for `bat`, at low and at high voltage.
_CELL_STATES: Final = {
    "Volt._State": "alarm_cell_voltage",
    "Curr._State": "alarm_current",
    "Temp._State": "alarm_cell_temperature",
    "V.State": "alarm_cell_voltage",
    "T.State": "alarm_cell_temperature",
}
# The same for the lines of `pwr N`.
_STATUSES: Final = {
    "volt status": "alarm_voltage",
    "current status": "alarm_current",
    "tmpr. status": "alarm_temperature",
    "coul. status": "alarm_low_state_of_charge",
    "soh. status": "alarm_general",
}
_LINE_AFTER_STATUSES: Final = "heater status"
_BASE_STATES: Final = ("Base.St", "Base_State")
_SYSTEM_ERROR: Final = "SysError"

# Pylontech's abbreviations for its protections, which a module lists under `Protect ENA`.
_TRIPS: Final = {
    "OV": "protection_over_voltage",
    "UV": "protection_under_voltage",
    "BOV": "protection_cell_over_voltage",
    "BUV": "protection_cell_under_voltage",
    "POV": "protection_module_over_voltage",
    "PUV": "protection_module_under_voltage",
    **dict.fromkeys(("OT", "POT"), "protection_over_temperature"),
    **dict.fromkeys(("UT", "PUT"), "protection_under_temperature"),
    "CBOT": "protection_charge_over_temperature",
    "CBUT": "protection_charge_under_temperature",
    "DBOT": "protection_discharge_over_temperature",
    "DBUT": "protection_discharge_under_temperature",
    **dict.fromkeys(("COC", "COC1", "COC2"), "protection_charge_over_current"),
    **dict.fromkeys(("DOC", "DOC1", "DOC2"), "protection_discharge_over_current"),
    "SC": "protection_short_circuit",
}
_FULL: Final = 0x2000
_NO_ALARM: Final = _FULL | 0xE0_4000  # also normal charge, idle, charging and discharging
_HEXADECIMAL: Final = re.compile(r"0x[\dA-Fa-f]+")

KEYS: Final = frozenset(
    {"protection_system_error", "alarm_other", "fault_other", "fully_charged"}.union(
        STATES.values(), _STATUSES.values(), _TRIPS.values()
    )
)


def flags_of_rows(rows: Iterable[Row]) -> Values:
    """The flags of one battery, from its row of `pwr` or from all its rows of `bat` or `unit`."""
    values: Values = {}
    words: set[str] = set()
    for row in rows:
        for name, word in row.items():
            if key := STATES.get(name) or _CELL_STATES.get(name):
                values[key] = values.get(key) or is_abnormal(word)
                words.add(word)
            elif name in _BASE_STATES:
                values["protection_system_error"] = (
                    values.get("protection_system_error") or word == _SYSTEM_ERROR
                )
        if _HEXADECIMAL.fullmatch(row.get("Err_Code", "")):
            values["fault_other"] = int(row["Err_Code"], 16) != 0
    return (values | _trips(words)) if values else {}


def flags_of_list(said: Row, pack: Values) -> Values:
    """The flags in the reply to `pwr N`. `pack` is what is known of that module."""
    values: Values = {}
    words: list[str] = []
    for key, word in _statuses(said).items():
        values[key] = is_abnormal(word) or None
        words.append(word)
    if "system fault" in said:
        values["fault_other"] = _has_event(said["system fault"])
    if (events := said.get("power events")) is not None:
        others = [said.get(name, "") for name in ("bat events", "system alarm")]
        values["alarm_other"] = _has_event(events, _NO_ALARM) or any(map(_has_event, others))
        values["fully_charged"] = "COULFULL" in events or _has_event(events, ~_FULL)
        if values["alarm_other"]:
            words += " ".join([events, *others]).split()
    # A US3000D has this in place of events. One line that is well does not say that the module is.
    if (cells := said.get("bat volt status")) is not None:
        is_raised = _has_event(cells)
        if is_raised or "alarm_cell_voltage" in pack:
            values["alarm_cell_voltage"] = is_raised
            words += cells.split()
    return (values | _trips(words)) if values else {}


def _statuses(said: Row) -> Mapping[str, str]:
    """The word for each flag."""
    # Lost bytes can join a name to the word of a later line, and then the lines between them are missing.
    is_complete = _LINE_AFTER_STATUSES in said
    found = {}
    for name, key in _STATUSES.items():
        word = said.get(name, "")
        if name == "coul. status" and word != "Low":
            word = "Normal" if word in ("Normal", "Full") else ""
        if word in ("Normal", "Low", "High") or (is_complete and word != "Full" and is_abnormal(word)):
            found[key] = word
    return found


def _trips(words: Iterable[str]) -> Values:
    """A protection that is clear is None, so that it has no entity until it is raised."""
    values: Values = dict.fromkeys(_TRIPS.values())
    return values | {_TRIPS[word]: True for word in words if word in _TRIPS}


def _has_event(text: str, harmless: int = 0) -> bool:
    """Whether a line of the form `0x2000 COULFULL` has a bit that is not harmless."""
    code, *names = text.split() or [""]
    if not _HEXADECIMAL.fullmatch(code) or "successfully" in names:
        return False
    bits = int(code, 16)
    if names == ["COULFULL"] and bits & _FULL:
        return bool(bits & ~_FULL & ~harmless)
    is_well = len(names) == 1 and names[0].endswith(("COULFULL", "NOR"))  # its code may have lost a digit
    return bool(bits & ~harmless) and not is_well
