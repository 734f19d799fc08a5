"""The frame that Pylontech, PACE, Seplos and EG4 share: ~ VER ADR CID1 CID2 LENGTH INFO CHKSUM CR."""

from binascii import unhexlify
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Final, NamedTuple

from ...tables.serial.protocol import Exchange, Known, Reading

ANALOG: Final = 0x42
ALARMS: Final = 0x44
MAKER: Final = 0x51
PACK_BUS: Final = 0x5A
ALL_PACKS: Final = 0xFF
HARMLESS: Final = (ANALOG, ALARMS, 0x4F, MAKER)
"""Reads in every dialect. Any other code is a write in some."""

_FIRST_COMMAND: Final = 0x40
_HIGH_RETURN_CODES: Final = (0x90, 0x91, 0xE1, 0xE2, 0xE3, 0xE4)
_SHORTEST: Final = 18


class Frame(NamedTuple):
    """In a reply, `code` is the return code."""

    version: int
    address: int
    device: int
    code: int
    info: bytes = b""

    @property
    def is_reply(self) -> bool:
        if self.info:
            return self.code < _FIRST_COMMAND or self.code == PACK_BUS
        return self.code < _FIRST_COMMAND or (self.version == 0x20 and self.code in _HIGH_RETURN_CODES)

    def encode(self) -> bytes:
        body = f"{bytes(self[:4]).hex()}{_length(2 * len(self.info)):04x}{self.info.hex()}".upper().encode()
        return b"~%s%04X\r" % (body, -sum(body) % 0x10000)


def _length(characters: int) -> int:
    return -((characters >> 8) + (characters >> 4 & 15) + (characters & 15)) % 16 << 12 | characters


@lru_cache(maxsize=64)  # each frame is checked on arrival and again when it is read
def parse(data: bytes) -> Frame | None:
    """None unless it passes every check."""
    if len(data) < _SHORTEST or data[:1] != b"~" or data[-1:] != b"\r":
        return None
    try:
        raw = unhexlify(data[1:-1])
    except ValueError:
        return None
    if (sum(data[1:-5]) + int.from_bytes(raw[-2:])) % 0x10000 or int.from_bytes(raw[4:6]) != _length(
        len(data) - _SHORTEST
    ):
        return None
    return Frame(raw[0], raw[1], raw[2], raw[3], raw[6:-2])


Reader = Callable[[Frame, Frame, Known], list[Reading] | None]


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """A reply does not name its command, so each reader checks that the layout is its own."""

    version: int
    device: int = 0x46
    readers: Mapping[int, Reader]
    further_reads: Container[int] = ()
    private: Container[int] = ()
    """Commands whose replies hold a serial number."""
    answers_for_all: bool = False
    """The master replies with its own address, whoever is asked."""

    def request(self, address: int, code: int, *info: int) -> bytes:
        return Frame(self.version, address, self.device, code, bytes(info)).encode()

    def allows(self, request: bytes) -> bool:
        frame = parse(request)
        return frame is not None and (frame.code in HARMLESS or frame.code in self.further_reads)

    def read(self, exchange: Exchange, known: Known) -> list[Reading] | None:
        request, reply = parse(exchange.request), parse(exchange.reply)
        if not (request and reply) or (reply.version, reply.device) != (self.version, self.device):
            return None
        if reply.address != request.address and not self.answers_for_all:
            return None
        if reply.code not in (0, request.code) or request.code not in self.readers:
            return None if reply.info and request.code == ANALOG else []
        return self.readers[request.code](request, reply, known)

    def redact(self, exchange: Exchange) -> Exchange | None:
        """Of a command that is not read, nobody knows what the reply holds."""
        frame = parse(exchange.request)
        return exchange if frame and frame.code in self.readers and frame.code not in self.private else None


def target(request: bytes) -> tuple[int, bool]:
    """The address that a request of ours is for, and whether it asks for all packs."""
    return int(request[3:5], 16), request[13:-5] == b"FF"
