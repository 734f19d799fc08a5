"""Turns the state words and event codes of Pylontech's console into flags.

A state word, such as "Normal" or "High", is a field of a table (`pwr`, `bat` or `unit`) or the value of a
line in the list `pwr N`. An event line of that list has a hexadecimal code and the names of its set bits. The
console has no checksum, so any of these may have lost bytes. A flag that is None has no entity until it is
first raised.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Final

from ....vocabulary import Values
from .text import Row, is_abnormal

# The flag for each column of `pwr` and `unit`. Any other word than `Normal` raises it.
STATE_COLUMNS: Final = {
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
# The same for the columns of `bat`, at low and at high voltage.
_CELL_STATE_COLUMNS: Final = {
    "Volt._State": "alarm_cell_voltage",
    "Curr._State": "alarm_current",
    "Temp._State": "alarm_cell_temperature",
    "V.State": "alarm_cell_voltage",
    "T.State": "alarm_cell_temperature",
}
# The same for the lines of `pwr N`.
_STATUS_LINES: Final = {
    "volt status": "alarm_voltage",
    "current status": "alarm_current",
    "tmpr. status": "alarm_temperature",
    "coul. status": "alarm_low_state_of_charge",
    "soh. status": "alarm_general",
}
_CHARGE_STATUS: Final = "coul. status"
_LINE_AFTER_STATUSES: Final = "heater status"
_BASE_STATE_COLUMNS: Final = ("Base.St", "Base_State")
_SYSTEM_ERROR: Final = "SysError"

# Pylontech's abbreviations for its protections, which a module lists under `Protect ENA`.
_PROTECTIONS: Final = {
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
# Bits of the line `Power Events`.
_FULL_BIT: Final = 0x2000
_HARMLESS_BITS: Final = _FULL_BIT | 0xE0_4000  # also normal charge, idle, charging and discharging
_HEXADECIMAL: Final = re.compile(r"0x[\dA-Fa-f]+")

ROW_KEYS: Final = frozenset(
    {"protection_system_error", "fault_other", *STATE_COLUMNS.values(), *_PROTECTIONS.values()}
)
"""The flags that `flags_of_rows` can give."""
LIST_KEYS: Final = frozenset(
    {
        *("alarm_other", "fault_other", "fully_charged", "alarm_cell_voltage"),
        *_STATUS_LINES.values(),
        *_PROTECTIONS.values(),
    }
)
"""The keys that `flags_of_list` can give."""


def flags_of_rows(rows: Iterable[Row]) -> Values:
    """Return the flags of one battery, from its row of `pwr` or from all its rows of `bat` or `unit`."""
    values: Values = {}
    words: set[str] = set()
    for row in rows:
        for name, word in row.items():
            if key := STATE_COLUMNS.get(name) or _CELL_STATE_COLUMNS.get(name):
                values[key] = values.get(key) or is_abnormal(word)
                words.add(word)
            elif name in _BASE_STATE_COLUMNS:
                key = "protection_system_error"
                values[key] = values.get(key) or word == _SYSTEM_ERROR
        error_code = row.get("Err_Code", "")
        if _HEXADECIMAL.fullmatch(error_code):
            values["fault_other"] = int(error_code, 16) != 0
    return _with_protections(values, words)


def flags_of_list(entries: Row, known: Values) -> Values:
    """Return the flags in the reply to `pwr N`. `known` is what earlier replies gave for that module."""
    statuses = _status_words(entries)
    values: Values = {key: is_abnormal(word) or None for key, word in statuses.items()}
    words = list(statuses.values())
    if "system fault" in entries:
        values["fault_other"] = _has_event(entries["system fault"])
    if "power events" in entries:
        power_events = entries["power events"]
        other_events = [entries.get("bat events", ""), entries.get("system alarm", "")]
        values["alarm_other"] = _has_event(power_events, _HARMLESS_BITS) or any(map(_has_event, other_events))
        # Either the name or the bit is enough. `~_FULL_BIT` ignores every other bit.
        values["fully_charged"] = "COULFULL" in power_events or _has_event(power_events, ignored=~_FULL_BIT)
        if values["alarm_other"]:  # the names of the events may be those of protections
            words += " ".join([power_events, *other_events]).split()
    if "bat volt status" in entries:  # a US3000D has this line in place of the events
        is_raised = _has_event(entries["bat volt status"])
        # A clear flag is given only if the module already has this flag. Otherwise it might be the module's
        # only one, and would suggest that the whole module is well.
        if is_raised or "alarm_cell_voltage" in known:
            values["alarm_cell_voltage"] = is_raised
            words += entries["bat volt status"].split()
    return _with_protections(values, words)


def _status_words(entries: Row) -> Mapping[str, str]:
    """Return the word of each status line that can be trusted, by the line's flag."""
    # Lost bytes can join a name to the word of a later line, and then the lines between them are missing.
    is_complete = _LINE_AFTER_STATUSES in entries
    words = {}
    for name, key in _STATUS_LINES.items():
        word = entries.get(name, "")
        if name == _CHARGE_STATUS:  # only "Low" is an alarm here
            word = {"Low": "Low", "Normal": "Normal", "Full": "Normal"}.get(word, "")
        # A word that we do not know counts as an alarm only if the line after the statuses is there.
        is_unknown_alarm = is_complete and word != "Full" and is_abnormal(word)
        if word in ("Normal", "Low", "High") or is_unknown_alarm:
            words[key] = word
    return words


def _with_protections(flags: Values, words: Iterable[str]) -> Values:
    """Add the protections to the flags, if there are any flags. A protection is raised if a word names it.

    A protection that is clear is None, so that it has no entity until it is first raised.
    """
    if not flags:
        return {}
    protections: Values = dict.fromkeys(_PROTECTIONS.values())
    protections.update((_PROTECTIONS[word], True) for word in words if word in _PROTECTIONS)
    return flags | protections


def _has_event(text: str, ignored: int = 0) -> bool:
    """Return whether a line of the form `0x2000 COULFULL` reports an event other than the `ignored` bits."""
    code, *names = text.split() or [""]
    # Lost bytes can join this line to the reply's last one, "Command completed successfully".
    has_run_into_the_last_line = "successfully" in names
    if not _HEXADECIMAL.fullmatch(code) or has_run_into_the_last_line:
        return False
    bits = int(code, 16)
    # The name and the bit for "full" agree, so the code is intact, and its other bits count.
    if names == ["COULFULL"] and bits & _FULL_BIT:
        return bool(bits & ~_FULL_BIT & ~ignored)
    # A single name for "full" or "normal" (NOR) overrules the code, which may have lost a digit.
    is_named_harmless = len(names) == 1 and names[0].endswith(("COULFULL", "NOR"))
    return bool(bits & ~ignored) and not is_named_harmless
