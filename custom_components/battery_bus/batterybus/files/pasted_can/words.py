"""Splits a line of a log into numbers, times and labels, whatever separates them.

A label is a word that names a part of a frame. The usual ones are `id`, `len` and `data`.
"""

import re
from collections.abc import Callable
from enum import Enum, auto
from itertools import takewhile
from typing import Final, NamedTuple

# The labels that logs put before the parts of a frame.
ID_LABELS: Final = frozenset({"id", "canid", "msgid", "frameid", "identifier", "address", "addr"})
LENGTH_LABELS: Final = frozenset({"dlc", "dl", "len", "length", "size"})
DATA_LABELS: Final = frozenset(
    {"data", "daten", "payload", "byte", "bytes", "buf", "buffer", "content", "msg", "message"}
)


class Kind(Enum):
    """The kinds of word. Each name is also the name of a group in `_WORD`."""

    TEXT = auto()
    """Any word that is none of the others, such as `data` or `can0`."""
    NUMBER = auto()
    """A whole number such as `356` or `5b`. One line may not show whether it is hex or decimal."""
    LENGTH = auto()
    """One digit in brackets, such as `[6]`, which is how candump prints a frame's length."""
    CLOCK = auto()
    """A time of day, such as `12:00:01.250`."""
    FRACTION = auto()
    """A number with a decimal point, thousands separators or an exponent, such as `12.345`."""


class Word(NamedTuple):
    """One word of a line."""

    kind: Kind
    text: str
    """The word in lower case, without brackets and without a mark such as `0x`."""
    is_hex: bool = False
    """The number is certainly hex, for example because it was written as `0x5B` or `5Bh`."""


# The patterns below are applied to a line in lower case.
_WORD: Final = re.compile(
    r"""
    # A date, which has no group and is dropped: 2026-01-02, 2.1.2026
      (?: \d{4}[-/.]\d\d[-/.]\d\d | \d\d?[-/.]\d\d?[-/.]\d{4} ) (?:t|\b)

    # A time of day, unless it is part of a longer row of bytes with colons: 12:00:01.250
    | (?<![0-9a-f]:) (?P<CLOCK> \d\d?:\d\d:\d\d (?: [.,:]\d{3,9} | \.\d\d? )? ) (?![0-9a-f:])

    | (?P<FRACTION>
        # With an exponent: 1,7e+15
          \d+ (?:[.,]\d+)? e[+-]\d+\b (?<=[+-]\d\d) (?![-\w])
        # With thousands separators, unless it ends like a list of bytes: 1,700,000
        | (?<![.,]) \d{1,3} (?:[.,'\u2019\xa0\u202f]\d{3})+ (?:[.,]\d+)? (?![\w.,]) (?<!,\d\d) (?<!,\d)
        # With a decimal point, unless it is part of a row of bytes with points: 12.345
        | (?<!\.) \d+\.\d+ (?![0-9a-f.])
        # With a decimal comma, and more digits after it than a byte has: 12,3456
        | (?<!,) \d+,\d{4,9} (?![\w,])
      )

    # A digit in brackets: [6], (6), <06>
    | [\[(<] \s? (?P<LENGTH> 0?\d ) \s? [\])>]

    # A number with a prefix for hex: 0x5b, \x5b, $5b
    | (?: 0x | \\x | \$ ) (?P<prefixed_hex> [0-9a-f]+ ) (?![^\W_])

    # Any other number, perhaps with a suffix for hex: 91, 5b, 5bh
    | (?P<NUMBER> [0-9a-f]+ ) (?P<hex_suffix> h )? (?![^\W_])

    # Any other run of letters and digits
    | (?P<TEXT> [^\W_]+ )
    """,
    re.VERBOSE,
)
# Text that holds a number which is no part of the frame.
_NOISE: Final = re.compile(
    r"""
    # The index of a byte, after a label: "d1=", "data[0]: "
      \b (?:data|byte|buf|d|b) \s? \[? [0-8] \]? \s? (?: = | :(?=\s) )
    # The index of a byte, in a list: the "1 =" of "0 = 5b, 1 = 14"
    | (?<=[:,]\s) [0-7] \s =
    # A flag that is clear: "rtr=0", "ext: false"
    | \b (?:rtr|remote|ext|extd|extended) \s? [:=] \s? (?:0|false|no) \b
    """,
    re.VERBOSE,
)
# Labels as programs spell them. Except for `letters`, a group's name is the usual label.
_UNUSUAL_LABEL: Final = re.compile(
    r"""
      \b (?:
          (?P<ext_id> e|ext ) id                                        # eID, ExtId
        | (?P<id> s|std|[rt]x ) id                                      # sID, StdId, rxId
        | (?P<len> can|frame|data|msg|[rt]x ) (?:len|length|size|dlc)   # FrameLength, rxLen
        | (?P<data> can|[rt]x ) (?:data|buf)                            # RxData, rxBuf
      ) \b
    # "L:", "D:" or "DA: ". Most of these look like a byte, and among colons they are one: "D:0:64:0".
    | (?<![\w:.]) (?P<letters> [a-fl] | [a-f]{2}(?=.\s) ) [:=] (?!\w\w?:)
    """,
    re.VERBOSE,
)
# A whole number in a table, to which a spreadsheet has added ".0": the "14.0" of "5b;14.0;6"
_WHOLE_NUMBER_WITH_POINT: Final = re.compile(r"(?<=[,;\t])(?P<digits>\d{1,3})\.0(?=[,;\t]|\s*$)")
# Decimal bytes that look like one number with thousands separators: "255,206,255"
_DECIMAL_BYTE_LIST: Final = re.compile(r"(?:[12]\d\d,)+[12]\d\d")
# Seconds with a decimal point or comma: "12.345"
_SECONDS: Final = re.compile(r"\d+[.,]\d+")


