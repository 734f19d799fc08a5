"""Builds Nuvation's CAN protocol from a base ID and a slot map.

Each frame holds one register. The 64 IDs from the base ID up are slots that the installer can reassign.
After them comes a block with one ID for each cell, and then one for each thermistor.

The slot map says what each slot holds. The traffic "fits the map" if most slots decode to valid values. An
interface is one board that measures cells and thermistors. A layout decodes one frame, and applies only while
its trait, a fact about the traffic, holds. The survey holds the latest frame of each ID.

`when` names the trait that a layout or a command needs. Data that matches `ignore` is skipped, and the
earlier values stay.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Final, NamedTuple

from ....frames import Frame
from ....settings import Settings
from ....tables.fields import ABSENT, Absent, Field, s16, s32
from ....tables.layout import Layout
from ....tables.protocol import CanProtocol, Command, Heartbeat
from ....tables.survey import Survey
from ....tables.traits import Trait
from ....vocabulary import Value, is_flag
from ...sunspec import nuvation_modbus, released
from .slot_map import ACTIONS, IGNORED, QUANTITIES, SLOTS, Slot, parse

# The flags that a slot map may name.
_FLAGS: Final = frozenset(
    {"fault_unsafe", *filter(is_flag, nuvation_modbus.PROTOCOL.keys | released.PROTOCOL.keys)}
    | {"alarm_cell_over_voltage", "alarm_cell_under_voltage"}
    | {"protection_cell_over_voltage", "protection_cell_under_voltage"}
)
# A cell interface is one measuring board. It takes up this many IDs, even if it has fewer channels.
_CELLS_PER_INTERFACE: Final = 16
_THERMISTORS_PER_INTERFACE: Final = 8
_MAX_INTERFACES: Final = 48
_MIN_FITTING_REPORTS: Final = 3  # fewer could fit the map by chance

# No frame identifies the map, so nothing is shown or sent until the traffic fits it.
_FITS: Final = Trait("the traffic fits the map")
_INTERFACES: Final = Trait("cell interfaces")


class _Order(NamedTuple):
    """A lowest, a mean and a highest value. They are shown only while they are in that order."""

    trait: Trait
    keys: tuple[str, str, str]
    tolerance: float
    """How far they may be out of order, as they come in separate frames. It is in the values' own unit."""


_ORDERS: Final = (
    _Order(
        Trait("the cell voltages are in order"),
        ("cell_voltage_min", "cell_voltage_mean", "cell_voltage_max"),
        tolerance=0.05,
    ),
    _Order(
        Trait("the temperatures are in order"),
        ("cell_temperature_min", "temperature", "cell_temperature_max"),
        tolerance=2,
    ),
)
# For the key of a slot, the commands that it offers and the number that each of them sends.
_COMMANDS: Final = {
    "clear_alarms": {"clear_alarms": 1},
    "clear_warnings": {"clear_warnings": 1},
    "connect": {"connect": 1, "disconnect": 0},
}


def _register_layout(can_id: int, field: Field, when: Trait | None = None) -> Layout:
    """Return the layout of a frame that holds one register. A frame of another length is ignored."""
    return Layout(can_id, field, when=when, length=field.size, ignore=lambda data: len(data) != field.size)


@lru_cache(maxsize=_MAX_INTERFACES * (_CELLS_PER_INTERFACE + _THERMISTORS_PER_INTERFACE))
def _channel_layout(can_id: int, number: int, *, is_cell: bool) -> Layout:
    """Return the layout of one cell or thermistor. The cache gives each channel the same object each time."""
    if is_cell:
        return _register_layout(can_id, s32(f"cell_voltage_{number}", at=0, scale=0.001))
    return _register_layout(can_id, s16(f"thermistor_temperature_{number}", at=0))


def _trait_needed_for(key: str) -> Trait:
    """Return the trait that must hold before a slot with this key is shown.

    A lowest, mean or highest value needs the three to be in order. Any other needs the traffic to fit the
    map.
    """
    for order in _ORDERS:
        if key in order.keys:
            return order.trait
    return _FITS


def _action_frame(can_id: int, slot: Slot, number: int) -> Frame:
    """Return the frame that writes a number to a slot."""
    return can_id, number.to_bytes(slot.action_size, "little")


