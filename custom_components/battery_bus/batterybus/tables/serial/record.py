"""The layout of one pack's record in a serial reply. The same layout decodes, encodes and lists its keys.

A `Record` is a row of parts. A `Block` is a run of fields at fixed places. A `Counted` part is a count byte
and that many numbers, such as the cells, so the places of later parts depend on it.

A reply is read in two steps. Each part first cuts out its piece, which is its raw bytes or numbers. If the
whole reply fits, each part then decodes its piece. Encoding serves the simulator. Where firmwares differ in
the size of a block, `open_size` is the size to assume for it, or None to let the data decide.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from struct import Struct, calcsize
from typing import Any

from ...vocabulary import Values
from ..fields import ABSENT, Field
from .readings import KnownValues

Piece = Any
"""What a part has cut out of a reply: the bytes of a `Block`, or the numbers of a `Counted` part."""


@dataclass(slots=True)
class Decoding:
    """A record while it is decoded. Each part adds to `values`."""

    values: Values
    pieces: Sequence[Piece]
    """The raw data of each part."""
    address: str
    known_values: KnownValues
    cell_count: int = 0
    """Set by the part that lists the cells, for the parts after it."""

    def known(self) -> Values:
        """Return the values that earlier replies have given for this pack."""
        return self.known_values(self.address)


class Series(ABC):
    """The meaning of a list of numbers with one for each cell, or one for each sensor."""

    keys: frozenset[str]
    """A key with a number, such as `cell_voltage_1`, stands for all of its family."""

    @property
    def usual_keys(self) -> frozenset[str]:
        """The keys that a healthy, typical pack has."""
        return self.keys

    def accepts(self, numbers: Sequence[int]) -> bool:
        """Return whether the numbers can be this series. If not, the reply has another layout."""
        return True

    @abstractmethod
    def decode(self, numbers: Sequence[int], decoding: Decoding) -> None:
        """Add the values that the numbers stand for."""

    @abstractmethod
    def encode(self, values: Values) -> Sequence[int]:
        """Return the numbers that a pack with these values sends."""


class Group(ABC):
    """Bytes at fixed places in a block that give several keys, such as a word of flags."""

    keys: frozenset[str]

    @property
    def usual_keys(self) -> frozenset[str]:
        """The keys that a healthy, typical pack has."""
        return self.keys

    @abstractmethod
    def decode(self, data: bytes, decoding: Decoding) -> None:
        """Add the values in the block's data."""

    @abstractmethod
    def encode(self, data: bytearray, values: Values) -> None:
        """Write the values into the block's data."""


class Repeated(Group):
    """A series in a fixed number of slots from byte `at`. `item` is the `struct` format of one, such as ">H".

    Where a pack may fill only the first few slots, the field `used` says how many.
    """

    def __init__(self, series: Series, *, at: int, slots: int, item: str, used: Field | None = None) -> None:
        self.keys = series.keys
        self._series = series
        self._at = at
        self._slots = slots
        self._item = item
        self._used = used

    def decode(self, data: bytes, decoding: Decoding) -> None:
        """Add the series. If the number of used slots is impossible, add nothing."""
        count = self._used.read(data) if self._used else self._slots
        if isinstance(count, int) and 0 < count <= self._slots:
            self._series.decode(_array(self._item, count).unpack_from(data, self._at), decoding)

    def encode(self, data: bytearray, values: Values) -> None:
        """Fill the first slots with the series, and write their number to the field `used`, if any."""
        numbers = self._series.encode(values)[: self._slots]
        _array(self._item, len(numbers)).pack_into(data, self._at, *numbers)
        if self._used:
            self._used.write(data, len(numbers))


@cache
def _array(item: str, count: int) -> Struct:
    """Return the structure of several items, such as ">16H" for 16 of ">H"."""
    return Struct(f"{item[0]}{count}{item[1]}")


class Part(ABC):
    """One stretch of a record."""

    keys: frozenset[str]
    usual_keys: frozenset[str]

    @abstractmethod
    def cut(self, data: bytes, at: int, open_size: int | None) -> tuple[Piece, int] | None:
        """Return the part's piece of the data from byte `at`, and where it ends, or None if it does not fit.

        A part whose size varies takes `open_size` bytes, or all that remain if that is None.
        """

    @abstractmethod
    def decode(self, piece: Piece, decoding: Decoding) -> None:
        """Add the values in the piece."""

    @abstractmethod
    def encode(self, values: Values) -> bytes:
        """Return the bytes that a pack with these values sends."""


