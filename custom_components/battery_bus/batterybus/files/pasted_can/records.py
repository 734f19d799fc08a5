"""Rewrites frames that were logged as records into plain lines, for the free-form parser.

A record is an object in JSON, JavaScript or Python, such as `{"id": 854, "dlc": 2, "data": [91, 20]}`.
Its members are its pairs of a name and a value. A plain line has the same frame as bare words, such as
`id 0x356 length 2 data 0x5b 0x14`, which the parser for lines of no fixed form can read.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Final

from .words import DATA_LABELS, ID_LABELS, LENGTH_LABELS

START: Final = re.compile(r"[\s\[]*\{")
"""Matches text that begins with a record, or with a list of records."""

# The names of members, in lower case and without underscores.
_ID_NAMES: Final = ID_LABELS | {"arbitrationid"}
_TIME_NAMES: Final = frozenset({"time", "timestamp", "ts"})
_MESSAGE_NAMES: Final = frozenset({"msg", "message"})
_FLAG_WORDS: Final = {
    **dict.fromkeys(("ext", "extd", "extended", "isextended", "isextendedid"), "extended"),
    **dict.fromkeys(("rtr", "remote", "isremoteframe"), "remote"),
    **dict.fromkeys(("err", "error", "iserrorframe"), "error"),
}
"""For the name of each flag, the word that stands for it in a plain line."""

# A record of one frame is never larger than this.
_MOST_RECORD_LINES: Final = 64
_MOST_RECORD_CHARACTERS: Final = 1000

# The patterns below are applied to a line in lower case.
_MEMBER: Final = re.compile(
    r"""
    \b (?P<name> \w+ ) (?P<quote> ["']? ) \s* : \s*
    (?P<value>
          \[ [^\[\]]* \]      # a list: [91, 20]
        | < [^<>]* >          # a buffer, as Node.js prints it: <buffer 5b 14>
        | "[^"]*" | '[^']*'   # a string
        | [\w.]+              # a number, true or false
    )
    """,
    re.VERBOSE,
)
# A buffer, as Node.js writes it in JSON: {"type": "buffer", "data": [91, 20]}
_NODE_BUFFER: Final = re.compile(r'\{\s*"type":\s*"buffer",\s*"data":(?P<bytes>[^{}]*)\}')
# The text before a record, if that is in a program.
_CODE_BEFORE_RECORD: Final = re.compile(
    r"""
      ^\s* (?: \# | // | >>> | return\b )   # a comment, Python's prompt or a return statement
    | (?: \s= | \( ) [\s\[]* $              # an assignment or a call: "frames = [", "send("
    """,
    re.VERBOSE,
)
_HEX_LITERAL: Final = re.compile(r"[\s:\[]0x")  # a hex number without quotes, which JSON does not have
_DECIMAL_NUMBERS: Final = re.compile(r"[\s\d,\[\]]+")  # 854 or [91, 20]
_LEADING_ZERO: Final = re.compile(r"\b0\d")  # 06, which JSON does not have either
_TIME_OF_DAY: Final = re.compile(r"\d\d?:\d\d:\d\d[.,\d]*")  # 12:00:01.250
_BRACE: Final = re.compile("[{}]")
_PUNCTUATION: Final = re.compile(r"""["'\[\]<>,]""")


def plain_lines(line: str) -> list[str]:
    """Return one plain line for each record in a line that has an ID and data.

    `12:00:01 {"id": 854, "data": [91, 20]}` gives `12:00:01 id 0x356 data 0x5b 0x14`, apart from spacing.
    The list is empty if the line has no such record, or is source code.
    """
    if "{" not in line:
        return []
    text = _NODE_BUFFER.sub(r"\g<bytes>", line.lower())
    pieces = _BRACE.split(text)
    prefix = pieces[0]
    records = pieces[1:-1]
    suffix = pieces[-1]
    if not records or _is_source_code(text, prefix, suffix):
        return []
    time_of_day = _TIME_OF_DAY.search(prefix)
    line_start = f"{time_of_day[0]} " if time_of_day else ""
    lines = []
    for record in records:
        if len(record) > _MOST_RECORD_CHARACTERS:
            continue
        if plain_line := _plain_line(record):
            lines.append(line_start + plain_line)
    return lines


def _is_source_code(text: str, prefix: str, suffix: str) -> bool:
    """Whether a line with records is part of a program.

    `text` is the whole line. `prefix` is what comes before its first brace, and `suffix` after its last.
    """
    if _CODE_BEFORE_RECORD.search(prefix) or ")" in suffix or ";" in suffix:
        return True
    # A log in JSON may be a list too, but JSON has no numbers such as 0x356.
    is_list_item = "," in suffix
    return is_list_item and _HEX_LITERAL.search(text) is not None


def _plain_line(record: str) -> str | None:
    """Rewrite the text between two braces as a plain line. Return None if it lacks an ID or data."""
    can_id = None
    data = None
    time = ""
    flags = ""
    length = ""
    for spelled_name, quote, value in _MEMBER.findall(record):
        name = spelled_name.replace("_", "")
        if name in _ID_NAMES:
            can_id = _json_numbers_in_hex(value, is_name_quoted=bool(quote))
        elif _is_data(name, value):
            data = _json_numbers_in_hex(value, is_name_quoted=bool(quote))
        elif name in LENGTH_LABELS:
            length = f"length {value}"
        elif name in _TIME_NAMES and not value.isdecimal():  # a whole number has an unknown unit
            time = value
        elif name in _FLAG_WORDS and value in ("true", "1"):
            flags += f" {_FLAG_WORDS[name]}"
    if can_id is None or data is None:
        return None
    return _PUNCTUATION.sub(" ", f"{time} {flags} id {can_id} {length} data {data}")


def _is_data(name: str, value: str) -> bool:
    """Whether a member holds a frame's bytes: a list, buffer or string under a name such as "data".

    A string does not count under the name "msg" or "message", where it is usually the text of a log entry.
    """
    if name not in DATA_LABELS:
        return False
    if value.startswith(("[", "<")):
        return True
    return value.startswith(('"', "'")) and name not in _MESSAGE_NAMES


def _json_numbers_in_hex(value: str, *, is_name_quoted: bool) -> str:
    """Rewrite the numbers in a JSON value as marked hex: `[91, 20]` gives `[0x5b, 0x14]`.

    JSON's numbers are certainly decimal. A value counts as JSON if its member's name was in quotes
    (`is_name_quoted`), and it has only decimal numbers without leading zeros. Any other value is returned
    as it is, and the evidence of the whole file decides its base.
    """
    is_json = is_name_quoted and _DECIMAL_NUMBERS.fullmatch(value) and not _LEADING_ZERO.search(value)
    if not is_json:
        return value
    return re.sub(r"\d+", lambda number: f"{int(number[0]):#04x}", value)


def join_multiline_records(lines: Iterable[str]) -> Iterator[str]:
    """Yield the lines, with each record that is printed over several lines joined into its last one.

    An empty line is yielded for each of the others, so that all lines keep their numbers.
    """
    record_lines: list[str] = []
    for line in lines:
        is_in_record = bool(record_lines) or line.rstrip().endswith("{")
        if is_in_record and "}" not in line and len(record_lines) < _MOST_RECORD_LINES:
            record_lines.append(line.strip())
            yield ""
        else:
            yield " ".join([*record_lines, line])
            record_lines.clear()
