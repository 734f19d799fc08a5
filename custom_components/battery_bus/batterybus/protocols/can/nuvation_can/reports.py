"""Nuvation's CAN reports: one register a frame, in slots that the installer can reassign."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Final

from ....settings import Settings
from ....tables.fields import ABSENT, Field, s16, s32
from ....tables.layout import Layout
from ....tables.protocol import CanProtocol, Command, Heartbeat
from ....tables.survey import Survey
from ....tables.traits import Trait
from ....vocabulary import is_flag
from ...sunspec import nuvation_modbus, released
from .slot_map import ACTIONS, QUANTITIES, SILENT, SLOTS, Slot, parse

_FLAGS: Final = frozenset(
    {"fault_unsafe", *filter(is_flag, nuvation_modbus.PROTOCOL.keys | released.PROTOCOL.keys)}
    | {"alarm_cell_over_voltage", "alarm_cell_under_voltage"}
    | {"protection_cell_over_voltage", "protection_cell_under_voltage"}
)
_CELLS_PER_INTERFACE: Final = 16
_THERMISTORS_PER_INTERFACE: Final = 8
_MAX_INTERFACES: Final = 48

# No frame identifies the map, so nothing is shown or sent until the traffic fits it.
_FITS: Final = Trait("the traffic fits the map")
_INTERFACES: Final = Trait("cell interfaces")
# Lowest, mean and highest come in frames of their own, so their order is checked with some slack.
_SPANS: Final = {
    Trait("the cell voltages are in order"): (
        ("cell_voltage_min", "cell_voltage_mean", "cell_voltage_max"),
        0.05,
    ),
    Trait("the temperatures are in order"): (
        ("cell_temperature_min", "temperature", "cell_temperature_max"),
        2,
    ),
}
_COMMANDS: Final = {
    "clear_alarms": {"clear_alarms": 1},
    "clear_warnings": {"clear_warnings": 1},
    "connect": {"connect": 1, "disconnect": 0},
}


def _layout(can_id: int, field: Field, when: Trait | None = None) -> Layout:
    return Layout(can_id, field, when=when, length=field.size, ignore=lambda data: len(data) != field.size)


@lru_cache(maxsize=_MAX_INTERFACES * (_CELLS_PER_INTERFACE + _THERMISTORS_PER_INTERFACE))
def _channel(can_id: int, number: int, is_cell: bool) -> Layout:
    if is_cell:
        return _layout(can_id, s32(f"cell_voltage_{number}", at=0, scale=0.001))
    return _layout(can_id, s16(f"thermistor_temperature_{number}", at=0))


class _Installation:
    """A base ID and a map."""

    def __init__(self, base_id: int, slots: list[Slot]) -> None:
        self.first_cell = base_id + SLOTS
        self.slots = {base_id + slot.number: slot for slot in slots}
        self.layouts = [
            _layout(
                can_id, slot.field(), next((t for t, (keys, _) in _SPANS.items() if slot.key in keys), _FITS)
            )
            for can_id, slot in self.slots.items()
            if slot.key not in (*ACTIONS, *SILENT)
        ]

    def _readings(self, survey: Survey) -> dict[str, object]:
        """Each report that was heard, with None or ABSENT for one that does not fit its slot."""
        return {
            field.key: field.read(data) if len(data) == field.size else None
            for layout in self.layouts
            if (data := survey.data(layout.number))
            for field in layout.fields
        }

    def recognise(self, survey: Survey) -> bool:
        readings = self._readings(survey)
        fitting = sum(value not in (None, ABSENT) for value in readings.values())
        return fitting >= min(3, len(self.layouts)) > 0 and 3 * fitting >= 2 * len(readings)

    def traits(self, survey: Survey) -> Iterator[Trait]:
        if not self.recognise(survey):
            return
        yield _FITS
        readings = self._readings(survey)
        for trait, (keys, slack) in _SPANS.items():
            known = [value for key in keys if isinstance(value := readings.get(key), int | float)]
            if all(lower <= higher + slack for lower, higher in pairwise(known)):
                yield trait
        # The thermistors follow the last interface's cells. Cells take 4 bytes and thermistors 2.
        block = range(self.first_cell, self.first_cell + _MAX_INTERFACES * _CELLS_PER_INTERFACE)
        cells = [can_id for can_id in survey.latest if can_id in block and len(survey.last(can_id)) == 4]
        if cells and survey.settled(cells):
            yield _INTERFACES.of((max(cells) - self.first_cell) // _CELLS_PER_INTERFACE + 1)

    def block_layout(self, can_id: int, traits: frozenset[Trait]) -> Layout | None:
        interfaces = next((t.number or 0 for t in traits if t.meaning == _INTERFACES.meaning), 0)
        index, cells = can_id - self.first_cell, interfaces * _CELLS_PER_INTERFACE
        if not 0 <= index < cells + interfaces * _THERMISTORS_PER_INTERFACE:
            return None
        return _channel(can_id, index % cells + 1, index < cells)


def _configure(settings: Settings) -> CanProtocol:
    installation = _Installation(settings.base_id, parse(settings.slot_map, _FLAGS))
    slots, first_cell = installation.slots, installation.first_cell
    heartbeats = {can_id: slot for can_id, slot in slots.items() if slot.key == "heartbeat"}
    return CanProtocol(
        id="nuvation_can",
        name="Nuvation CAN",
        layouts=tuple(installation.layouts),
        configure=_configure,
        recognise=installation.recognise,
        traits=installation.traits,
        usual=frozenset({_FITS, *_SPANS, _INTERFACES.of(1)}),
        block_layout=installation.block_layout,
        unlisted_keys=_FLAGS | QUANTITIES | {"cell_voltage", "thermistor_temperature"},
        commands=tuple(
            Command(key, (can_id, value.to_bytes(slot.size, "little")), when=_FITS)
            for can_id, slot in slots.items()
            for key, value in _COMMANDS.get(slot.key, {}).items()
        ),
        heartbeats=tuple(
            Heartbeat((can_id, (1).to_bytes(slot.size, "little")), when=_FITS)
            for can_id, slot in heartbeats.items()
        ),
        unlisted_commands=frozenset({"clear_warnings"}),
        has_watchdog=True,
        host_ids=frozenset(heartbeats),
        unread_ids=frozenset(slots),
        settings=("feed_watchdog", "base_id", "slot_map"),
        simulated=(
            *(layout.number for layout in installation.layouts),
            *range(first_cell, first_cell + 15),
            *range(first_cell + _CELLS_PER_INTERFACE, first_cell + _CELLS_PER_INTERFACE + 4),
        ),
        sample={"charge_limit_percent": 100, "discharge_limit_percent": 100},
    )


PROTOCOL: Final = _configure(Settings())
