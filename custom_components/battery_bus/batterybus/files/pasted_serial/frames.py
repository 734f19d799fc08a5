"""Joins the pieces of serial traffic in a log, and lets the framings find the exchanges in them.

A message is one frame, either a request or a reply. An exchange is a request with its reply.
"""

import re
from collections.abc import Iterator
from typing import Final

from ...framing import framing_of_reply
from ...framing.base import Exchange, Framing, Message
from ...framing.splitter import Splitter
from ...protocols import SERIAL_PROTOCOLS
from .console import ConsoleReader
from .pieces import Spelling, pieces_of

_PADDING: Final = bytes(512)  # more than any framing waits for
_LINE_END: Final = re.compile(r"[\r\n]")
_LONGEST_CONSOLE_LINE: Final = 1000


class FrameReader:
    """Finds the exchanges in a log, one line at a time.

    The pieces of each spelling, such as text or hex, are joined in a stream of their own. The messages of all
    streams are paired together, because a log may write its requests in one way and its replies in another.
    """

    def __init__(self) -> None:
        self._streams = {spelling: _Stream() for spelling in Spelling}
        self._request = b""
        """The request that is waiting for its reply, if any."""
        self._latest: tuple[_Stream, Message] | None = None
        """The latest message, and the stream that it came from."""

    def read_line(self, line: str) -> Iterator[Exchange]:
        """Take the next line, and yield the exchanges that it completes."""
        for spelling, data in pieces_of(line):
            stream = self._streams[spelling]
            yield from self._feed(stream, data)
            yield from stream.read_console(data)

    def finish(self) -> Iterator[Exchange]:
        """Yield what is left at the log's end. Zero bytes are fed to end the wait for an incomplete frame."""
        for stream in self._streams.values():
            yield from self._feed(stream, _PADDING)
            yield from stream.finish_console()
        if self._request:
            yield Exchange(self._request, reply=b"")

    def _feed(self, stream: "_Stream", data: bytes) -> Iterator[Exchange]:
        """Add bytes to one stream, and yield the exchanges that they complete."""
        for message in stream.read_frames(data):
            # A frame that another stream is still holding back was logged before this one.
            for other in self._streams.values():
                if other is not stream and (earlier := other.take_unfinished()):
                    yield from self._pair(other, earlier)
            yield from self._pair(stream, message)

    def _pair(self, stream: "_Stream", message: Message) -> Iterator[Exchange]:
        """Yield the exchange that this message ends, if any.

        A reply is paired with the waiting request, or else with a guessed one. A request waits for its reply,
        and an earlier one that is still waiting is yielded with an empty reply.
        """
        if self._latest and self._latest[0] is not stream and self._latest[1] == message:
            return  # the log shows each frame in two spellings
        self._latest = (stream, message)
        request, self._request = self._request, b""
        if message.is_reply:
            yield Exchange(request or _guess_request(message.data), message.data)
            return
        if request:
            yield Exchange(request, reply=b"")
        self._request = message.data


class _Stream:
    """The bytes that a log has in one spelling. They may be frames, or the text of a console."""

    def __init__(self) -> None:
        self._splitter = Splitter(self._note_damaged)
        self._messages: list[Message] = []
        """The messages, including damaged ones, that the latest call of `read_frames` has found."""
        self._unfinished: Message | None = None
        """The frame with which the latest piece ends, if it lacks only an ending that logs leave out."""
        self._console = ConsoleReader()
        self._console_line = ""
        """The start of a line of console text whose end has not come yet."""

    def _note_damaged(self, framing: Framing, data: bytes) -> None:
        """Pass a damaged frame on as a reply. No protocol reads it, so it is reported as skipped."""
        self._messages.append(Message(data, is_reply=True))

    def read_frames(self, data: bytes) -> list[Message]:
        """Add the next piece, and return the frames that are complete by now.

        A frame that lacks its ending, such as a CR, is held back until the next piece has shown whether that
        ending follows after all.
        """
        unfinished = self.take_unfinished()
        self._messages = []
        for message in self._splitter.feed(data):  # meanwhile `_note_damaged` adds to the same list
            if framing_of_reply(message.data).has_checksum:
                self._messages.append(message)
        if unfinished and not any(message.data.startswith(unfinished.data) for message in self._messages):
            self._messages.insert(0, unfinished)
        self._unfinished = self._splitter.complete_logged()
        return self._messages

    def take_unfinished(self) -> Message | None:
        """Return the frame that is held back, if any, and hold it no longer."""
        unfinished, self._unfinished = self._unfinished, None
        return unfinished

    def read_console(self, data: bytes) -> Iterator[Exchange]:
        """Read the next piece as console text, and yield the exchanges that it completes."""
        text = self._console_line[-_LONGEST_CONSOLE_LINE:] + data.decode("latin-1")
        *lines, self._console_line = _LINE_END.split(text)
        for line in lines:
            yield from self._console.read_line(line)

    def finish_console(self) -> Iterator[Exchange]:
        """Yield the console's last exchange, which an excerpt may leave without its end mark."""
        yield from self.read_console(b"\n")
        yield from self._console.finish()


def _guess_request(reply: bytes) -> bytes:
    """Return a request for measurements that could have caused this reply, or no bytes if none fits.

    Many logs have only replies, but a protocol needs the request to read one.
    """
    for protocol in SERIAL_PROTOCOLS.values():
        for request in protocol.possible_requests(reply):
            if protocol.read(Exchange(request, reply), lambda _: {}):  # no earlier values of a pack are known
                return request
    return b""
