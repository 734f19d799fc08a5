"""The Seeed USB-CAN Analyzer and the Waveshare USB-CAN-A."""

from typing import Final

from ..frames import EXTENDED, EXTENDED_MASK, MAX_DATA, Frame, make_id
from .link import Silence
from .records import RecordCodec, need

_START: Final = 0xAA
_END: Final = 0x55
_IS_FRAME: Final = 0xC0
_IS_EXTENDED: Final = 0x20
_IS_REMOTE: Final = 0x10
_BLOCK: Final = 20
_RATES: Final = {1_000_000: 1, 500_000: 3, 250_000: 5, 125_000: 7}


class Seeed(RecordCodec):
    """Frames between AA and 55, without a checksum."""

    sets_bitrate = True
    baudrate = 2_000_000

    def greet(self) -> None:
        self.truly_silent = self.silence is not Silence.NO
        self.outgoing += self._settings(silent=self.truly_silent)
        self.farewell = b"" if self.truly_silent else self._settings(silent=True)

    def _settings(self, *, silent: bool) -> bytes:
        body = bytes((0x12, _RATES[self.connection.bitrate], 1, *bytes(8), 2 * silent, 1, *bytes(4)))
        return bytes((_START, _END, *body, sum(body) & 0xFF))

    def record(self, data: bytes, at: int) -> tuple[int, Frame | None]:
        if data[at] != _START:
            raise ValueError
        need(data, at + 2)
        kind = data[at + 1]
        if kind == _END:  # a status block
            need(data, end := at + _BLOCK)
            if sum(data[at + 2 : end - 1]) & 0xFF != data[end - 1]:
                raise ValueError
            return end, None
        if kind & _IS_FRAME != _IS_FRAME or kind & 0xF > MAX_DATA:
            raise ValueError
        extended = bool(kind & _IS_EXTENDED)
        start = at + (6 if extended else 4)
        need(data, (end := start + (kind & 0xF)) + 1)
        if data[end] != _END:
            raise ValueError
        number = int.from_bytes(data[at + 2 : start], "little")
        return end + 1, (make_id(number, extended=extended, remote=bool(kind & _IS_REMOTE)), data[start:end])

    def encode(self, frame: Frame) -> bytes:
        can_id, data = frame
        kind, width = (_IS_FRAME | _IS_EXTENDED, 4) if can_id & EXTENDED else (_IS_FRAME, 2)
        return bytes(
            (_START, kind | len(data), *(can_id & EXTENDED_MASK).to_bytes(width, "little"), *data, _END)
        )