class Counted(Part):
    """A count byte and then that many numbers. `item` is the `struct` format of one number."""

    def __init__(self, series: Series, item: str = ">H") -> None:
        self.keys = series.keys
        self.usual_keys = series.usual_keys
        self._series = series
        self._item = item
        self._item_size = calcsize(item)

    def cut(self, data: bytes, at: int, open_size: int | None) -> tuple[Piece, int] | None:
        """Return the numbers after the count byte at `at`, and where they end.

        Return None if the data is too short, or the series does not accept them. `open_size` is not needed.
        """
        if at >= len(data):
            return None
        count = data[at]
        end = at + 1 + count * self._item_size
        if end > len(data):
            return None
        numbers = _array(self._item, count).unpack_from(data, at + 1)
        return (numbers, end) if self._series.accepts(numbers) else None

    def decode(self, piece: Piece, decoding: Decoding) -> None:
        self._series.decode(piece, decoding)

    def encode(self, values: Values) -> bytes:
        numbers = self._series.encode(values)
        return bytes([len(numbers)]) + _array(self._item, len(numbers)).pack(*numbers)


class Block(Part):
    """Fields and groups at fixed places, which count from the start of the block.

    size: the block's size in bytes. If it varies, this is the size that the simulator sends.
    sizes: all the sizes that firmwares send, where that varies and nothing in the reply says which it is.
    size_of: returns the size that the block's first bytes state, or 0 if they state no valid one.
    constants: bytes that no field reads, by their place. The simulator sends them.
    only_if: data that fails this check has another layout.
    """

    def __init__(
        self,
        *items: Field | Group,
        size: int,
        sizes: Sequence[int] = (),
        size_of: Callable[[bytes], int] | None = None,
        constants: Mapping[int, bytes] | None = None,
        only_if: Callable[[bytes], bool] | None = None,
    ) -> None:
        self.size = size
        self.sizes = sizes
        self._size_of = size_of
        self._constants = constants or {}
        self._only_if = only_if
        self._fields = [item for item in items if isinstance(item, Field)]
        self._groups = [item for item in items if isinstance(item, Group)]
        field_keys = frozenset(field.key for field in self._fields)
        self.keys = field_keys.union(*(group.keys for group in self._groups))
        self.usual_keys = field_keys.union(*(group.usual_keys for group in self._groups))
        self._fields_within = cache(self._find_fields_within)

    def _find_fields_within(self, size: int) -> list[Field]:
        """Return the fields that fit in a block of this size. Of two with one key, the later one is used."""
        by_key = {field.key: field for field in self._fields if field.at + field.size <= size}
        return list(by_key.values())

    def cut(self, data: bytes, at: int, open_size: int | None) -> tuple[Piece, int] | None:
        """Return the block's bytes from byte `at`, and where they end, or None if they do not fit.

        `open_size` is the size to assume where the block's size varies.
        """
        size = self._size_in(data[at:], open_size)
        piece = data[at : at + size]
        if not size or len(piece) < size or (self._only_if and not self._only_if(piece)):
            return None
        return piece, at + size

    def _size_in(self, rest: bytes, open_size: int | None) -> int:
        """Return the block's size at the start of this data, or 0 if no size is possible."""
        if self._size_of:
            # The record of a pack that is off may have a zero in place of its size.
            return self._size_of(rest) or open_size or 0
        if not self.sizes:
            return self.size
        size = open_size or len(rest)
        return size if size in self.sizes else 0

    def decode(self, piece: Piece, decoding: Decoding) -> None:
        """Add the values of the block's fields, and then those of its groups. `piece` is its bytes."""
        values = decoding.values
        for field in self._fields_within(len(piece)):
            value = field.read(piece)
            if value is not ABSENT:  # `ABSENT` leaves the key out, whereas None makes it unknown
                values[field.key] = value
        for group in self._groups:
            group.decode(piece, decoding)

    def encode(self, values: Values) -> bytes:
        """Return the block's bytes. A field that has no value is sent as zero."""
        data = bytearray(self.size)
        for field in self._fields:
            field.write(data, values.get(field.key, 0))
        for group in self._groups:
            group.encode(data, values)
        for at, constant in self._constants.items():
            data[at : at + len(constant)] = constant
        return bytes(data)

    def without(self, data: bytes, keys: Container[str]) -> bytes:
        """Return the block's data with zeros in place of the fields that have these keys."""
        cleared = bytearray(data)
        for field in self._fields:
            if field.key in keys:
                cleared[field.at : field.at + field.size] = bytes(field.size)
        return bytes(cleared)


