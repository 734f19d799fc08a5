"""The text console of Pylontech and Pytes batteries.

The console echoes a command, prints the lines of its reply and `$$`, and then shows its prompt. There is no
start mark and no checksum.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Final

from .base import Exchange, Found, Framing, Message

END_MARK: Final = "$$"
SUCCESS: Final = "Command completed successfully"
PROMPT_PATTERN: Final = r"(?:pylon\w{0,8}|PYTES)>"
KNOWN_COMMAND_PATTERN: Final = r"(?:pwr|bat|unit|info|stat|pwrsys|soh|help)(?: \d+)?"
"""The commands that people paste into bug reports. This is no allow-list."""
OUTPUT_PATTERN: Final = (
    r"(?:Power|Battery|Bat|Index) +Volt +(?:Curr|Tempr)|Volt +Curr +Tempr|Device address|Power +\d+\s*$"
)
"""Matches the first line of each table and list that is read."""

IDLE_PROMPT: Final = b"\r\n\rpylon>"
_PROMPT: Final = re.compile(PROMPT_PATTERN.encode())
# A word in lower case and perhaps a number, on a line of its own or after a prompt.
_ECHOED_COMMAND: Final = re.compile(rb"(?:^|[>\r\n])[ \0]*([a-z]{2,8}(?: \d{1,2})?) *[\r\n]")
_ECHO_WITHIN: Final = 64  # bytes from the start of a reply
_DEFAULT_COMMAND: Final = b"pwr"


def build_reply(command: bytes, text: bytes) -> bytes:
    """Return all that the console prints for a command, from the echo to the next prompt."""
    return b"%s\n\r%s\r\n\r%s%s" % (command, text, END_MARK.encode(), IDLE_PROMPT)


def build_text(lines: Iterable[str]) -> bytes:
    """Return the text of a successful reply that has these lines."""
    return "\r\r\n".join(["@", *lines, SUCCESS]).encode()


def lines_of(reply: bytes) -> list[str]:
    """Return the lines of a reply that are not blank."""
    return [line for line in reply.decode("latin-1").splitlines() if line.strip()]


class ConsoleFraming(Framing):
    """Finds a console's replies by their end mark, and takes each command from its echo."""

    name = "console"
    start = rb"(?<=[\r\n])\$\$"  # the end mark, since nothing marks the start
    has_checksum = False
    echoes_requests = True

    def split(self, buffer: bytes, at: int) -> Found:
        """Return the text before the end mark at `at` as a reply, preceded by its command if echoed."""
        # Text before the last prompt belongs to an earlier reply that has lost its end mark.
        text = _PROMPT.split(buffer[:at])[-1]
        echo = _ECHOED_COMMAND.search(text, 0, _ECHO_WITHIN)
        if echo is None:
            return Found(len(END_MARK), [Message(text, is_reply=True)])
        messages = [Message(echo[1], is_reply=False), Message(text[echo.end() :], is_reply=True)]
        return Found(len(END_MARK), messages)

    def claims(self, exchange: Exchange) -> bool:
        """Accept every exchange as console text, which has no shape to go by. This framing is asked last."""
        return True

    def request_on_wire(self, request: bytes) -> bytes:
        return request + b"\n"

    def exchange_on_wire(self, exchange: Exchange) -> bytes:
        """Return the reply with the echo of its command.

        A pasted reply may lack its command. It then gets `pwr`, whose output people paste most often.
        """
        return build_reply(exchange.request or _DEFAULT_COMMAND, exchange.reply)

    def print_exchange(self, exchange: Exchange) -> Iterator[str]:
        """Yield the command after `> `, and each line of the reply and the end mark after `< `."""
        yield f"> {exchange.request.decode()}"
        for line in lines_of(exchange.reply):
            yield f"< {line}"
        yield f"< {END_MARK}"
