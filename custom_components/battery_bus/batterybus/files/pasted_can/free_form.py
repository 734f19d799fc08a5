"""Finding one ID and its bytes in a line of no fixed form."""

import re
from itertools import groupby, takewhile
from typing import Final, NamedTuple

from ...frames import MAX_DATA
from .words import DATA_LABELS, ID_LABELS, LENGTH_LABELS, Kind, Word, seconds, split

_EXTENDED: Final = frozenset({"extended", "extend", "ext", "xtd"})
_FILLERS: Final = DATA_LABELS.union(
    _EXTENDED,
    ("standard", "std", "frame", "hex", "rx", "tx", "receive", "received", "and", "with", "can", "s", "x"),
)
_NO_DATA: Final = frozenset({"remote", "rtr", "error", "cansend"})
_LONGEST_ID: Final = 9  # 29 bits in decimal
_DUMP_WIDTH: Final = 16
_MOST_WORDS: Final = 64  # keeps the search for an ID linear in the length of the file
_SOURCE_CODE: Final = re.compile(
    r"""
      ^\s*(?:\#\s|//|/\*|>>>|assert\s|return\s|for\s|if\s) | [{}`] | \\[nr] | \*\*  # comments, statements
    | \bb["']                                                                       # bytes that were not read
    | \w\((?:0x|\d{3}|["'(\[]|\w+[,.(]) | [)\]];\s*$                                # calls
    | ^\s*(?!(?:can_?)?id\b)[\w.\[\]"']+(?::\s[a-z]\w*)?\s\S?=\s                    # assignments
    | ["']:\s | ^\s\s+[a-z]?["'(\[].*,\s*$ | \b0x\w+,\s*(?:\#|/[/*]) | \d_[\df]{3}  # literals
    | ^\s\s+data:\s*["'\[]                                                          # YAML
    """,
    re.IGNORECASE | re.VERBOSE,
)
_IN_BACKTICKS: Final = re.compile(r"(?:\s*`{1,3})?([^`]+)(?:`{1,3}\s*)?")
_IN_BOLD: Final = re.compile(r"(?<!\S)\*\*([0-9a-f ]{1,24})\*\*(?!\S)", re.IGNORECASE)
_PYTHON_BYTES: Final = re.compile(
    r"""(?<=[:=]) ?(bytearray\()?b(["'])"""
    r"""(?P<text>(?:\\x[0-9a-f]{2}|\\[tnr'\\]|[ -\[\]-~]){0,16})\2(?(1)\))\s*$""",
    re.IGNORECASE,
)
_DATA_IN_BRACES: Final = re.compile(r"(?<![\w.])(data|payload|bytes) ?[:=]? ?\{([^{}]*)\}\s*$", re.IGNORECASE)
_SLCAN: Final = re.compile(r"t(?P<id>[0-7][0-9a-f]{2}|[01][0-9a-f]{7})([0-8])((?:[0-9a-f]{2})*)")


class Written(NamedTuple):
    """A frame as it is spelled. What the digits mean is for the whole file to say."""

    stamp: float | None
    id: Word
    cells: list[Word]
    length: int | None
    """None where the line does not mark one. The first cell may still be it."""
    extended: bool = False


class Finder:
    """Remembers a line that ends in an ID or announces bytes, as some sketches print the rest below it."""

    def __init__(self) -> None:
        self._open: Written | None = None
        self._heading: list[Word] = []

    def find(self, line: str) -> Written | None:
        """A frame, or None for a part of one. Anything else raises ValueError."""
        begun, self._open = self._open, None
        heading, self._heading = self._heading, []
        line = _unwrapped(line)
        words = split(line)
        if joined := heading and _joined(heading, words):
            words = joined
        if len(words) > _MOST_WORDS or _SOURCE_CODE.search(line):
            raise ValueError(line)
        found = begun and _continued(begun, words)
        found = found or _slcan(words) or _vector(words) or _socketcan(words) or _frame(words)
        # One number below an ID may be its length.
        if not found or (joined and found.length is None and len(found.cells) < 2):
            if joined or _ends_in_id(words):
                self._heading = words
            raise ValueError(line)
        if found.length is None or len(found.cells) >= found.length:
            return found
        if found.cells and not (begun and found.id is begun.id):
            raise ValueError(line)
        self._open = found
        return None


