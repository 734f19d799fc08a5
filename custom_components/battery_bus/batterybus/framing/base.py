"""What every serial framing offers: it finds its messages in a stream, and prints them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar, NamedTuple


class Message(NamedTuple):
    """A request or a reply that has passed its framing's checks."""

    data: bytes
    is_reply: bool


class Exchange(NamedTuple):
    """A request and its reply, as they were on the wire. A console's command lacks its line end."""

    request: bytes
    reply: bytes


@dataclass(slots=True)
class Found:
    """The messages at one place in a stream, and the number of bytes that they take from there."""

    size: int
    messages: list[Message]


class Damaged(NamedTuple):
    """Bytes that are surely meant as a message, but that fail its checks."""

    data: bytes


class NotFound(Enum):
    """Why there is no message at a place that looked like the start of one."""

    NO_MESSAGE = auto()
    """The bytes only happen to look like a start."""
    INCOMPLETE = auto()
    """More bytes have to come. Until then, nothing after this start is searched."""
    UNDECIDED = auto()
    """More bytes have to come, but noise often looks like this. The search goes on after this start."""


class Framing(ABC):
    """One format of messages. The module of a subclass also has the functions that build its messages."""

    name: ClassVar[str]
    start: ClassVar[bytes]
    """A regular expression without groups. It matches up to four bytes where `split` is to be tried."""
    has_checksum: ClassVar[bool] = True
    echoes_requests: ClassVar[bool] = False
    """Whether the device itself repeats each request, whatever the adapter does."""

    @abstractmethod
    def split(self, buffer: bytes, at: int) -> Found | Damaged | NotFound:
        """Return the messages at a place where `start` has matched, or the reason why there are none."""

    @abstractmethod
    def claims(self, exchange: Exchange) -> bool:
        """Return whether the exchange has this framing's shape. Either of its halves may be empty."""

    def complete_logged(self, buffer: bytes) -> Message | None:
        """Return the message at the end of `buffer`, if it lacks only an ending that logs leave out.

        This serves pasted logs, at the end of each line. By default a framing has no such ending.
        """
        return None

    def request_on_wire(self, request: bytes) -> bytes:
        """Return the bytes that a master sends for a request."""
        return request

    def exchange_on_wire(self, exchange: Exchange) -> bytes:
        """Return the bytes that a listener hears of an exchange."""
        return exchange.request + exchange.reply

    def print_exchange(self, exchange: Exchange) -> Iterator[str]:
        """Yield the lines of a transcript: `> ` and the request, and then `< ` and the reply."""
        yield f"> {self.print_message(exchange.request)}"
        yield f"< {self.print_message(exchange.reply)}"

    def print_message(self, message: bytes) -> str:
        return message.hex(" ").upper()
