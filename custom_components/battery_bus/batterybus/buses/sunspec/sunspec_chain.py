"""Finding the SunSpec models of a device, and planning the requests that read them.

A SunSpec register map begins with the marker "SunS" at one of three addresses. A chain of models follows.
Each model has a header of two registers, its ID and its length, and then that many registers of values.
SunSpec calls a value a point, and a point may span several registers.

The common model names the device. The strings model has one block of registers for each string of modules.
"""

import logging
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Final

from ...errors import BatteryBusError
from ...protocols import REGISTER_PROTOCOLS
from ...tables.registers import BATTERY_MODEL, COMMON, STRINGS_MODEL, RegisterProtocol

_LOGGER: Final = logging.getLogger(__name__)

MARKER: Final = b"SunS"
MARKER_ADDRESSES: Final = (40000, 0, 50000)  # the most common comes first
MARKER_REGISTERS: Final = 2
HEADER_REGISTERS: Final = 2
END_MODEL: Final = 0xFFFF  # the model ID that ends the chain

# Modbus's own limits
REGISTER_COUNT: Final = 0x10000
MAX_REGISTERS_IN_A_READ: Final = 125

# Our limits, against a device with an endless or absurd map
MAX_MODELS: Final = 100
MAX_STRINGS: Final = 64

# The Modbus exceptions with which devices refuse an address: illegal function, address and value.
_NO_SUCH_REGISTER: Final = ("1", "2", "3")
# A device may answer a read outside its map with anything, or not at all. That gives one of these errors.
_ERRORS_OUTSIDE_THE_MAP: Final = (
    "modbus_timeout",
    "modbus_exception",
    "modbus_garbled",
    "wrong_unit_id",
    "link_lost",
)

Read = Callable[[int, int], Awaitable[bytes]]
"""A function that reads registers, given the first address and their number."""


@dataclass(frozen=True)
class Model:
    """The place of one model in a device's register map."""

    id: int
    address: int
    """The address of the model's header."""
    length: int
    """The number of registers after the header."""

    @property
    def end(self) -> int:
        """The first address after this model."""
        return self.address + HEADER_REGISTERS + self.length

    @property
    def header(self) -> bytes:
        """The bytes of the model's first two registers."""
        return self.id.to_bytes(2) + self.length.to_bytes(2)


async def _read_if_present(read: Read, address: int, count: int) -> bytes | None:
    """Read registers. Return None if the device answers that it has none at this address."""
    try:
        return await read(address, count)
    except BatteryBusError as error:
        if error.code == "modbus_exception" and error.details["detail"] in _NO_SUCH_REGISTER:
            return None
        raise


async def _find_marker(read: Read, likely_address: int) -> int:
    """Return the address of the SunSpec marker, trying the likely one first.

    A failed read does not end the search. If the marker is nowhere, the first such failure is raised.
    """
    first_error = None
    # False sorts before True, so the likely address moves to the front.
    likely_first = sorted(MARKER_ADDRESSES, key=lambda address: address != likely_address)
    for address in likely_first:
        _LOGGER.debug("Looking for the SunSpec marker at register %d", address)
        try:
            data = await _read_if_present(read, address, MARKER_REGISTERS)
        except BatteryBusError as error:
            if error.code not in _ERRORS_OUTSIDE_THE_MAP:
                raise
            first_error = first_error or error
            continue
        if data == MARKER:
            _LOGGER.debug("Found the SunSpec marker at register %d", address)
            return address
        _LOGGER.debug("There is no SunSpec marker at register %d", address)
    raise first_error or BatteryBusError("not_sunspec")