def _unwrapped(line: str) -> str:
    """Without the marks that would make a pasted frame pass for source code."""
    quoted = _IN_BACKTICKS.fullmatch(line)
    line = _PYTHON_BYTES.sub(_in_hex, quoted[1] if quoted else line)
    return _DATA_IN_BRACES.sub(r"\1: \2", _IN_BOLD.sub(r"\1", line))


def _in_hex(found: re.Match[str]) -> str:
    """Python prints some bytes as characters, unless they were turned into hex before."""
    text = found["text"]
    if re.fullmatch(r"(?:[0-9a-fA-F]{2})+", text):
        return f" {text}"
    data = text.replace("\\X", "\\x").encode().decode("unicode_escape")
    return "".join(f" {ord(byte):#04x}" for byte in data)


def _ends_in_id(words: list[Word]) -> bool:
    label = words[-2:-1] if words and words[-1].kind is Kind.NUMBER else words[-1:]
    return any(word.text in ID_LABELS for word in label)


def _joined(heading: list[Word], words: list[Word]) -> list[Word]:
    """Both lines as one, if the second holds nothing but more of the frame."""
    more = list(takewhile(lambda word: word.kind is not Kind.CLOCK, reversed(words)))[::-1]
    if heading[-1].text in ID_LABELS:
        fits = [word.kind for word in more] == [Kind.NUMBER]
    else:
        fits = all(_is_byte(word) or word.text in DATA_LABELS or word.text in LENGTH_LABELS for word in more)
    return heading + more if more and fits else []


def _continued(begun: Written, words: list[Word]) -> Written | None:
    cells = list(takewhile(_is_byte, reversed(words)))[::-1]
    before = words[: len(words) - len(cells)]
    room = (begun.length or 0) - len(begun.cells) if begun.cells else MAX_DATA  # one line may be padded
    if not 0 < len(cells) <= room:
        return None
    if any(word.text in ID_LABELS for word in before):
        return None
    if before and before[-1].kind is not Kind.CLOCK and before[-1].text not in DATA_LABELS:
        return None
    return begun._replace(cells=begun.cells + cells)


def _slcan(words: list[Word]) -> Written | None:
    for at, word in enumerate(words):
        if found := _SLCAN.fullmatch(word.text):
            number, length, data = found[1], int(found[2]), found[3]
            if len(data) - 2 * length in (0, 4):  # an adapter may append its own time
                can_id = Word(Kind.NUMBER, number, marked=True)
                return Written(seconds(words[:at]), can_id, _pairs(data), length, len(number) == 8)
    return None


def _vector(words: list[Word]) -> Written | None:
    """In Vector's `356 Rx d 6 5B ...`, the `d` marks a data frame and is no byte."""
    for at, (can_id, direction, kind, length) in enumerate(zip(*(words[n:] for n in range(4)), strict=False)):
        if direction.text in ("rx", "tx") and kind.text == "d" and _is_length(length):
            if not (number := re.fullmatch(r"([0-9a-f]{1,9})(x?)", can_id.text)):
                return None
            cells = list(takewhile(_is_byte, words[at + 4 :]))
            bare = Word(Kind.NUMBER, number[1], can_id.marked)
            return Written(seconds(words[:at]), bare, cells, int(length.text), bool(number[2]))
    return None


