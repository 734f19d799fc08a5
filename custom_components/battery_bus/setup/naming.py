"""Chooses the name of a new entry, which its devices also use."""

from collections.abc import Iterable
from typing import Final

from homeassistant.config_entries import ConfigEntry

from ..batterybus.buses.bus import DetectionResult
from ..batterybus.protocols import PROTOCOLS
from ..const import CONF_NAME

# The maker's usual spelling, by the start of the name that a battery reports. None marks a generic name.
_MAKERS_BY_PREFIX: Final = {
    "PYLON": "Pylontech",
    "DYNESS": "Dyness",
    "DEYE": "Deye",
    "GT": "Growatt",
    "JK": "JK",
    "REC-": "REC",
    "SOL-ARK": "Sol-Ark",
    "BMS": None,
}
# Characters. A shorter name is not used, and one of just this length keeps its capitals, as in "BYD".
_MIN_NAME_LENGTH: Final = 3


def name_for_new_entry(detected: DetectionResult, entries: Iterable[ConfigEntry]) -> str:
    """Return the maker's name if the battery reports one, or else the protocol's name.

    If an existing entry has that name, a number is added, as in "Dyness (2)".
    """
    base_name = _maker_name(_reported_manufacturer(detected)) or PROTOCOLS[detected.protocol].name
    names_in_use = {entry.data.get(CONF_NAME) or PROTOCOLS[entry.data["protocol"]].name for entry in entries}
    name = base_name
    number = 1
    while name in names_in_use:
        number += 1
        name = f"{base_name} ({number})"
    return name


def _reported_manufacturer(detected: DetectionResult) -> str:
    """Return the first manufacturer that any detected battery reports, or an empty string."""
    for values in detected.batteries.values():
        if manufacturer := values.get("manufacturer"):
            return str(manufacturer)
    return ""


def _maker_name(reported: str) -> str | None:
    """Return a reported manufacturer in a readable spelling, or None if it is generic or too short."""
    for prefix, maker in _MAKERS_BY_PREFIX.items():
        if reported.upper().startswith(prefix):
            return maker
    if len(reported) < _MIN_NAME_LENGTH:
        return None
    is_word_in_capitals = reported.isalpha() and reported.isupper()
    if is_word_in_capitals and len(reported) > _MIN_NAME_LENGTH:  # an acronym such as "BYD" stays as it is
        return reported.capitalize()
    return reported
