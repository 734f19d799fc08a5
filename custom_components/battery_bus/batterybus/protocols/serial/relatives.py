"""Batteries that share a frame with those we read, but whose records differ. They are named, not read."""

from typing import Final

from .ascii_frame import parse

_BY_VERSION: Final = {0x22: "Daren or Basen", 0x26: "Boqiang"}
# By a Modbus request's function and first register.
_BY_REQUEST: Final = {
    **dict.fromkeys((b"\x04\x10\x00", b"\x04\x11\x00", b"\x01\x12\x00"), "Seplos V3"),
    b"\x03\x00\x00": "EG4 LL",
}


def relative_in(message: bytes) -> str | None:
    if frame := parse(message):
        return _BY_VERSION.get(frame.version) if frame.is_reply else None
    return _BY_REQUEST.get(message[1:4]) if len(message) == 8 else None
