"""Turns the lines of a log back into the bytes of the serial line, and finds the exchanges in those.

A message is one frame, either a request or a reply. An exchange is a request with its reply.
"""

import re
from collections.abc import Iterator
from typing import Final

from ...framing.base import Exchange, Framing, Message
from ...framing.splitter import Splitter
from ...protocols import SERIAL_PROTOCOLS

_BYTE: Final = r"(?:0[xX])?[0-9A-Fa-f]{2}"
# A string that holds the bytes as they were, with escapes for those that are not printable.
_STRING: Final = re.compile(
    r"""
    (?: (?:<<<|>>>)[ ] | \bb ) "( (?:[^"\\]|\\.)* )"?  # after ESPHome's arrows, or Python's bytes
    | \bb'( (?:[^'\\]|\\.)* )'
    | "( [^"\\]* \\[rnx] (?:[^"\\]|\\.)* )"           # any other string that has an escape
    """,
    re.VERBOSE,
)
_ESCAPE: Final = re.compile(r"\\(x[0-9A-Fa-f]{2}|.)")
_ESCAPED: Final = {"r": "\r", "n": "\n", "t": "\t", "a": "\a", "b": "\b", "f": "\f", "v": "\v", "0": "\0"}
# Seven bytes or more in hex, with one separator throughout. Anything shorter may be a date or a time.
_HEX_BYTES: Final = re.compile(rf"(?<!\w){_BYTE}(, |[ :.,-]|){_BYTE}(?:\1{_BYTE}){{5,}}(?!\w)")
_TEXT_FRAME: Final = re.compile(r"~[0-9A-Fa-f]+")
# Hex digits that fill a line after its prefix, however few. They may be the end of a frame that was cut.
_REST_OF_A_FRAME: Final = re.compile(
    r"""
    (?: .* (?: [<>\]=] | \w:(?=[ ]) ) :? )?        # a prefix that ends in an arrow, a bracket or a colon
    [ "']* ( [0-9A-Fa-f]+ (?:[ :.,-][0-9A-Fa-f]{2})* )
    (?: \\[rn] | [ "'] )*
    """,
    re.VERBOSE,
)
_NOT_A_DIGIT: Final = re.compile(r"0[xX]|[^0-9A-Fa-f]")
_PADDING: Final = bytes(512)  # more than any framing waits for


class FrameReader:
    """Finds the exchanges in a log, one line at a time.

    Digits such as `3230` may be two bytes in hex, or four characters of an ASCII frame. The lines are
    therefore read in both ways, as two streams. Only the right stream has valid checksums.
    """

    def __init__(self) -> None:
        self._as_text = _Stream()
        self._as_hex = _Stream()

    def read_line(self, line: str) -> Iterator[Exchange]:
        """Take the next line, and yield the exchanges that it completes."""
        # Quoted strings that hold logged bytes, such as b'~2002\r'.
        strings = [_unescape("".join(groups)) for groups in _STRING.findall(line)]
        # Hex digits that fill the line may be the rest of a frame that was cut. Each stream takes them only
        # if it finds nothing better in the line.
        rest = _REST_OF_A_FRAME.fullmatch(line)
        rests = [rest[1]] if rest else []
        for text in strings or _TEXT_FRAME.findall(line) or rests:
            yield from self._as_text.feed(text.encode("latin-1", "replace"))
        for digits in [match[0] for match in _HEX_BYTES.finditer(line)] or rests:
            digits = _NOT_A_DIGIT.sub("", digits)
            if len(digits) % 2 == 0:
                yield from self._as_hex.feed(bytes.fromhex(digits))

    def finish(self) -> Iterator[Exchange]:
        """Yield the exchanges that are left when the log ends."""
        yield from self._as_text.finish()
        yield from self._as_hex.finish()


def _unescape(text: str) -> str:
    r"""Return the text with escapes such as `\r` and `\x7e` replaced by their characters."""

    def character(escape: re.Match[str]) -> str:
        code = escape[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPED.get(code, code)

    return _ESCAPE.sub(character, text)


class _Stream:
    """Splits the bytes of a log into messages, and pairs each reply with the request before it.

    The splitter finds the messages by their framing, such as Modbus RTU, and reports the damaged ones.
    """

    def __init__(self) -> None:
        self._splitter = Splitter(self._note_damaged)
        self._messages: list[Message] = []
        self._request = b""

    def _note_damaged(self, framing: Framing, data: bytes) -> None:
        """Pass a damaged frame on as a reply. No protocol reads it, so it is reported as skipped."""
        self._messages.append(Message(data, is_reply=True))

    def feed(self, data: bytes) -> Iterator[Exchange]:
        """Add one line's bytes, and yield the exchanges that they complete."""
        # Logs often leave out the end of a frame, such as its CR. `unfinished` is the previous line's frame
        # if it lacks only that. It is used unless the new bytes complete the same frame after all.
        unfinished = self._splitter.complete_logged()
        self._messages = []
        for message in self._splitter.feed(data):  # meanwhile `_note_damaged` adds to the same list
            self._messages.append(message)
        if unfinished and not any(message.data.startswith(unfinished.data) for message in self._messages):
            self._messages.insert(0, unfinished)
        for message in self._messages:
            yield from self._pair(message)

    def _pair(self, message: Message) -> Iterator[Exchange]:
        """Yield the exchange that this message ends, if any.

        A reply is paired with the waiting request, or else with a guessed one. A request waits for its reply,
        and an earlier one that is still waiting is yielded with an empty reply.
        """
        request, self._request = self._request, b""
        if message.is_reply:
            yield Exchange(request or _guess_request(message.data), message.data)
            return
        if request:
            yield Exchange(request, b"")
        self._request = message.data

    def finish(self) -> Iterator[Exchange]:
        """Yield what is left at the log's end. Zero bytes are fed to end the wait for an incomplete frame."""
        yield from self.feed(_PADDING)
        if self._request:
            yield Exchange(self._request, b"")


def _guess_request(reply: bytes) -> bytes:
    """Return a request for measurements that could have caused this reply, or no bytes if none fits.

    Many logs have only replies, but a protocol needs the request to read one.
    """
    for protocol in SERIAL_PROTOCOLS.values():
        for request in protocol.possible_requests(reply):
            if protocol.read(Exchange(request, reply), lambda _: {}):  # no earlier values of a pack are known
                return request
    return b""