def _socketcan(words: list[Word]) -> Written | None:
    """The kernel's frame, byte by byte: the ID in four, the length in four, and the data."""
    cells = list(takewhile(lambda word: word.marked and len(word.text) == 2, reversed(words)))[::-1]
    if len(cells) != _DUMP_WIDTH or not any(word.text == "frame" for word in words):
        return None
    can_id, length = ("".join(cell.text for cell in reversed(cells[at : at + 4])) for at in (0, 4))
    if int(length, 16) > MAX_DATA:
        return None
    return Written(seconds(words), Word(Kind.NUMBER, can_id, marked=True), cells[8:], int(length, 16))


def _frame(words: list[Word]) -> Written | None:
    texts = [word.text for word in words]
    if _NO_DATA.intersection(texts[: texts.index("data")] if "data" in texts else texts):
        return None
    for at in range(1, len(words)):
        if texts[at - 1] in ID_LABELS and (found := _at(words, at, labelled=True)):
            return found
    if any(all(map(_is_group, words[at : at + 4])) for at in range(len(words) - 3)):
        return None  # a dump of 16-bit words
    if any(is_byte and len(list(run)) >= _DUMP_WIDTH for is_byte, run in groupby(words, _is_byte)):
        return None
    # A counter or a time can look like an ID too, so a length that fits decides between candidates.
    first, in_bytes = None, False
    for at, word in enumerate(words):
        if len(word.text) >= 3 and not word.text.isalpha() and (found := _at(words, at, labelled=False)):
            if found.length is not None or starts_with_length(found.cells):
                return found
            first = first or (None if in_bytes and _is_byte(word) else found)
        in_bytes = _is_byte(word)
    return first


def _at(words: list[Word], at: int, *, labelled: bool) -> Written | None:
    length, rest = _length(words, at)
    skipped = list(takewhile(lambda word: word.text in _FILLERS or _is_unix_time(word), rest))
    if labelled and length is None and not _cells(rest[len(skipped) :])[0]:
        skipped = _up_to_data(rest) or skipped
    cells, after = _cells(rest[len(skipped) :])
    if length is None and [word.text for word in skipped] in (["s"], ["x"]) and starts_with_length(cells[1:]):
        cells = cells[1:]  # GVRET puts the number of the bus before the length
    if length is None:
        cells = _from_length(cells)
    if length is None and len(cells) == 1 and _is_length(cells[0]):  # "6 Data: 5B", "6 5B1406"
        more, end = _cells([word for word in after[:2] if word.text not in _FILLERS] + after[2:])
        if more:
            length, cells, after = int(cells[0].text), more, end
    can_id = words[at]
    if can_id.kind is Kind.FRACTION and re.fullmatch(r"\d+(?:\D\d{3})+", can_id.text):
        if length is None and not starts_with_length(cells):
            return None  # a time, unless a length shows that a spreadsheet has grouped an ID
        can_id = Word(Kind.NUMBER, re.sub(r"\D", "", can_id.text))
    if can_id.kind is not Kind.NUMBER or len(can_id.text) > _LONGEST_ID:
        return None
    sure = labelled or can_id.marked
    if labelled and len(cells) == MAX_DATA and any(word.text in DATA_LABELS for word in skipped):
        after = []  # a remark
    if length is None and not _plainly_bytes(cells, after, sure=sure):
        return None
    if length is None and not sure and _is_column(words, at):
        return None
    if length is not None and (length > MAX_DATA or len(cells) > MAX_DATA + 1):
        return None
    if not cells and not labelled:
        return None
    extended = any(word.text in _EXTENDED for word in words[max(at - 2, 0) : at] + skipped)
    return Written(seconds(words[:at] + skipped), can_id, cells, length, extended)


def _up_to_data(words: list[Word]) -> list[Word]:
    """A short remark or another field may stand between an ID and the label of its bytes."""
    at = next((at for at, word in enumerate(words[:4]) if word.text == "data"), -1)
    return words[: at + 1]


def _from_length(cells: list[Word]) -> list[Word]:
    """Beside bytes with a leading zero, lone digits before the length are columns: a bus, a type, a flag."""
    lone = len(list(takewhile(lambda cell: len(cell.text) == 1 and not cell.marked, cells)))
    data = cells[lone:]
    is_padded = any(cell.text[0] == "0" for cell in data) and all(len(cell.text) == 2 for cell in data)
    return cells[lone - 1 :] if lone and is_padded and starts_with_length(cells[lone - 1 :]) else cells


