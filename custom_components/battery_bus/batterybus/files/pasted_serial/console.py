"""Reads the commands and replies of a console from pasted text, or from one of our transcripts.

A console is a battery's text port. An exchange is a command with its reply. A transcript is a log that this
library has written, in which each line of a reply begins with `< `.
"""

import re
from collections.abc import Iterator
from typing import Final

from ...framing.base import Exchange
from ...framing.console import END_MARK, KNOWN_COMMAND_PATTERN, OUTPUT_PATTERN, PROMPT_PATTERN, SUCCESS

_REPLY_MARK: Final = re.compile(r"\s*<(?: |$)")
_OUTPUT: Final = re.compile(rf"\s*(?:< ?)?(?:{PROMPT_PATTERN}|{OUTPUT_PATTERN})")
_PROMPT: Final = re.compile(rf"\s*(?:{PROMPT_PATTERN})\s*")
_KNOWN_COMMAND: Final = re.compile(rf"\s*(?:\w+> ?)?({KNOWN_COMMAND_PATTERN})\s*")  # perhaps after a prompt
_ANY_COMMAND: Final = re.compile(r"\s*([a-z]+(?: \w+)*)\s*")
_LAST_LINES: Final = (SUCCESS, f"{SUCCESS}!", END_MARK)
_MAX_REPLY_LINES: Final = 5000


def is_console_output(line: str) -> bool:
    """Return whether only a battery's console prints such a line: its prompt, or the heading of a reply."""
    return _OUTPUT.match(line) is not None


class ConsoleReader:
    """Collects the lines of one reply at a time.

    A reply ends at the next command, or at a closing line: `Command completed successfully` or `$$`.
    """

    def __init__(self) -> None:
        self._command = ""
        """The command whose reply is being collected. It is empty if none was seen."""
        self._reply: list[str] = []
        """The lines of that reply so far."""
        self._has_marked_replies = False
        """The replies begin with `< `, as in our transcripts, so any other line can be a command."""

    def read_line(self, line: str) -> Iterator[Exchange]:
        """Take the next line, and yield the exchange that it ends, if any."""
        if mark := _REPLY_MARK.match(line):
            self._has_marked_replies = True
            line = line[mark.end() :]
        elif command := self._command_in(line):
            yield from self.finish()
            self._command = command
            return
        # A bare prompt between two exchanges belongs to neither.
        is_idle_prompt = not self._command and not self._reply and _PROMPT.fullmatch(line)
        if line.strip() in _LAST_LINES:
            yield from self.finish()
        elif line.strip() and not is_idle_prompt and len(self._reply) < _MAX_REPLY_LINES:
            self._reply.append(line)

    def _command_in(self, line: str) -> str | None:
        """Return the command that a line consists of, or None.

        Usually only a well-known command counts. Where replies are marked with `< `, any line of lower-case
        words does.
        """
        match = _KNOWN_COMMAND.fullmatch(line)
        if match is None and self._has_marked_replies:
            match = _ANY_COMMAND.fullmatch(line)
        return match[1] if match else None

    def finish(self) -> Iterator[Exchange]:
        """Yield the collected command and reply as an exchange, and start afresh.

        Lines without a command are dropped, unless one of them is something that only a console prints.
        """
        command, reply = self._command, self._reply
        self._command, self._reply = "", []
        if command or any(map(is_console_output, reply)):
            yield Exchange(command.encode(), "\r\n".join(reply).encode("latin-1", "replace"))
