"""Finds the requests and replies of every dialect in a stream of bytes. What fails a check is skipped."""

import re
from collections.abc import Iterator
from typing import Final, NamedTuple

from ...protocols.serial import ascii_frame, jk_pb
from ...protocols.serial.modbus_frame import is_sound

_START: Final = re.compile(rb"~|\x55\xaa\xeb\x90|(?<=[\r\n])\$\$|[\x00-\x20][\x01\x03\x04\x10]")
_LONGEST_START: Final = 4
_HEX: Final = re.compile(rb"[0-9A-Fa-f]{0,4112}")
_ECHO: Final = re.compile(rb"(?:^|[>\r\n])[ \0]*([a-z]{2,8}(?: \d{1,2})?) *[\r\n]")
_PROMPT: Final = re.compile(rb"(?:pylon\w{0,8}|PYTES)>")
_ECHO_WITHIN: Final = 64
_LONGEST_TEXT: Final = 1 << 17
_JK_FUNCTION: Final = 0x10


class Message(NamedTuple):
    """A request or a reply."""

    data: bytes
    is_reply: bool


Found = tuple[int, list[Message]] | None
"""How many bytes the messages take, which is none if there are none. None while more have to come."""


class Splitter:
    """A console's reply has only an end mark, so the bytes since the last message are kept."""

    def __init__(self) -> None:
        self._buffer = b""
        self._searched = 0

    def feed(self, data: bytes) -> Iterator[Message]:
        self._buffer += data
        while start := _START.search(self._buffer, self._searched):
            self._searched = at = start.start()
            if (found := self._at(at)) is None:
                return
            size, messages = found
            if messages:
                self._buffer, self._searched = self._buffer[at + size :], 0
                yield from messages
            else:
                self._searched += 1
        if len(self._buffer) > _LONGEST_TEXT:
            self._buffer, self._searched = self._buffer[-_LONGEST_START:], 0
        self._searched = max(self._searched, len(self._buffer) - _LONGEST_START + 1)

    def _at(self, at: int) -> Found:
        match self._buffer[at : at + 1]:
            case b"~":
                return _ascii(self._buffer, at)
            case b"$":
                return 2, _console(self._buffer[:at])
            case b"\x55":
                return _jk(self._buffer[at : at + jk_pb.FRAME_SIZE + jk_pb.ACKNOWLEDGEMENT_SIZE + 1])
        return _modbus_request(self._buffer[at : at + 11])


def _ascii(buffer: bytes, at: int) -> Found:
    digits = _HEX.match(buffer, at + 1)
    if not digits or digits.end() == len(buffer):
        return None
    data = buffer[at : digits.end() + 1]
    frame = ascii_frame.parse(data)
    return len(data), [Message(data, frame.is_reply)] if frame else []


def _console(text: bytes) -> list[Message]:
    """The reply begins with the echo of its command. What lies before the last prompt has lost its end."""
    text = _PROMPT.split(text)[-1]
    echo = _ECHO.search(text, 0, _ECHO_WITHIN)
    return [Message(echo[1], False), Message(text[echo.end() :], True)] if echo else [Message(text, True)]


def _jk(data: bytes) -> Found:
    """Its sum is weak, so a frame needs its acknowledgement in place. A zero may lie between."""
    frame = data[: jk_pb.FRAME_SIZE]
    if any(kind not in jk_pb.REGISTERS for kind in frame[4:5]):
        return 0, []
    for start in (jk_pb.FRAME_SIZE, jk_pb.FRAME_SIZE + 1):
        end = start + jk_pb.ACKNOWLEDGEMENT_SIZE
        if len(data) < end:
            return None
        if is_sound(whose := data[start:end]) and jk_pb.seal(frame) == frame:
            # The master speaks unasked, as if it had asked itself.
            asked = [Message(jk_pb.request(jk_pb.MASTER, frame[4]), False)] * (whose[0] == jk_pb.MASTER)
            return end, [*asked, Message(frame + whose, True)]
    return 0, []


def _modbus_request(data: bytes) -> Found:
    size = 11 if data[1] == _JK_FUNCTION else 8
    if data[4:5] not in (b"", b"\0") or data[5:6] == b"\0":  # the count of registers
        return 0, []
    if len(data) < size:
        return None
    # An acknowledgement's CRC still holds with stray zeros after it.
    is_request = is_sound(data[:size]) and (size == 8 or data[6] == 2 * data[5])
    return size, [Message(data[:size], False)] if is_request else []
