"""Which slot of a Nuvation's CAN map holds what: the standard, and the owner's description of another."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Final

from ....errors import BatteryBusError
from ....tables.fields import ABSENT, Choice, Field, Number
from ....vocabulary import TERMS, Kind, term

SLOTS: Final = 64
MAX_MAP: Final = 10_000

STANDARD: Final = """
0 clock
1 voltage
2 current
3 state_of_charge
4 charge_taken
5 cell_voltage_max
6 cell_voltage_min
7 cell_voltage_mean
8 cell_temperature_max
9 cell_temperature_min
10 temperature
11 fault_unsafe inverted
12 charge_allowed
13 discharge_allowed
14 charge_current_limit
15 charge_limit_percent
16 discharge_current_limit
17 discharge_limit_percent
18 connection_state
19 clear_alarms
20 connect
21 heartbeat
"""

ACTIONS: Final = ("clear_alarms", "clear_warnings", "connect", "heartbeat")
SILENT: Final = ("clock", "unused")

_TYPES: Final = {
    f"{'' if signed else 'u'}int{8 * size}": (size, signed)
    for size in (1, 2, 4, 8)
    for signed in (False, True)
}
# The firmware's type and step for each of our units.
_BY_UNIT: Final[dict[str | None, tuple[str, float]]] = {
    "V": ("int32", 0.001),
    "A": ("int32", 0.001),
    "Ah": ("int32", 0.001),
    "W": ("int32", 1),
    "kWh": ("uint32", 0.001),
    "°C": ("int16", 1),
    "%": ("uint8", 1),
    None: ("uint32", 1),
}
_CONNECTED: Final = 3
# Worked out by Battery Bus, or sent in the blocks after the slots.
_NOT_REPORTED: Final = (
    "output_power",
    "bms_heartbeat",
    "module_voltage_mean",
    "energy_charged",
    "energy_discharged",
    "problem",
    "connected",
    "charging",
    "cell_voltage",
    "thermistor_temperature",
)


@dataclass(frozen=True)
class Slot:
    """One line of a map."""

    number: int
    key: str
    type: str | None = None
    inverted: bool = False

    @property
    def size(self) -> int:
        """The length of an action's frame."""
        return _TYPES[self.type or ("uint32" if self.key == "heartbeat" else "uint8")][0]

    def field(self) -> Field:
        meaning = term(self.key)
        if meaning.kind in (Kind.FLAG, Kind.STATE, Kind.CHOICE):
            size = _TYPES[self.type or "uint8"][0]
            if meaning.kind is Kind.CHOICE:
                return Choice(self.key, 0, size, bits=8 * size, meanings={_CONNECTED: "connected"})
            if meaning.kind is Kind.FLAG:
                return self._flag(size)
            return Choice(self.key, 0, size, bits=8 * size, meanings={0: self.inverted, 1: not self.inverted})
        usual, scale = _BY_UNIT[meaning.unit]
        size, signed = _TYPES[self.type or usual]
        # Nuvation's positive current is discharge.
        scale *= -1 if meaning.unit == "A" and meaning.low < 0 else 1
        return Number(
            self.key, 0, size, signed=signed, scale=scale, magnitude=self.key.endswith("_current_limit")
        )

    def _flag(self, size: int) -> Choice:
        """A value other than 0 and 1 never clears a flag. Any set bit raises one that is not inverted."""
        flag = partial(Choice, self.key, 0, size, bits=8 * size)
        if self.inverted:
            return flag(meanings={0: True, 1: False}, otherwise=ABSENT)
        not_available = 256**size - 1
        return flag(meanings={0: False, 1: True, not_available: ABSENT}, otherwise=True)


QUANTITIES: Final = frozenset(
    key
    for key, meaning in TERMS.items()
    if meaning.unit in _BY_UNIT
    and meaning.kind is not Kind.IDENTITY
    and (meaning.kind is not Kind.CHOICE or key == "connection_state")
    and key not in _NOT_REPORTED
)


def parse(text: str, flags: frozenset[str]) -> list[Slot]:
    """Read lines of `slot key [type] [inverted]`. The line `standard` stands for the standard map."""
    if len(text) > MAX_MAP:
        line = text.count("\n", 0, MAX_MAP) + 1
        raise BatteryBusError("invalid_map", line=line, detail=f"the map is longer than {MAX_MAP} characters")
    slots: dict[int, Slot] = {}
    standard = False
    for line, words in _lines(text):
        if words == ["standard"]:
            standard = True
            continue
        try:
            slot = _slot(words, flags)
            if slot.number in slots:
                raise ValueError(f"slot {slot.number} is listed twice")
            if slot.key not in (*SILENT, *flags) and any(slot.key == other.key for other in slots.values()):
                raise ValueError(f"{slot.key} is listed twice")
        except ValueError as error:
            raise BatteryBusError("invalid_map", line=line, detail=error) from None
        slots[slot.number] = slot
    if standard or not slots:
        moved = {slot.key for slot in slots.values()}
        usual = (_slot(words, flags) for _, words in _lines(STANDARD))
        slots = {slot.number: slot for slot in usual if slot.key not in moved} | slots
    return list(slots.values())


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.splitlines(), start=1):
        if words := re.findall(r"[^\s,;:=\"\ufeff]+", line.partition("#")[0].lower()):
            yield number, words


def _slot(words: list[str], flags: frozenset[str]) -> Slot:
    if len(words) < 2 or not re.fullmatch("[0-9]{1,2}", words[0]) or int(words[0]) >= SLOTS:
        raise ValueError(f"expected a slot from 0 to {SLOTS - 1} and a key, as in '1 voltage'")
    number, key, *extras = words
    if key not in {*QUANTITIES, *flags, *ACTIONS, *SILENT}:
        raise ValueError(f"{key!r} is no quantity, flag or command that a slot can hold")
    types = [word for word in extras if word != "inverted"]
    if len(types) > 1 or not set(types) <= _TYPES.keys():
        raise ValueError(f"{' '.join(types)!r} is not one of {', '.join(_TYPES)}, inverted")
    inverted = "inverted" in extras
    if inverted and (key in (*ACTIONS, *SILENT) or term(key).kind not in (Kind.FLAG, Kind.STATE)):
        raise ValueError("only a flag or a yes-or-no state can be inverted")
    return Slot(int(number), key, types[0] if types else None, inverted)
