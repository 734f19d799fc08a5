"""Recognises frames in the notations of SLCAN adapters, Vector's tools and the Linux kernel.

The general search for an ID that is followed by bytes would misread these three. `words` is one line of a log
in lower case, split into numbers, times and text.
"""

import re
from typing import Final

from ...frames import MAX_DATA
from .lengths import is_length
from .raw_frame import RawFrame
from .words import Kind, Word, first_time, leading_bytes, split_hex_bytes, trailing_words

_SLCAN_FRAME: Final = re.compile(
    r"""
    t
    (?P<id> [0-7][0-9a-f]{2} | [01][0-9a-f]{7} )   # 11 or 29 bits
    (?P<length> [0-8] )
    (?P<data> (?:[0-9a-f]{2})* )
    """,
    re.VERBOSE,
)
_SLCAN_TIME_DIGITS: Final = 4  # an adapter may append its own time to the data
_EXTENDED_ID_DIGITS: Final = 8

# An ID in a Vector log, where an "x" marks 29 bits: 356, 4210x
_VECTOR_ID: Final = re.compile(r"(?P<digits>[0-9a-f]{1,9})(?P<extended>x?)")
_VECTOR_HEADER_WORDS: Final = 4  # the ID, the direction, the type of frame and the length

_KERNEL_FRAME_BYTES: Final = 16


def find_slcan_frame(words: list[Word]) -> RawFrame | None:
    """Find a frame as an SLCAN adapter sends it: `t35625B14` is the ID 356, the length 2 and two bytes."""
    for index, word in enumerate(words):
        match = _SLCAN_FRAME.fullmatch(word.text)
        if not match:
            continue
        length = int(match["length"])
        extra_digits = len(match["data"]) - 2 * length
        if extra_digits in (0, _SLCAN_TIME_DIGITS):
            return RawFrame(
                time=first_time(words[:index]),
                id=Word(Kind.NUMBER, match["id"], is_hex=True),
                data=split_hex_bytes(match["data"]),
                length=length,
                is_extended=len(match["id"]) == _EXTENDED_ID_DIGITS,
            )
    return None


def find_vector_frame(words: list[Word]) -> RawFrame | None:
    """Find a frame as Vector's tools log it: `0.015991 1 356 Rx d 2 5B 14`.

    The `d` marks a data frame, and must not be taken for a byte.
    """
    for start in range(len(words) - _VECTOR_HEADER_WORDS + 1):
        data_start = start + _VECTOR_HEADER_WORDS
        can_id, direction, frame_type, length = words[start:data_start]
        if direction.text not in ("rx", "tx") or frame_type.text != "d" or not is_length(length):
            continue
        id_match = _VECTOR_ID.fullmatch(can_id.text)
        if not id_match:
            return None
        return RawFrame(
            time=first_time(words[:start]),
            id=Word(Kind.NUMBER, id_match["digits"], can_id.is_hex),
            data=leading_bytes(words[data_start:]),
            length=int(length.text),
            is_extended=bool(id_match["extended"]),
        )
    return None


def find_kernel_frame(words: list[Word]) -> RawFrame | None:
    """Find a dump of Linux's `struct can_frame` at the end of a line that has the word "frame".

    The dump is 16 bytes, each marked as hex: four for the ID, four for the length and eight for the data.
    An example is `frame: 0x56 0x03 0x00 0x00  0x02 0x00 0x00 0x00  0x5B 0x14 ...`.
    """
    dump = trailing_words(words, lambda word: word.is_hex and len(word.text) == 2)
    if len(dump) != _KERNEL_FRAME_BYTES or not any(word.text == "frame" for word in words):
        return None
    length = int(_little_endian_digits(dump[4:8]), 16)
    if length > MAX_DATA:
        return None
    can_id = Word(Kind.NUMBER, _little_endian_digits(dump[:4]), is_hex=True)
    return RawFrame(first_time(words), can_id, dump[8:], length)


def _little_endian_digits(hex_bytes: list[Word]) -> str:
    """Join bytes that have the lowest first into the digits of one number: `56 03` gives `0356`."""
    return "".join(byte.text for byte in reversed(hex_bytes))
