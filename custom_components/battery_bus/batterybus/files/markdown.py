"""Removes the Markdown that forums and issue trackers put around a pasted log."""

import re
from typing import Final

_QUOTE_MARKS: Final = re.compile(r"(?:[ \t]*>)+ ?")
_FENCE: Final = re.compile(r"\s*(?:```+|~~~+) ?[A-Za-z+-]{0,12}\s*")  # with a language, such as ```text


def without_markdown(line: str) -> str:
    """Return the line without its quote marks and backticks. The fence of a code block becomes blank."""
    if quote := _QUOTE_MARKS.match(line):
        line = line[quote.end() :]
    if _FENCE.fullmatch(line):
        return "\n"
    return line.replace("`", "")
