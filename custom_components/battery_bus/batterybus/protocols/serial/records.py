"""What the replies of several makers are made of: counted cells and sensors, and bytes of flags."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache, partial
from struct import unpack_from
from typing import Final, NamedTuple

from ...state.plausibility import rule_out_zero
from ...tables import fields
from ...tables.flag_words import FlagWord, UnnamedBits
from ...vocabulary import TERMS, Values

u16 = partial(fields.u16, order="big")
s16 = partial(fields.s16, order="big")
u32 = partial(fields.u32, order="big")

ZERO_CELSIUS: Final = 2731
_COLDEST: Final = -45  # an open sensor reads -50 or -60 °C
_HOTTEST: Final = TERMS["temperature"].high
_HIGHEST_CELL: Final = 1000 * TERMS["cell_voltage"].high
_FIRST_MAKERS_CODE: Final = 0x80
LOW, _HIGH = 1, 2

kelvin = partial(u16, scale=0.1, offset=-ZERO_CELSIUS / 10, unknown=tuple(range(2131, 2232, 100)))

CELL_KEYS: Final = frozenset(
    {
        *("cell_voltage_1", "cell_voltage_mean", "cell_count"),
        *("cell_voltage_max", "cell_voltage_max_location", "cell_voltage_min", "cell_voltage_min_location"),
        *("thermistor_temperature_1", "temperature", "cell_temperature_max", "cell_temperature_min"),
    }
)


class Record(NamedTuple):
    """One pack's part of a reply: a number for each cell and each sensor, and what follows them."""

    cells: Sequence[int]
    sensors: Sequence[int]
    rest: bytes


def records(info: bytes, count: int, width: int, size: Callable[[bytes], int] = len) -> list[Record] | None:
    """None unless `count` records fill the data exactly. `size` says where each one's rest ends."""
    found: list[Record] = []
    at, form = 2, ">%dH" if width == 2 else ">%dB"
    for _ in range(count):
        if found and (blank_size := _size_of_blank(info[at:], found[0], width)):
            cells, sensors, rest = found[0]
            found.append(Record([0] * len(cells), [0] * len(sensors), bytes(len(rest))))
            at += blank_size
            continue
        lists = []
        for _ in range(2):
            if at >= len(info) or (end := at + 1 + width * info[at]) > len(info):
                return None
            lists.append(unpack_from(form % info[at], info, at + 1))
            at = end
        length = size(info[at:])
        if not length and found and not any(lists[0]):  # a blank record may not state its size
            length = len(found[0].rest)
        if not (lists[0] and length):
            return None
        found.append(Record(lists[0], lists[1], info[at : at + length]))
        at += length
    return found if found and at == len(info) else None


def _size_of_blank(data: bytes, first: Record, width: int) -> int:
    """The size of the first record, if the data begins with that many zeros in place of one. Otherwise 0."""
    size = 2 + width * (len(first.cells) + len(first.sensors)) + len(first.rest)
    return size if data.startswith(bytes(size)) else 0


def alarm_records(info: bytes, count: int = 1, size: Callable[[bytes], int] = len) -> list[Record] | None:
    found = records(info, count, 1, size)
    codes = (code for record in found or () for code in (*record.cells, *record.sensors))
    return None if any(_HIGH < code < _FIRST_MAKERS_CODE for code in codes) else found


@cache
def numbered(family: str, count: int) -> tuple[str, ...]:
    return tuple(f"{family}_{number}" for number in range(1, count + 1))


def cells(millivolts: Sequence[int]) -> Values:
    """Zero is an open or dead cell: no voltage of its own, but the lowest."""
    count, high, low = len(millivolts), max(millivolts), min(millivolts)
    volts = [cell / 1000 if 0 < cell <= _HIGHEST_CELL else None for cell in millivolts]
    values: Values = dict(zip(numbered("cell_voltage", count), volts, strict=True))
    values["cell_count"] = count
    if not 0 < high <= _HIGHEST_CELL:
        return values | dict.fromkeys(("cell_voltage_max", "cell_voltage_min", "cell_voltage_mean"))
    values["cell_voltage_max"], values["cell_voltage_max_location"] = high / 1000, millivolts.index(high) + 1
    values["cell_voltage_min"], values["cell_voltage_min_location"] = low / 1000, millivolts.index(low) + 1
    values["cell_voltage_mean"] = round(sum(millivolts) / count) / 1000 or None
    return values


def celsius(degrees: float) -> float | None:
    return degrees if _COLDEST < degrees <= _HOTTEST else None


def from_kelvin(raw: Iterable[int], zero: int = ZERO_CELSIUS) -> list[float | None]:
    return [celsius((tenths - zero) / 10) for tenths in raw]


def without_unfilled(readings: Sequence[float | None]) -> Sequence[float | None]:
    """A sensor that is not fitted may read exactly 0 °C."""
    if 0 in readings and rule_out_zero(readings):
        return [reading or None for reading in readings]
    return readings


