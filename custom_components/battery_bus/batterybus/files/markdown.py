"""Removes the Markdown that forums and issue trackers put around a pasted log."""

import re
from typing import Final

_QUOTE_MARKS: Final = re.compile(r"(?:[ \t]*>)+ ?")
_FENCE: Final = re.compile(r"\s*(?:```+|~~~+) ?[A-Za-z+-]{0,12}\s*")  # with a language, such as ```text
# A backtick inside a line stays, because it may be a logged byte.
_OUTER_BACKTICKS: Final = re.compile(r"^\s*`+|(?<!`)`+(?=\s*$)")


def without_markdown(line: str) -> str:
    """Return the line without the quote marks and backticks around it. A code fence becomes blank."""
    if quote := _QUOTE_MARKS.match(line):
        line = line[quote.end() :]
    if _FENCE.fullmatch(line):
        return "\n"
    return _OUTER_BACKTICKS.sub("", line)
