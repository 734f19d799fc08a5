"""Recognises the length of a frame's data among the words of a line, and checks data against it."""

from ...frames import MAX_DATA, Frame
from .words import Word


def is_length(word: Word) -> bool:
    """Whether a word is a number from 1 to 8, such as `6` or `06`."""
    return word.text.isdecimal() and len(word.text) <= 2 and 0 < int(word.text) <= MAX_DATA


def starts_with_length(numbers: list[Word]) -> bool:
    """Whether the first of these numbers can be the length of the data that follows it.

    That is so if it equals the number of bytes after it, as in `2 5B 14`. It may also be smaller, because
    some tools print padding. Then exactly eight bytes must follow, or it must be a single digit before
    bytes of two digits each, as in `2 5B 14 00`.
    """
    if len(numbers) < 2 or not is_length(numbers[0]):
        return False
    length = int(numbers[0].text)
    data = numbers[1:]
    if length >= len(data):
        return length == len(data)
    if len(data) == MAX_DATA:
        return True
    return len(numbers[0].text) == 1 and all(len(byte.text) == 2 for byte in data)


def checked_frame(can_id: int, data: bytes, stated_length: int | None) -> Frame:
    """Return a frame. Raise ValueError if the data is too long, or differs from a length that is stated."""
    length = len(data)
    if length > MAX_DATA or stated_length not in (None, length):
        raise ValueError("the data does not have the stated length")
    return can_id, data
