"""slcan, the Lawicel ASCII format."""

import re
from binascii import a2b_hex
from typing import Final

from ..frames import EXTENDED, REMOTE, Frame, format_id
from .codec import MAX_BUFFER, Codec
from .link import Connection, Silence

_RATES: Final = {125_000: b"S4", 250_000: b"S5", 500_000: b"S6", 1_000_000: b"S8"}
_FLAGS: Final = {b"t": 0, b"T": EXTENDED, b"r": REMOTE, b"R": EXTENDED | REMOTE}
_FRAME: Final = re.compile(
    rb"([tTrR])((?<=[tr])[0-7][0-9A-Fa-f]{2}|(?<=[TR])[01][0-9A-Fa-f]{7})([0-8])([0-9A-Fa-f]{0,20})\r"
)
_DIGITS: Final = {str(length).encode(): 2 * length for length in range(9)}
_TIMESTAMP_DIGITS: Final = 4
_REPLY: Final = re.compile(rb"([^\r\a]*)([\r\a])")
_COMMANDS_BEFORE_OPEN: Final = 2


def encode(frame: Frame) -> bytes:
    can_id, data = frame
    kind = "T" if can_id & EXTENDED else "t"
    if can_id & REMOTE:
        kind = "R" if can_id & EXTENDED else "r"
    return f"{kind}{format_id(can_id)}{len(data)}{data.hex().upper()}\r".encode()


class Slcan(Codec):
    """Opens with `L` where silence is wanted, and with `O` where the firmware ignores or refuses that."""

    sets_bitrate = True
    port = 3333
    farewell = b"C\r"

    def __init__(self, connection: Connection, silence: Silence) -> None:
        self._replies = 0
        self._heard_frames = False
        self._awaiting_listen = silence is not Silence.NO
        super().__init__(connection, silence)

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        return bool(_FRAME.search(data))

    def greet(self) -> None:
        self._open(b"V\rL" if self._awaiting_listen else b"O")

    def nudge(self) -> None:
        # No answer: a CANable, which never gives one, or a board that was still starting.
        if not (self._heard_frames or self._replies > _COMMANDS_BEFORE_OPEN):
            self._open_normally()
        self._awaiting_listen = False

    def _open(self, command: bytes) -> None:
        self.outgoing += b"C\r%s\r%s\r" % (_RATES[self.connection.bitrate], command)

    def _open_normally(self) -> None:
        self._awaiting_listen = False
        self._replies = _COMMANDS_BEFORE_OPEN + 1
        if self.silence is not Silence.REQUIRED:
            self._open(b"O")

    def _follow_replies(self, lines: bytes) -> None:
        """The replies to C, S, V and L come in that order: CR for done, BEL for refused."""
        for text, end in _REPLY.findall(lines):
            if _FRAME.search(text + end):
                continue
            if not text.strip():
                self._replies += 1
            elif self._replies < _COMMANDS_BEFORE_OPEN:  # a banner, or the end of a frame
                self._replies = 0
            else:  # only V is answered in words, whatever was left over from an earlier client
                self._replies = _COMMANDS_BEFORE_OPEN + 1
            if not self._awaiting_listen:
                continue
            if re.search(rb"(?i)canable|cantact|github", text):
                self._open_normally()
            elif self._replies == _COMMANDS_BEFORE_OPEN + 2:
                self._awaiting_listen, self.truly_silent = False, end == b"\r"
                if not self.truly_silent:
                    self._open_normally()

    def decode(self, data: bytes) -> list[Frame]:
        data = self.buffer + data
        end = max(data.rfind(b"\r"), data.rfind(b"\a")) + 1
        self.buffer = data[end:][-MAX_BUFFER:]
        if self._awaiting_listen or not self._heard_frames:
            self._follow_replies(data[:end])
        frames = []
        for kind, number, length, digits in _FRAME.findall(data, 0, end):
            flags = _FLAGS[kind]
            size = 0 if flags & REMOTE else _DIGITS[length]
            if len(digits) - size in (0, _TIMESTAMP_DIGITS):
                frames.append((int(number, 16) | flags, a2b_hex(digits[:size])))
        if frames:
            self._heard_frames = True
        return frames

    def encode(self, frame: Frame) -> bytes:
        return encode(frame)