class _Installation:
    """The layouts, commands and rules of one Nuvation, which follow from its base ID and its slot map."""

    def __init__(self, base_id: int, slots: list[Slot]) -> None:
        """Give each slot its CAN ID. A slot gets no layout if the host writes to it, or if it is ignored."""
        self.first_cell_id = base_id + SLOTS
        self.slots = {base_id + slot.number: slot for slot in slots}
        """The slots by their CAN IDs."""
        self.layouts = [
            _register_layout(can_id, slot.field(), when=_trait_needed_for(slot.key))
            for can_id, slot in self.slots.items()
            if slot.key not in (*ACTIONS, *IGNORED)
        ]

    def commands(self) -> Iterator[Command]:
        """Yield the commands that the map has slots for."""
        for can_id, slot in self.slots.items():
            for key, number in _COMMANDS.get(slot.key, {}).items():
                yield Command(key, _action_frame(can_id, slot, number), when=_FITS)

    def heartbeat_frames(self) -> Iterator[Frame]:
        """Yield the frame that feeds the watchdog, if the map has a slot for it."""
        for can_id, slot in self.slots.items():
            if slot.key == "heartbeat":
                yield _action_frame(can_id, slot, number=1)

    def recognise(self, survey: Survey) -> bool:
        """Return whether the traffic fits the map."""
        return self._fit_the_map(self._readings(survey))

    def traits(self, survey: Survey) -> Iterator[Trait]:
        """Yield the traits that the traffic has, or nothing if it does not fit the map.

        The traits say that it fits, which sets of lowest, mean and highest value are in rising order, and how
        many interfaces there are.
        """
        readings = self._readings(survey)
        if not self._fit_the_map(readings):
            return
        yield _FITS
        for order in _ORDERS:
            values = [readings.get(key) for key in order.keys]
            numbers = [value for value in values if isinstance(value, int | float)]
            if all(lower <= higher + order.tolerance for lower, higher in pairwise(numbers)):
                yield order.trait
        if interfaces := self._count_interfaces(survey):
            yield _INTERFACES.of(interfaces)

    def block_layout(self, can_id: int, traits: frozenset[Trait]) -> Layout | None:
        """Return the layout of the cell or thermistor with this ID, or None if the ID is neither.

        The thermistors follow the last interface's cells, so the number of interfaces must be known.
        """
        interfaces = _interfaces_in(traits)
        cells = interfaces * _CELLS_PER_INTERFACE
        thermistors = interfaces * _THERMISTORS_PER_INTERFACE
        index = can_id - self.first_cell_id
        if 0 <= index < cells:
            return _channel_layout(can_id, index + 1, is_cell=True)
        if cells <= index < cells + thermistors:
            return _channel_layout(can_id, index - cells + 1, is_cell=False)
        return None

    def _readings(self, survey: Survey) -> dict[str, Value | Absent]:
        """Decode every slot that is being sent. A wrong length or an invalid value gives None or ABSENT."""
        readings: dict[str, Value | Absent] = {}
        for layout in self.layouts:
            data = survey.data(layout.number)
            field = layout.fields[0]
            if len(data) == field.size:
                readings[field.key] = field.read(data)
            elif data:
                readings[field.key] = None
        return readings

    def _fit_the_map(self, readings: dict[str, Value | Absent]) -> bool:
        """Return whether at least two thirds of the readings are valid, and at least three are.

        A map that reads fewer than three slots needs all of them to be valid.
        """
        if not self.layouts:
            return False
        valid = [value for value in readings.values() if value not in (None, ABSENT)]
        needed = min(_MIN_FITTING_REPORTS, len(self.layouts))
        return len(valid) >= needed and 3 * len(valid) >= 2 * len(readings)

    def _count_interfaces(self, survey: Survey) -> int:
        """Return the number of cell interfaces, from the highest ID of a cell, or 0 if it is not known."""
        block = range(self.first_cell_id, self.first_cell_id + _MAX_INTERFACES * _CELLS_PER_INTERFACE)
        # A cell's frame has 4 bytes, and a thermistor's has 2.
        cell_ids = [can_id for can_id in survey.latest if can_id in block and len(survey.last(can_id)) == 4]
        if not survey.has_settled(cell_ids):  # the highest cell's frame may not have come yet
            return 0
        highest_index = max(cell_ids) - self.first_cell_id
        return highest_index // _CELLS_PER_INTERFACE + 1


def _interfaces_in(traits: frozenset[Trait]) -> int:
    """Return the number of cell interfaces that the traits state, or 0 if they state none."""
    for trait in traits:
        if trait.meaning == _INTERFACES.meaning:
            return trait.number or 0
    return 0


def _configure(settings: Settings) -> CanProtocol:
    """Build the protocol for the owner's base ID and slot map. An invalid map raises BatteryBusError."""
    installation = _Installation(settings.base_id, parse(settings.slot_map, _FLAGS))
    heartbeat_frames = list(installation.heartbeat_frames())
    # The simulated battery has one interface, with 15 cells and 4 thermistors.
    first_cell = installation.first_cell_id
    first_thermistor = first_cell + _CELLS_PER_INTERFACE
    return CanProtocol(
        id="nuvation_can",
        name="Nuvation CAN",
        layouts=tuple(installation.layouts),
        configure=_configure,
        recognise=installation.recognise,
        traits=installation.traits,
        usual=frozenset({_FITS, _INTERFACES.of(1), *(order.trait for order in _ORDERS)}),
        block_layout=installation.block_layout,
        unlisted_keys=_FLAGS | QUANTITIES | {"cell_voltage", "thermistor_temperature"},
        commands=tuple(installation.commands()),
        heartbeats=tuple(Heartbeat(frame, when=_FITS) for frame in heartbeat_frames),
        unlisted_commands=frozenset({"clear_warnings"}),
        has_watchdog=True,
        host_ids=frozenset(can_id for can_id, _ in heartbeat_frames),
        unread_ids=frozenset(installation.slots),
        settings=("feed_watchdog", "base_id", "slot_map"),
        simulated=(
            *(layout.number for layout in installation.layouts),
            *range(first_cell, first_cell + 15),
            *range(first_thermistor, first_thermistor + 4),
        ),
        sample={"charge_limit_percent": 100, "discharge_limit_percent": 100},
    )


PROTOCOL: Final = _configure(Settings())
