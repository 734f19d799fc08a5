"""Finds the requests and replies of every framing in one stream of bytes."""

import re
from collections.abc import Callable, Iterator
from typing import Final

from . import FRAMINGS
from .base import Damaged, Found, Framing, Message, NotFound

# Group 1 matches the start of the first framing, group 2 that of the second, and so on.
_STARTS: Final = re.compile(b"|".join(b"(%s)" % framing.start for framing in FRAMINGS))
_FRAMING_OF_GROUP: Final[dict[int | None, Framing]] = dict(enumerate(FRAMINGS, 1))
_LONGEST_START: Final = 4
_LONGEST_BUFFER: Final = 1 << 17  # bytes; the cell list of a large stack's console fits


class Splitter:
    """Takes bytes in pieces of any size, and yields each message once it is complete.

    Bytes that belong to no valid message are skipped. All bytes since the last message are kept, because a
    console's reply is found only by its end.
    """

    def __init__(self, on_damaged: Callable[[Framing, bytes], None] = lambda *_: None) -> None:
        """`on_damaged` is called for each frame that fails its checks."""
        self._on_damaged = on_damaged
        self._buffer = b""
        self._search_from = 0
        """No message starts before this place in the buffer."""

    def feed(self, data: bytes) -> Iterator[Message]:
        """Add bytes to the stream, and yield the messages that they complete."""
        self._buffer += data
        while self._buffer and (messages := self._take_messages()):
            yield from messages
        if len(self._buffer) > _LONGEST_BUFFER:  # no message is this long, so keep only a possible start mark
            self._buffer = self._buffer[-_LONGEST_START:]
            self._search_from = 0

    def complete_logged(self) -> Message | None:
        """Return the message with which the stream ends, if it lacks only an ending that logs leave out."""
        for framing in FRAMINGS:
            if message := framing.complete_logged(self._buffer):
                return message
        return None

    def _take_messages(self) -> list[Message]:
        """Remove the next messages from the buffer, together with all before them, and return them.

        A start mark whose message needs more bytes is a waiting start, and the next search resumes there.
        After an `INCOMPLETE` one this search stops. After an `UNDECIDED` one, which may be noise, it goes on.
        """
        buffer = self._buffer
        position = self._search_from
        waiting_starts: list[int] = []
        while start := _STARTS.search(buffer, position):
            at = start.start()
            framing = _FRAMING_OF_GROUP[start.lastindex]
            result = framing.split(buffer, at)
            if isinstance(result, Found):
                self._buffer = buffer[at + result.size :]
                self._search_from = 0
                return result.messages
            if result in (NotFound.INCOMPLETE, NotFound.UNDECIDED):
                waiting_starts.append(at)
            if result is NotFound.INCOMPLETE:
                break
            # Bytes after a waiting start are searched again later, and a frame is to be reported only once.
            if isinstance(result, Damaged) and not waiting_starts:
                self._on_damaged(framing, result.data)
            position = at + 1
        # The last few bytes may be the first half of a start mark.
        self._search_from = min(waiting_starts, default=max(position, len(buffer) - _LONGEST_START + 1))
        return []
