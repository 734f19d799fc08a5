"""socketcand's raw mode."""

import re
from typing import Final

from ..errors import BatteryBusError
from ..frames import ERROR, Frame, format_id, make_id
from .codec import MAX_BUFFER, Codec, WrongFormatError

_ELEMENT: Final = re.compile(rb"< ([^<>]{0,%d}) >" % (MAX_BUFFER - 4))
_FRAME: Final = re.compile(
    rb"frame ([0-7][0-9A-F]{2}|[01][0-9A-F]{7}) [0-9.]+(?: ((?:[0-9A-F]{2}){0,8}))?", re.IGNORECASE
)
_BUS_ERROR: Final = re.compile(rb"error ([0-9A-F]{3}) [0-9.]+", re.IGNORECASE)


class Socketcand(Codec):
    """The bit rate and listen-only belong to the server's interface."""

    port = 29536

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        return data.startswith(b"< hi >")

    def greet(self) -> None:
        self.ready = False
        channel = re.sub(r"[^!-;=?-~]", "", self.connection.channel)
        self._handshake = [(b"hi", f"< open {channel} >".encode()), (b"ok", b"< rawmode >"), (b"ok", b"")]

    def decode(self, data: bytes) -> list[Frame]:
        data, frames = self.buffer + data, []
        self.buffer = data[data.rfind(b">") + 1 :][-MAX_BUFFER:]
        for element in _ELEMENT.findall(data):
            if not self.ready:
                self._shake_hands(element)
            elif found := _FRAME.fullmatch(element):
                can_id = make_id(int(found[1], 16), extended=len(found[1]) == 8)
                frames.append((can_id, bytes.fromhex((found[2] or b"").decode())))
            elif found := _BUS_ERROR.fullmatch(element):
                frames.append((ERROR | int(found[1], 16), b""))
        return frames

    def _shake_hands(self, element: bytes) -> None:
        expected, reply = self._handshake[0]
        if element.startswith(b"error") and expected == b"ok":
            detail = f"it has no CAN interface {self.connection.channel}"
            if b"could not open bus" not in element:
                detail = f"it says: {element.decode('ascii', 'replace')}"
            raise BatteryBusError("cannot_connect", target=self.connection.target, detail=detail)
        if element != expected:
            raise WrongFormatError(element.decode("ascii", "replace"))
        del self._handshake[0]
        self.outgoing += reply
        self.ready = not self._handshake

    def encode(self, frame: Frame) -> bytes:
        can_id, data = frame
        return " ".join(
            ("< send", format_id(can_id), str(len(data)), *data.hex(" ").upper().split(), ">")
        ).encode()
