"""Finds the pieces of serial traffic in one line of a log, and turns them back into bytes.

Digits such as `3230` may be two bytes in hex, or four characters of an ASCII frame. Such a piece is given in
both spellings. Only the right one will have a valid checksum.
"""

import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import Final, NamedTuple

# A string that holds the bytes as they were, with escapes for those that are not printable.
_STRING: Final = re.compile(
    r"""
    (?: (?:<<<|>>>)[ ] | \bb ) "( (?:[^"\\]|\\.)* )"?  # after ESPHome's arrows, or Python's bytes
    | \bb'( (?:[^'\\]|\\.)* )'
    | "( [^"\\]* \\[rnx] (?:[^"\\]|\\.)* )"           # any other string that has an escape
    """,
    re.VERBOSE,
)
_TEXT_FRAME: Final = re.compile(r"~[0-9A-Fa-f]+")
# Text without quotes that has its line ends written out, after any prefix that ends in a colon.
_UNQUOTED_TEXT: Final = re.compile(r"(?:[^\\]*: )?([^\\]*\\[rn].*)")
_ESCAPE: Final = re.compile(r"\\(x[0-9A-Fa-f]{2}|.)")
_ESCAPED: Final = {"r": "\r", "n": "\n", "t": "\t", "a": "\a", "b": "\b", "f": "\f", "v": "\v", "0": "\0"}

_BYTE: Final = "[0-9A-Fa-f]{2}"
# Seven bytes or more in hex, with one separator throughout. Anything shorter may be a date or a time.
_HEX_BYTES: Final = re.compile(rf"(?<!\w){_BYTE}(, |[ :.,-]|){_BYTE}(?:\1{_BYTE}){{5,}}(?!\w)")
_PREFIXED_BYTE: Final = re.compile(r"\b0[xX]([0-9A-Fa-f]{1,2})\b")
# A row of `hexdump -C` or `xxd`: an offset, the bytes, and the same bytes as text.
_DUMP_ROW: Final = re.compile(rf"[0-9a-f]{{8}}(?:  ((?:{_BYTE}  ?)+) *\|.*\||: ((?:{_BYTE} ?)+)  .*)")
# Hex digits that fill a line after its prefix, however few. They may be the end of a frame that was cut.
_REST_OF_A_FRAME: Final = re.compile(
    r"""
    (?: .* (?: [<>\]=] | \w:(?=[ ]) ) :? )?        # a prefix that ends in an arrow, a bracket or a colon
    [ "'{]* ( [0-9A-Fa-f]+ (?: (?:,[ ]|[ :.,-]) [0-9A-Fa-f]{2} )* )
    (?: \\[rn] | [ "',:};] )*
    """,
    re.VERBOSE,
)
_SEPARATOR: Final = re.compile(r"[ :.,-]")


class Spelling(Enum):
    """How a log writes bytes. One log may show the same frames in more than one way."""

    TEXT = auto()
    UNBROKEN_HEX = auto()
    SEPARATED_HEX = auto()


class Piece(NamedTuple):
    """Some bytes of the traffic, which may be a whole frame or any part of one."""

    spelling: Spelling
    data: bytes


def pieces_of(line: str) -> Iterator[Piece]:
    """Yield the bytes in a line, in each spelling in which they can be read."""
    if row := _DUMP_ROW.fullmatch(line):
        yield Piece(Spelling.SEPARATED_HEX, bytes.fromhex(row[1] or row[2]))
        return
    two_digit_line = _PREFIXED_BYTE.sub(lambda byte: byte[1].zfill(2), line)  # 0x3 becomes 03
    rest_of_a_frame = _REST_OF_A_FRAME.fullmatch(two_digit_line)
    rest = rest_of_a_frame[1] if rest_of_a_frame else ""
    for text in _texts_in(line, rest):
        yield Piece(Spelling.TEXT, text.encode("latin-1", "replace"))
    for digits in [match[0] for match in _HEX_BYTES.finditer(two_digit_line)] or [rest]:
        yield from _hex_pieces(digits)


def _texts_in(line: str, rest: str) -> list[str]:
    """Return the traffic that a line has as text. `rest` are the hex digits that fill the line, if any do."""
    if strings := _STRING.findall(line):
        return [_unescape("".join(alternatives)) for alternatives in strings]
    if frames := _TEXT_FRAME.findall(line):
        return frames
    if rest:
        return [] if _SEPARATOR.search(rest) else [rest]
    if unquoted := _UNQUOTED_TEXT.fullmatch(line):
        return [_unescape(unquoted[1])]
    return []


def _hex_pieces(digits: str) -> Iterator[Piece]:
    """Yield the bytes that some hex digits stand for. A single byte fits either spelling of hex."""
    unbroken = _SEPARATOR.sub("", digits)
    if not unbroken or len(unbroken) % 2:
        return
    data = bytes.fromhex(unbroken)
    if unbroken == digits:
        yield Piece(Spelling.UNBROKEN_HEX, data)
    if unbroken != digits or len(data) == 1:
        yield Piece(Spelling.SEPARATED_HEX, data)


def _unescape(text: str) -> str:
    r"""Return the text with escapes such as `\r` and `\x7e` replaced by their characters."""

    def character(escape: re.Match[str]) -> str:
        code = escape[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPED.get(code, code)

    return _ESCAPE.sub(character, text)