def thermistors(readings: Sequence[float | None]) -> Values:
    """The sensors on the cells. The pack's temperature is their mean."""
    readings = without_unfilled(readings)
    values: Values = dict(zip(numbered("thermistor_temperature", len(readings)), readings, strict=True))
    return values | warmth(readings)


def warmth(readings: Sequence[float | None]) -> Values:
    if not (live := [reading for reading in readings if reading is not None]):
        return dict.fromkeys(("temperature", "cell_temperature_max", "cell_temperature_min"))
    mean = round(sum(live) / len(live), 1)
    return {"temperature": mean, "cell_temperature_max": max(live), "cell_temperature_min": min(live)}


def charge(remaining: float, full: float) -> Values:
    """From Ah, for a battery that gives no state of charge."""
    if full < TERMS["capacity"].low:
        return dict.fromkeys(("remaining_capacity", "capacity", "state_of_charge"))
    percent = min(round(100 * remaining / full, 1), 100)
    return {"remaining_capacity": remaining, "capacity": full, "state_of_charge": percent}


def balancing(mask: int, count: int) -> Values:
    values: Values = {key: bool(mask >> n & 1) for n, key in enumerate(numbered("cell_balancing", count))}
    return values | {"balancing": any(values.values())}


class Flags:
    """A row of keys for each byte, from bit 0 up. Where a key stands for several bits, any one sets it.

    `words` are the bytes that hold alarms, so that a bit without a key is not lost.
    """

    def __init__(self, *rows: Sequence[str | None], words: tuple[FlagWord, ...]) -> None:
        self._masks: dict[str, int] = {}
        for place, row in enumerate(rows):
            for number, key in enumerate(row):
                if key:
                    self._masks[key] = self._masks.get(key, 0) | 1 << 8 * place + number
        self.keys = frozenset(self._masks)
        self.words = words
        self._unnamed = UnnamedBits(words, named=sum(self._masks.values()))
        self.other_keys = self._unnamed.keys
        """Those that only a bit without a name may raise."""
        self._size = len(rows)
        self._read = lru_cache(maxsize=8)(self._decode)

    def _decode(self, data: bytes) -> Values:
        set_bits = int.from_bytes(data, "little")
        values: Values = {key: bool(set_bits & mask) for key, mask in self._masks.items()}
        self._unnamed.read_into(values, data)
        return values

    def read(self, data: bytes) -> Values:
        return dict(self._read(data[: self._size]))

    def write(self, values: Values) -> bytes:
        lowest_bits = (mask & -mask for key, mask in self._masks.items() if values.get(key))
        return sum(lowest_bits).to_bytes(self._size, "little")


# What a code that says too low, and one that says too high, stand for.
CELL_CODES: Final = ("cell_under_voltage", "cell_over_voltage")
SENSOR_CODES: Final = ("under_temperature", "over_temperature")
VOLTAGE_CODES: Final = ("module_under_voltage", "module_over_voltage")
CHARGE_CODES: Final = ("charge_over_current",) * 2
DISCHARGE_CODES: Final = ("discharge_over_current",) * 2
CURRENT_CODES: Final = ("over_current",) * 2


def code_keys(*meanings: Sequence[str], level: str = "alarm") -> frozenset[str]:
    """Every key that `add_codes` gives with these arguments."""
    causes = (cause for pair in (CELL_CODES, SENSOR_CODES, *meanings) for cause in pair)
    return frozenset({"alarm_other", *(f"{level}_{cause}" for cause in causes)})


def add_codes(values: Values, record: Record, *meanings: Sequence[str], level: str = "alarm") -> Values:
    """Raise the flags of the cells' and sensors' codes, and of those with which the rest begins."""
    single = ((meaning, record.rest[place : place + 1]) for place, meaning in enumerate(meanings))
    for (low, high), codes in ((CELL_CODES, record.cells), (SENSOR_CODES, record.sensors), *single):
        for key, is_set in (
            (f"{level}_{low}", LOW in codes),
            (f"{level}_{high}", _HIGH in codes),
            ("alarm_other", max(codes, default=0) > _HIGH),
        ):
            values[key] = values.get(key) or is_set
    return values


def is_text(data: bytes) -> bool:
    """A late reply to another request may be just as long, but it has counts and flags."""
    return not any(0 < byte < ord(" ") for byte in data)


def label(data: bytes) -> str | None:
    """Text that is padded with dashes, spaces or NULs."""
    return fields.printable(data.lstrip(b" \0")).strip(" -") or None


def nameplate(info: bytes) -> Values:
    """The reply to 0x51."""
    return {
        "model": label(info[:10]),
        "firmware_version": f"{info[10]}.{info[11]}",
        "manufacturer": label(info[12:32]),
    }
