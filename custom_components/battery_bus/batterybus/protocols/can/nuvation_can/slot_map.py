"""Parses a slot map, which says what each of the 64 slots of a Nuvation's CAN reports holds.

The standard map is built in. If the installer has reassigned slots, the owner enters the map as text.

A slot is one CAN ID, whose frame holds one register. A key is our name for a value, and the vocabulary gives
each key's kind and unit. `flags` is the set of alarm keys that a map may name.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Final, NamedTuple

from ....errors import BatteryBusError
from ....tables.fields import ABSENT, Choice, Field, Number
from ....vocabulary import TERMS, Kind, term

SLOTS: Final = 64
MAX_MAP_LENGTH: Final = 10_000  # characters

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
"""The keys of the slots that the host writes to."""
IGNORED: Final = ("clock", "unused")
"""The keys of the slots that hold nothing to show."""


class _IntegerType(NamedTuple):
    """The size in bytes and the signedness of a firmware register."""

    size: int
    signed: bool


_TYPES: Final = {
    "uint8": _IntegerType(size=1, signed=False),
    "int8": _IntegerType(size=1, signed=True),
    "uint16": _IntegerType(size=2, signed=False),
    "int16": _IntegerType(size=2, signed=True),
    "uint32": _IntegerType(size=4, signed=False),
    "int32": _IntegerType(size=4, signed=True),
    "uint64": _IntegerType(size=8, signed=False),
    "int64": _IntegerType(size=8, signed=True),
}
# For each unit in our vocabulary, the type that the firmware uses and the size of its step.
_CODING_BY_UNIT: Final[dict[str | None, tuple[str, float]]] = {
    "V": ("int32", 0.001),
    "A": ("int32", 0.001),
    "Ah": ("int32", 0.001),
    "W": ("int32", 1),
    "kWh": ("uint32", 0.001),
    "°C": ("int16", 1),
    "%": ("uint8", 1),
    None: ("uint32", 1),
}
_CONNECTED: Final = 3  # the only code of `connection_state` that is known
_WORD: Final = re.compile(r"[^\s,;:=\"\ufeff]+")  # punctuation and a byte order mark count as spaces
# No slot holds these. Battery Bus works them out, or they are sent in the block after the slots.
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
    """One line of a map: the slot's number, and the key of what it holds."""

    number: int
    key: str
    type: str | None = None
    """The name of the register's type, if it is not the usual one for the key."""
    inverted: bool = False
    """Whether the register is 0 for yes and 1 for no."""

    @property
    def action_size(self) -> int:
        """The number of bytes in the frame, for a slot to which the host sends a command or a heartbeat."""
        usual_type = "uint32" if self.key == "heartbeat" else "uint8"
        return _TYPES[self.type or usual_type].size

    def field(self) -> Field:
        """Return the field that decodes the slot's frame."""
        kind = term(self.key).kind
        if kind not in (Kind.FLAG, Kind.STATE, Kind.CHOICE):
            return self._number_field()

        size = _TYPES[self.type or "uint8"].size
        choice = partial(Choice, self.key, 0, size, bits=8 * size)
        if kind is Kind.CHOICE:
            return choice(meanings={_CONNECTED: "connected"})  # `connection_state` is the only choice
        if kind is Kind.STATE:
            return choice(meanings={0: self.inverted, 1: not self.inverted})
        # A value other than 0 and 1 never clears a flag. It raises a flag that is not inverted.
        if self.inverted:
            return choice(meanings={0: True, 1: False}, otherwise=ABSENT)
        not_available = 256**size - 1
        return choice(meanings={0: False, 1: True, not_available: ABSENT}, otherwise=True)

    def _number_field(self) -> Number:
        """Return the field of a numeric slot. The key's unit gives its scale and its usual type."""
        definition = term(self.key)
        usual_type, scale = _CODING_BY_UNIT[definition.unit]
        size, signed = _TYPES[self.type or usual_type]
        is_signed_current = definition.unit == "A" and definition.low < 0
        if is_signed_current:
            scale = -scale  # Nuvation's current is positive for discharge, and ours for charge
        is_limit = self.key.endswith("_current_limit")
        return Number(self.key, at=0, size=size, signed=signed, scale=scale, magnitude=is_limit)


