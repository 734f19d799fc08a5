"""Finding a device's SunSpec models, and planning requests that never split a point."""

from collections.abc import Awaitable, Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Final

from ...errors import BatteryBusError
from ...protocols import REGISTER_PROTOCOLS
from ...tables.registers import BATTERY_MODEL, COMMON, STRINGS_MODEL, RegisterProtocol

MARKER: Final = b"SunS"
END: Final = 0xFFFF
BASES: Final = (40000, 0, 50000)
MAX_MODELS: Final = 100
MAX_STRINGS: Final = 64
MAX_REQUEST: Final = 125
REGISTERS: Final = 0x10000

_ILLEGAL_ADDRESS: Final = ("1", "2", "3")
_ANSWERS_TO_A_STRAY_READ: Final = (
    "modbus_timeout",
    "modbus_exception",
    "modbus_garbled",
    "wrong_unit_id",
    "link_lost",
)

Read = Callable[[int, int], Awaitable[bytes]]


@dataclass(frozen=True)
class Model:
    """A model's place in the chain."""

    id: int
    address: int
    length: int

    @property
    def end(self) -> int:
        return self.address + 2 + self.length

    @property
    def header(self) -> bytes:
        return self.id.to_bytes(2) + self.length.to_bytes(2)


async def _read_if_there(read: Read, address: int) -> bytes | None:
    try:
        return await read(address, 2)
    except BatteryBusError as error:
        if error.code == "modbus_exception" and error.details["detail"] in _ILLEGAL_ADDRESS:
            return None
        raise


async def _find_base(read: Read, likely: int) -> int:
    """A device may answer a read outside its map with anything, or with nothing."""
    trouble = None
    for base in sorted(BASES, key=likely.__ne__):
        try:
            if await _read_if_there(read, base) == MARKER:
                return base
        except BatteryBusError as error:
            if error.code not in _ANSWERS_TO_A_STRAY_READ:
                raise
            trouble = trouble or error
    raise trouble or BatteryBusError("not_sunspec")


async def walk(read: Read, known: list[Model]) -> list[Model]:
    """Some devices leave the end model out, so the chain also ends where reading does."""
    base = await _find_base(read, known[0].address - 2 if known else BASES[0])
    chain: list[Model] = []
    address = base + 2
    while address + 2 <= REGISTERS and (header := await _read_if_there(read, address)):
        model = Model(int.from_bytes(header[:2]), address, int.from_bytes(header[2:]))
        if model.id in (0, END) or model.end > REGISTERS:
            break
        if len(chain) == MAX_MODELS:
            raise BatteryBusError("too_large", detail=f"more than {MAX_MODELS} models")
        chain.append(model)
        address = model.end
    return chain


def identify(chain: list[Model]) -> tuple[RegisterProtocol, dict[int, Model]]:
    """The protocol of the chain's first battery, and the models that it reads, by ID."""
    battery = next((model for model in chain if model.id == BATTERY_MODEL), None)
    if battery is None:
        raise BatteryBusError("not_a_battery", ids=", ".join(str(model.id) for model in chain) or "none")
    models = {model.id: model for model in reversed(chain)}
    # Where an inverter and its battery each describe themselves, the battery's description is the later.
    models |= {m.id: m for m in chain if m.id == COMMON.number and m.address < battery.address}
    for protocol in REGISTER_PROTOCOLS.values():
        if all(
            number in models and models[number].length == length
            for number, length in protocol.lengths.items()
        ):
            wanted = {layout.number for layout in protocol.layouts}
            strings = protocol.strings_in(models[STRINGS_MODEL].length) if STRINGS_MODEL in models else None
            if strings is None:
                wanted.remove(STRINGS_MODEL)
            elif len(strings) > MAX_STRINGS:
                raise BatteryBusError("too_large", detail=f"more than {MAX_STRINGS} strings")
            return protocol, {number: models[number] for number in sorted(wanted & models.keys())}
    raise BatteryBusError("private_model", detail=battery.length)


def _whole_parts(protocol: RegisterProtocol, model: Model) -> Iterator[range]:
    cuts = (protocol.strings_in(model.length) or ()) if model.id == STRINGS_MODEL else ()
    starts = [model.address, *(model.address + offset for offset in cuts)]
    return map(range, starts, [*starts[1:], model.end])


def plan(protocol: RegisterProtocol, models: Iterable[Model]) -> list[range]:
    """As few requests as possible, cut only between models and between string blocks."""
    requests: list[range] = []
    for model in sorted(models, key=lambda model: model.address):
        for part in _whole_parts(protocol, model):
            if requests and requests[-1].stop == part.start and part.stop - requests[-1].start <= MAX_REQUEST:
                requests[-1] = range(requests[-1].start, part.stop)
            else:
                requests.append(part[:MAX_REQUEST])
    return requests
