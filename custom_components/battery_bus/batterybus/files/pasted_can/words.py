"""A line of a log as numbers, times and words. What separates them makes no difference."""

import re
from enum import Enum, auto
from typing import Final, NamedTuple

ID_LABELS: Final = frozenset({"id", "canid", "msgid", "frameid", "identifier", "address", "addr"})
LENGTH_LABELS: Final = frozenset({"dlc", "dl", "len", "length", "size"})
DATA_LABELS: Final = frozenset(
    {"data", "daten", "payload", "byte", "bytes", "buf", "buffer", "content", "msg", "message"}
)


class Kind(Enum):
    """What a word looks like."""

    WORD = auto()
    NUMBER = auto()
    """Hex or decimal: one line cannot tell."""
    LENGTH = auto()
    """A digit in brackets, as candump prints it."""
    CLOCK = auto()
    FRACTION = auto()
    """With a point, thousands separators or an exponent."""


class Word(NamedTuple):
    """In lower case, without brackets or `0x`."""

    kind: Kind
    text: str
    marked: bool = False
    """Says itself that it is hex."""


_WORD: Final = re.compile(
    r"""
      (?:\d{4}[-/.]\d\d[-/.]\d\d|\d\d?[-/.]\d\d?[-/.]\d{4})(?:t|\b)
    | (?<![0-9a-f]:)(?P<CLOCK>\d\d?:\d\d:\d\d(?:[.,:]\d{3,9}|\.\d\d?)?)(?![0-9a-f:])
    | (?P<FRACTION>
          \d+(?:[.,]\d+)?e[+-]\d+\b(?<=[+-]\d\d)(?![-\w])
        | (?<![.,])\d{1,3}(?:[.,'\u2019\xa0\u202f]\d{3})+(?:[.,]\d+)?(?![\w.,])(?<!,\d\d)(?<!,\d)
        | (?<!\.)\d+\.\d+(?![0-9a-f.])
        | (?<!,)\d+,\d{4,9}(?![\w,])
      )
    | [\[(<]\s?(?P<LENGTH>0?\d)\s?[\])>]
    | (?:0x|\\x|\$)(?P<prefixed>[0-9a-f]+)(?![^\W_])
    | (?P<NUMBER>[0-9a-f]+)(?P<suffix>h)?(?![^\W_])
    | (?P<WORD>[^\W_]+)
    """,
    re.VERBOSE,
)
_NO_VALUE: Final = re.compile(
    r"""
      \b(?:data|byte|buf|d|b)\s?\[?[0-8]\]?\s?(?:=|:(?=\s)) | (?<=[:,]\s)[0-7]\s=  # the index of a byte
    | \b(?:rtr|remote|ext|extd|extended)\s?[:=]\s?(?:0|false|no)\b                 # a flag that is clear
    """,
    re.VERBOSE,
)
# Labels as programs spell them. A "D:" would pass for a byte, which it is only among colons.
_RELABELLED: Final = re.compile(
    r"""
      \b(?: (?P<ext_id>e|ext)id | (?P<id>s|std|[rt]x)id
          | (?P<len>can|frame|data|msg|[rt]x)(?:len|length|size|dlc) | (?P<data>can|[rt]x)(?:data|buf) )\b
    | (?<![\w:.])(?P<letter>[a-fl]|[a-f]{2}(?=.\s))[:=](?!\w\w?:)
    """,
    re.VERBOSE,
)
_WHOLE: Final = re.compile(r"(?<=[,;\t])(\d{1,3})\.0(?=[,;\t]|\s*$)")
_BYTE_LIST: Final = re.compile(r"(?:[12]\d\d,)+[12]\d\d")


def split(line: str) -> list[Word]:
    """Dates are dropped, and so are `RTR=0` and the numbers in `D1=5B D2=14`."""
    words = []
    text = _RELABELLED.sub(_label, _NO_VALUE.sub(" ", line.lower()))
    for found in _WORD.finditer(_WHOLE.sub(r"\1", text)):
        if digits := found["prefixed"] or found["NUMBER"]:
            words.append(Word(Kind.NUMBER, digits, marked=found.lastgroup != "NUMBER"))
        elif _BYTE_LIST.fullmatch(found[0]):
            words += [Word(Kind.NUMBER, digits) for digits in found[0].split(",")]
        elif name := found.lastgroup:
            words.append(Word(Kind[name], found[name]))
    return words


def _label(found: re.Match[str]) -> str:
    if letter := found["letter"]:
        return "len " if letter == "l" else "data "
    return str(found.lastgroup)


def seconds(words: list[Word]) -> float | None:
    """The first time among them. A whole number is none: it may count lines or milliseconds."""
    for kind, text, _ in words:
        if kind is Kind.CLOCK:
            hour, minute, second = text.split(":", 2)
            return int(hour) * 3600 + int(minute) * 60 + float(re.sub("[,:]", ".", second))
        if kind is Kind.FRACTION and re.fullmatch(r"\d+[.,]\d+", text):
            return float(text.replace(",", "."))
    return None
