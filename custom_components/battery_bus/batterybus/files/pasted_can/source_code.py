"""Tells source code from logged frames.

People paste their programs along with their logs, and a program can have IDs and bytes in it too.
"""

import re
from typing import Final

_SOURCE_CODE: Final = re.compile(
    r"""
      ^\s* (?: \#\s | // | /\* | >>> )              # a comment, or Python's prompt
    | ^\s* (?: assert | return | for | if ) \s      # a statement
    | [{}`] | \\[nr] | \*\*                         # braces, backticks, an escaped line end, two stars
    | \b b["']                                      # Python bytes that `strip_markup` did not convert
    | \w\( (?: 0x | \d{3} | ["'(\[] | \w+[,.(] )    # the start of a call: send(0x356, send(frame,
    | [)\]]; \s*$                                   # the end of a statement: );
    # An assignment such as "frame.id = " or "data: bytes = ", except to "id" or "can_id"
    | ^\s* (?!(?:can_?)?id\b) [\w.\[\]"']+ (?::\s[a-z]\w*)? \s \S?= \s
    | ["']:\s                                       # a key of a dictionary: "356":
    | ^\s\s+ [a-z]? ["'(\[] .* ,\s*$                # an indented item of a list: (0x356, 6),
    | \b0x\w+, \s* (?: \# | /[/*] )                 # a number in a list with a comment: 0x5B, // low
    | \d_[\df]{3}                                   # digits in groups: 125_000
    | ^\s\s+ data: \s* ["'\[]                       # indented YAML: data: [0x5B, 0x14]
    """,
    re.IGNORECASE | re.VERBOSE,
)

# Bytes that someone has emphasised in Markdown: **06 FF**
_BOLD_BYTES: Final = re.compile(r"(?<!\S)\*\*(?P<bytes>[0-9a-f ]{1,24})\*\*(?!\S)", re.IGNORECASE)
# Data as Python prints it, at the end of a line: data=b'[\x14\x06' or data: bytearray(b'[\x14\x06')
_PYTHON_BYTES: Final = re.compile(
    r"""
    (?<=[:=]) [ ]?
    (?P<bytearray> bytearray\( )?
    b (?P<quote> ["'] )
    (?P<text> (?: \\x[0-9a-f]{2} | \\[tnr'\\] | [ -\[\]-~] ){0,16} )   # escapes, or printable characters
    (?P=quote)
    (?(bytearray) \) )
    \s*$
    """,
    re.IGNORECASE | re.VERBOSE,
)
# Data in braces, at the end of a line: data: {5B, 14, 06}
_DATA_IN_BRACES: Final = re.compile(
    r"(?<![\w.])(?P<label>data|payload|bytes) ?[:=]? ?\{(?P<bytes>[^{}]*)\}\s*$", re.IGNORECASE
)
# Pairs of hex digits with nothing between them: 5b1406
_UNBROKEN_HEX: Final = re.compile(r"(?:[0-9a-fA-F]{2})+")


def is_source_code(line: str) -> bool:
    """Whether a line looks like part of a program. Pass it through `strip_markup` first."""
    return _SOURCE_CODE.search(line) is not None


def strip_markup(line: str) -> str:
    """Remove the marks that would make a logged frame look like source code.

    These are Markdown's bold type, Python's notation for bytes, and braces around the data.
    """
    line = _PYTHON_BYTES.sub(_python_bytes_as_hex, line)
    line = _BOLD_BYTES.sub(r"\g<bytes>", line)
    return _DATA_IN_BRACES.sub(r"\g<label>: \g<bytes>", line)


def _python_bytes_as_hex(match: re.Match[str]) -> str:
    r"""Rewrite a match of `_PYTHON_BYTES` in hex: `b'[\x14'` gives ` 0x5b 0x14`.

    Text such as `b'5b14'` is kept, because the program has already turned those bytes into hex.
    """
    text = match["text"]
    if _UNBROKEN_HEX.fullmatch(text):
        return f" {text}"
    characters = text.replace("\\X", "\\x").encode().decode("unicode_escape")
    return "".join(f" {ord(character):#04x}" for character in characters)