def _can_be_reported(key: str) -> bool:
    """Return whether a slot can hold this key of the vocabulary."""
    definition = TERMS[key]
    if key in _NOT_REPORTED or definition.kind is Kind.IDENTITY:
        return False
    if definition.kind is Kind.CHOICE:
        return key == "connection_state"
    return definition.unit in _CODING_BY_UNIT


QUANTITIES: Final = frozenset(filter(_can_be_reported, TERMS))
"""The keys that a slot can report, apart from flags."""


def parse(text: str, flags: frozenset[str]) -> list[Slot]:
    """Parse a map with lines of the form `slot key [type] [inverted]`. `flags` are the flags it may name.

    If the map is empty or has the line `standard`, the standard map fills in the slots and keys that it
    does not mention. Raise BatteryBusError, with the line's number, for a map that is not valid.
    """
    if len(text) > MAX_MAP_LENGTH:
        line = text.count("\n", 0, MAX_MAP_LENGTH) + 1
        detail = f"the map is longer than {MAX_MAP_LENGTH} characters"
        raise BatteryBusError("invalid_map", line=line, detail=detail)

    slots: dict[int, Slot] = {}
    extends_standard = False
    for line, words in _words_by_line(text):
        if words == ["standard"]:
            extends_standard = True
            continue
        try:
            slot = _parse_slot(words, flags)
            _check_not_repeated(slot, slots, flags)
        except ValueError as error:
            raise BatteryBusError("invalid_map", line=line, detail=error) from None
        slots[slot.number] = slot

    if extends_standard or not slots:
        slots = _with_standard_slots(slots, flags)
    return list(slots.values())


def _with_standard_slots(own_slots: dict[int, Slot], flags: frozenset[str]) -> dict[int, Slot]:
    """Return the standard map overlaid with the owner's slots. A key that has moved leaves its old slot."""
    own_keys = {slot.key for slot in own_slots.values()}
    standard = [_parse_slot(words, flags) for _, words in _words_by_line(STANDARD)]
    unmoved = {slot.number: slot for slot in standard if slot.key not in own_keys}
    return unmoved | own_slots


def _words_by_line(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the lower-case words of each line that has any. A # starts a comment."""
    for number, line in enumerate(text.splitlines(), start=1):
        content, _, _ = line.partition("#")
        if words := _WORD.findall(content.lower()):
            yield number, words


def _parse_slot(words: list[str], flags: frozenset[str]) -> Slot:
    """Parse the words of one line. Raise ValueError, with a message for the owner, if they are not valid."""
    has_slot_number = re.fullmatch("[0-9]{1,2}", words[0]) and int(words[0]) < SLOTS
    if len(words) < 2 or not has_slot_number:
        raise ValueError(f"expected a slot from 0 to {SLOTS - 1} and a key, as in '1 voltage'")
    key = words[1]
    options = words[2:]

    is_reported = key in QUANTITIES or key in flags
    if not is_reported and key not in (*ACTIONS, *IGNORED):
        raise ValueError(f"{key!r} is no quantity, flag or command that a slot can hold")

    type_name = " ".join(word for word in options if word != "inverted")
    if type_name and type_name not in _TYPES:
        raise ValueError(f"{type_name!r} is not one of {', '.join(_TYPES)}, inverted")

    inverted = "inverted" in options
    is_yes_or_no = is_reported and term(key).kind in (Kind.FLAG, Kind.STATE)
    if inverted and not is_yes_or_no:
        raise ValueError("only a flag or a yes-or-no state can be inverted")
    return Slot(int(words[0]), key, type_name or None, inverted)


def _check_not_repeated(slot: Slot, earlier: dict[int, Slot], flags: frozenset[str]) -> None:
    """Raise ValueError if an earlier line has the same number or key. Flags and ignored keys may repeat."""
    if slot.number in earlier:
        raise ValueError(f"slot {slot.number} is listed twice")
    may_repeat = slot.key in flags or slot.key in IGNORED
    if not may_repeat and any(slot.key == other.key for other in earlier.values()):
        raise ValueError(f"{slot.key} is listed twice")