async def read_chain(read: Read, previous_chain: list[Model]) -> list[Model]:
    """Find the marker and return all models after it. `previous_chain` shows where to look first.

    Some devices leave out the end model, so the chain also ends at an address that the device refuses.
    """
    likely_address = MARKER_ADDRESSES[0]
    if previous_chain:
        likely_address = previous_chain[0].address - MARKER_REGISTERS
    address = await _find_marker(read, likely_address) + MARKER_REGISTERS

    chain: list[Model] = []
    while address + HEADER_REGISTERS <= REGISTER_COUNT:
        header = await _read_if_present(read, address, HEADER_REGISTERS)
        if not header:
            break
        model = Model(id=int.from_bytes(header[:2]), address=address, length=int.from_bytes(header[2:]))
        if model.id in (0, END_MODEL) or model.end > REGISTER_COUNT:
            break
        if len(chain) == MAX_MODELS:
            raise BatteryBusError("too_large", detail=f"more than {MAX_MODELS} models")
        chain.append(model)
        address = model.end

    listing = ", ".join(f"{model.id} (length {model.length}) at {model.address}" for model in chain)
    _LOGGER.debug("Found these SunSpec models: %s", listing or "none")
    return chain


def identify(chain: list[Model]) -> tuple[RegisterProtocol, dict[int, Model]]:
    """Return the protocol of the first battery in the chain, and the models that it reads, by ID.

    The protocols use the same model IDs, and are told apart by the lengths of those models.
    """
    battery = next((model for model in chain if model.id == BATTERY_MODEL), None)
    if battery is None:
        model_ids = ", ".join(str(model.id) for model in chain)
        raise BatteryBusError("not_a_battery", ids=model_ids or "none")
    models = _models_by_id(chain, battery)
    lengths = {model.id: model.length for model in models.values()}
    for protocol in REGISTER_PROTOCOLS.values():
        if all(lengths.get(model_id) == length for model_id, length in protocol.lengths.items()):
            return protocol, _models_to_read(protocol, models)
    raise BatteryBusError("private_model", detail=battery.length)


def _models_by_id(chain: list[Model], battery: Model) -> dict[int, Model]:
    """Return the first model with each ID, but for the common model the last one before the battery.

    The common model names a device. If an inverter and its battery each have one, the battery's is the later.
    """
    models: dict[int, Model] = {}
    for model in chain:
        may_name_the_battery = model.id == COMMON.number and model.address < battery.address
        if model.id not in models or may_name_the_battery:
            models[model.id] = model
    return models


def _models_to_read(protocol: RegisterProtocol, models: dict[int, Model]) -> dict[int, Model]:
    """Return the models that the protocol decodes, without a strings model whose length does not fit it."""
    wanted_ids = {layout.number for layout in protocol.layouts}
    if STRINGS_MODEL in models:
        blocks = protocol.string_offsets(models[STRINGS_MODEL].length)
        if blocks is None:
            wanted_ids.remove(STRINGS_MODEL)
        elif len(blocks) > MAX_STRINGS:
            raise BatteryBusError("too_large", detail=f"more than {MAX_STRINGS} strings")
    return {model_id: models[model_id] for model_id in sorted(wanted_ids & models.keys())}


def string_offsets(protocol: RegisterProtocol, model: Model) -> Iterable[int]:
    """Return the offset of each string's block within a model. Only the strings model has such blocks."""
    if model.id != STRINGS_MODEL:
        return ()
    return protocol.string_offsets(model.length) or ()


def _indivisible_parts(protocol: RegisterProtocol, model: Model) -> list[range]:
    """Return the addresses of a model, cut into a new part at the start of each string's block."""
    block_starts = [model.address + offset for offset in string_offsets(protocol, model)]
    boundaries = [model.address, *block_starts, model.end]
    return [range(start, stop) for start, stop in pairwise(boundaries)]


def plan_requests(protocol: RegisterProtocol, models: Iterable[Model]) -> list[range]:
    """Return the fewest address ranges that read these models.

    A request ends only between models or between the blocks of strings, so that it never splits a point.
    A part that is too long for one request is read only as far as one request reaches.
    """
    requests: list[range] = []
    for model in sorted(models, key=lambda model: model.address):
        for part in _indivisible_parts(protocol, model):
            if requests and _can_extend(requests[-1], part):
                requests[-1] = range(requests[-1].start, part.stop)
            else:
                requests.append(part[:MAX_REGISTERS_IN_A_READ])
    return requests


def _can_extend(request: range, part: range) -> bool:
    """Return whether the addresses in `part` follow the request directly, and both fit into one read."""
    return request.stop == part.start and part.stop - request.start <= MAX_REGISTERS_IN_A_READ