def _length(words: list[Word], at: int) -> tuple[int | None, list[Word]]:
    """The length that the line states for the ID `at`, and the words from where the bytes can begin."""
    rest = words[at + 1 :]
    for place, word in enumerate(words):
        labelled = place and words[place - 1].text in LENGTH_LABELS and word.text.isdecimal()
        between = words[at + 1 : place]
        if labelled and place < at:
            return int(word.text[:3]), rest
        if labelled and place > at:
            if all(other.kind is Kind.WORD or len(other.text) == 1 for other in between):
                error = any(other.text == "e" for other in between)  # python-can's flag
                return (MAX_DATA + 1 if error else int(word.text[:3])), words[place + 1 :]
            cells = [other for other in between[:-1] if other.text not in _FILLERS]
            if all(map(_is_byte, cells)):
                return int(word.text[:3]), cells
        if word.kind is Kind.LENGTH and place > at and all(other.text in _FILLERS for other in between):
            return int(word.text), words[place + 1 :]
    return None, rest


def _cells(words: list[Word]) -> tuple[list[Word], list[Word]]:
    """The bytes that the words begin with, apart or run together, and what follows them."""
    if cells := list(takewhile(_is_byte, words)):
        return cells, words[len(cells) :]
    if len(words) == 1 and words[0].kind is Kind.LENGTH:  # "data=[05]"
        return [Word(Kind.NUMBER, words[0].text)], []
    if words and words[0].kind is Kind.NUMBER and len(words[0].text) % 2 == 0:
        following = words[1:]
        if not following or following[0].kind is Kind.WORD:
            return _pairs(words[0].text), following
    return [], words


def _plainly_bytes(cells: list[Word], after: list[Word], *, sure: bool) -> bool:
    """Without a length, a few small numbers in a sentence or a table are no frame."""
    if len(cells) > MAX_DATA + starts_with_length(cells):
        return False
    if not after:
        return len(cells) >= (1 if sure else 2)
    if after[0].kind in (Kind.NUMBER, Kind.FRACTION):
        return starts_with_length(cells)
    wide = [len(cell.text) > 1 for cell in cells[1:]]
    return any(wide) and (len(cells) >= 4 or all(wide))


def _is_column(words: list[Word], at: int) -> bool:
    """Two numbers as wide as each other, such as cell voltages or years, are not an ID and its data."""
    one, other = words[at].text, words[at + 1].text
    return len(one) == len(other) == 4 and (other.isdecimal() or (at > 0 and _is_group(words[at - 1])))


def starts_with_length(cells: list[Word]) -> bool:
    if len(cells) < 2 or not _is_length(cells[0]):
        return False
    length, rest = int(cells[0].text), cells[1:]
    padded = len(cells[0].text) == 1 and all(len(cell.text) == 2 for cell in rest)
    return length == len(rest) or (length < len(rest) and (padded or len(rest) == MAX_DATA))


def _is_group(word: Word) -> bool:
    return word.kind is Kind.NUMBER and len(word.text) >= 4


def _is_unix_time(word: Word) -> bool:
    return word.kind is Kind.FRACTION and re.fullmatch(r"\d{10}\.\d+", word.text) is not None


def _is_length(word: Word) -> bool:
    return word.text.isdecimal() and len(word.text) <= 2 and 0 < int(word.text) <= MAX_DATA


def _is_byte(word: Word) -> bool:
    text = word.text
    return word.kind is Kind.NUMBER and (
        len(text) <= 2 or (len(text) == 3 and not word.marked and text.isdecimal() and int(text) <= 0xFF)
    )


def _pairs(digits: str) -> list[Word]:
    return [Word(Kind.NUMBER, digits[at : at + 2], marked=True) for at in range(0, len(digits), 2)]