class Record:
    """The parts that one pack sends in reply to a query, in their order.

    implied: values that every such record has, although no byte holds them.
    finish: the hook for what a table cannot say. It runs last and may change the values. If it returns
        False, the reply is not read.
    finish_keys: the keys that only `finish` gives.
    """

    def __init__(
        self,
        *parts: Part,
        implied: Values | None = None,
        finish: Callable[[Decoding], bool] | None = None,
        finish_keys: Iterable[str] = (),
    ) -> None:
        self.parts = parts
        self._implied = implied or {}
        self._finish = finish
        # An implied None is no value, so it does not make its key one that a typical pack has.
        given = [key for key, value in self._implied.items() if value is not None]
        self.keys = frozenset({*self._implied, *finish_keys}).union(*(part.keys for part in parts))
        self.usual_keys = frozenset({*given, *finish_keys}).union(*(part.usual_keys for part in parts))

    def split(self, data: bytes, count: int = 1) -> list[list[Piece]] | None:
        """Return the pieces of each record, or None unless `count` records fill the data exactly.

        Where the size of the last block varies, it is the one size with which all records fit.
        """
        if count == 1:
            pieces, end = self._cut(data, 0, None) or ([], None)
            return [pieces] if end == len(data) else None
        last_part = self.parts[-1]
        if not (isinstance(last_part, Block) and last_part.sizes):
            return self._split_with(data, count, open_size=None)
        attempts = (self._split_with(data, count, size) for size in last_part.sizes)
        fits = [records for records in attempts if records]
        return fits[0] if len(fits) == 1 else None

    def _split_with(self, data: bytes, count: int, open_size: int | None) -> list[list[Piece]] | None:
        """Split the data into `count` records, given the size of a block whose size varies."""
        first = self._cut(data, 0, open_size) if count else None
        if first is None:
            return None
        first_pieces, at = first
        first_size = at
        records = [first_pieces]
        for _ in range(count - 1):
            # A master may send zeros for a pack that is off. These take as much room as the first record.
            if data.startswith(bytes(first_size), at):
                records.append([bytes(len(piece)) for piece in first_pieces])
                at += first_size
                continue
            record = self._cut(data, at, open_size) or self._cut_blank(data, at, len(first_pieces[-1]))
            if record is None:
                return None
            pieces, at = record
            records.append(pieces)
        return records if at == len(data) else None

    def _cut_blank(self, data: bytes, at: int, usual_size: int) -> tuple[list[Piece], int] | None:
        """Cut the record of a pack that is off, whose cells are all zero. Return None for any other record.

        Such a record may not state the size of its last block, so `usual_size`, that of the first record's
        last block, is assumed.
        """
        record = self._cut(data, at, usual_size)
        if record is None:
            return None
        pieces, _ = record
        cells = pieces[0]
        return None if any(cells) else record

    def _cut(self, data: bytes, at: int, open_size: int | None) -> tuple[list[Piece], int] | None:
        """Return the pieces of the record that begins at byte `at`, and where it ends."""
        pieces = []
        for part in self.parts:
            cut = part.cut(data, at, open_size)
            if cut is None:
                return None
            piece, at = cut
            pieces.append(piece)
        return pieces, at

    def decode(self, pieces: Sequence[Piece], address: str, known: KnownValues) -> Values | None:
        """Return the values of one record, or None if `finish` rejects it.

        `known` returns the values that earlier replies have given for the pack at an address.
        """
        decoding = Decoding(self._implied.copy(), pieces, address, known)
        for place, part in enumerate(self.parts):
            part.decode(pieces[place], decoding)
        if self._finish and not self._finish(decoding):
            return None
        return decoding.values

    def encode(self, values: Values) -> bytes:
        """Return the record that a pack with these values sends."""
        return b"".join(part.encode(values) for part in self.parts)
