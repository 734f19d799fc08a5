"""What a new entry and its devices are called."""

from collections.abc import Iterable
from itertools import count
from typing import Final

from homeassistant.config_entries import ConfigEntry

from ..batterybus.buses.bus import DetectionResult
from ..batterybus.protocols import PROTOCOLS
from ..const import CONF_NAME

# By how a battery's own name begins. None is a name that says nothing.
_MAKERS: Final = {
    "PYLON": "Pylontech",
    "DYNESS": "Dyness",
    "DEYE": "Deye",
    "GT": "Growatt",
    "JK": "JK",
    "REC-": "REC",
    "SOL-ARK": "Sol-Ark",
    "BMS": None,
}
_SHORTEST: Final = 3


def name_for_new_entry(finding: DetectionResult, others: Iterable[ConfigEntry]) -> str:
    """The maker that the battery names, or else its protocol, with a number if there is one already."""
    said = next((str(v["manufacturer"]) for v in finding.batteries.values() if v.get("manufacturer")), "")
    name = _tidy(said) or PROTOCOLS[finding.protocol].name
    taken = {entry.data.get(CONF_NAME) or PROTOCOLS[entry.data["protocol"]].name for entry in others}
    candidates = (name if number == 1 else f"{name} ({number})" for number in count(1))
    return next(candidate for candidate in candidates if candidate not in taken)


def _tidy(said: str) -> str | None:
    for start, maker in _MAKERS.items():
        if said.upper().startswith(start):
            return maker
    if len(said) < _SHORTEST:
        return None
    return said.capitalize() if said.isalpha() and said.isupper() and len(said) > _SHORTEST else said