def split_words(line: str) -> list[Word]:
    """Split a line into words: `rxId: 0x356 D1=5B D2=14` gives `id`, `356`, `5b` and `14`.

    Dates, the indexes of bytes and clear flags such as `RTR=0` are dropped. Unusual labels are replaced
    by the usual ones.
    """
    text = _NOISE.sub(" ", line.lower())
    text = _UNUSUAL_LABEL.sub(_usual_label, text)
    # A spreadsheet may have turned the byte 14 into 14.0.
    text = _WHOLE_NUMBER_WITH_POINT.sub(r"\g<digits>", text)
    words = []
    for match in _WORD.finditer(text):
        group_name = match.lastgroup
        if digits := match["prefixed_hex"] or match["NUMBER"]:
            words.append(Word(Kind.NUMBER, digits, is_hex=group_name in ("prefixed_hex", "hex_suffix")))
        elif _DECIMAL_BYTE_LIST.fullmatch(match[0]):  # 255,206,255 is three bytes, and not one large number
            words += [Word(Kind.NUMBER, byte) for byte in match[0].split(",")]
        elif group_name:  # a date matches no named group, and is dropped
            words.append(Word(Kind[group_name], match[group_name]))
    return words


def _usual_label(match: re.Match[str]) -> str:
    """Return the usual label for a match of `_UNUSUAL_LABEL`.

    `L:` stands for the length, and other letters such as `D:` for the data. For a longer label, such as
    `rxId`, the group that has matched is named after the usual one.
    """
    if match["letters"] == "l":
        return "len "
    if match["letters"]:
        return "data "
    return str(match.lastgroup)


def first_time(words: list[Word]) -> float | None:
    """Return the first time among the words in seconds, from a word like `12:00:01.250` or `12.345`.

    A whole number is never taken for a time, because it may count lines or milliseconds.
    """
    for word in words:
        if word.kind is Kind.CLOCK:
            hours, minutes, seconds = word.text.split(":", 2)
            return int(hours) * 3600 + int(minutes) * 60 + float(re.sub("[,:]", ".", seconds))
        if word.kind is Kind.FRACTION and _SECONDS.fullmatch(word.text):
            return float(word.text.replace(",", "."))
    return None


def is_byte(word: Word) -> bool:
    """Whether a word can be one byte: one or two digits of either base, or a decimal number up to 255."""
    if word.kind is not Kind.NUMBER:
        return False
    text = word.text
    if len(text) <= 2:
        return True
    return len(text) == 3 and not word.is_hex and text.isdecimal() and int(text) <= 0xFF


def leading_bytes(words: list[Word]) -> list[Word]:
    """Return the words up to the first one that cannot be a byte."""
    return list(takewhile(is_byte, words))


def trailing_words(words: list[Word], condition: Callable[[Word], bool]) -> list[Word]:
    """Return the longest run of words at the end of the list that all meet a condition."""
    run = list(takewhile(condition, reversed(words)))
    run.reverse()
    return run


def split_hex_bytes(digits: str) -> list[Word]:
    """Split unbroken hex into one word for each byte: `5b1406` gives `5b`, `14` and `06`."""
    return [Word(Kind.NUMBER, digits[start : start + 2], is_hex=True) for start in range(0, len(digits), 2)]
