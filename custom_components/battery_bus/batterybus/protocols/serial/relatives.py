"""Recognises batteries that use a frame that we know, but whose data we cannot read, to name them."""

from typing import Final

from ...framing import ascii, modbus_rtu  # noqa: A004

_BY_ASCII_VERSION: Final = {0x22: "Daren or Basen", 0x26: "Boqiang"}
# The key is a Modbus request's function and its first register.
_BY_MODBUS_READ: Final = dict.fromkeys([(0x04, 0x1000), (0x04, 0x1100), (0x01, 0x1200)], "Seplos V3")


def relative_in(message: bytes) -> str | None:
    """Return the name of the unreadable battery that this message points to, if any."""
    if frame := ascii.parse(message):
        return _BY_ASCII_VERSION.get(frame.version) if frame.is_reply else None
    if request := modbus_rtu.parse_request(message):
        return _BY_MODBUS_READ.get((request.function, request.first))
    return None
