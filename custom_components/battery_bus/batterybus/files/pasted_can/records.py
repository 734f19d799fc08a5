"""Frames logged as JSON, or as the objects of JavaScript and Python, rewritten as plain lines."""

import re
from collections.abc import Iterable, Iterator
from typing import Final

from .words import DATA_LABELS, ID_LABELS, LENGTH_LABELS

START: Final = re.compile(r"[\s\[]*\{")

_IDS: Final = ID_LABELS | {"arbitrationid"}
_TIMES: Final = frozenset({"time", "timestamp", "ts"})
_FLAGS: Final = {
    **dict.fromkeys(("ext", "extd", "extended", "isextended", "isextendedid"), "extended"),
    **dict.fromkeys(("rtr", "remote", "isremoteframe"), "remote"),
    **dict.fromkeys(("err", "error", "iserrorframe"), "error"),
}
_MOST_LINES: Final = 64
_LONGEST: Final = 1000
_NODE_BUFFER: Final = re.compile(r'\{\s*"type":\s*"buffer",\s*"data":([^{}]*)\}')
_MEMBER: Final = re.compile(r"""\b(\w+)(["']?)\s*:\s*(\[[^\[\]]*\]|<[^<>]*>|"[^"]*"|'[^']*'|[\w.]+)""")
_DECIMALS: Final = re.compile(r"[\s\d,\[\]]+")
_STATEMENT: Final = re.compile(r"^\s*(?:#|//|>>>|return\b)|(?:\s=|\()[\s\[]*$")
_HEX_LITERAL: Final = re.compile(r"[\s:\[]0x")


def plain_lines(line: str) -> list[str]:
    """One for each record with an ID and data. A message may carry several."""
    if "{" not in line:
        return []
    text = _NODE_BUFFER.sub(r"\1", line.lower())
    before, *parts = re.split("[{}]", text)
    after = parts.pop() if parts else ""
    if _STATEMENT.search(before) or set(after) & set(");") or ("," in after and _HEX_LITERAL.search(text)):
        return []  # source code
    clock = re.search(r"\d\d?:\d\d:\d\d[.,\d]*", before)
    found = (_plain(part) for part in parts if len(part) <= _LONGEST)
    return [f"{clock[0]} {plain}" if clock else plain for plain in found if plain]


def _plain(record: str) -> str | None:
    members: dict[str, str] = {}
    for name, quote, value in _MEMBER.findall(record):
        key = name.replace("_", "")
        # JSON's numbers are decimal. The base of any others is for the whole file to say.
        is_json = quote and _DECIMALS.fullmatch(value) and not re.search(r"\b0\d", value)
        given = re.sub(r"\d+", lambda number: f"{int(number[0]):#04x}", value) if is_json else value
        if key in _IDS:
            members["id"] = given
        elif key in DATA_LABELS and value[0] in ("[<" if key in ("msg", "message") else "[<\"'"):
            members["data"] = given
        elif key in LENGTH_LABELS:
            members["length"] = f"length {value}"
        elif key in _TIMES and not value.isdecimal():
            members["time"] = value
        elif key in _FLAGS and value in ("true", "1"):
            members["flags"] = f"{members.get('flags', '')} {_FLAGS[key]}"
    if not {"id", "data"} <= members.keys():
        return None
    time, flags, length = (members.get(key, "") for key in ("time", "flags", "length"))
    return re.sub(
        r"""["'\[\]<>,]""", " ", f"{time} {flags} id {members['id']} {length} data {members['data']}"
    )


def unfolded(lines: Iterable[str]) -> Iterator[str]:
    """Each indented record on its last line, so that lines keep their numbers."""
    held: list[str] = []
    for line in lines:
        if "}" not in line and len(held) < _MOST_LINES and (held or line.rstrip().endswith("{")):
            held.append(line.strip())
            yield ""
        else:
            yield " ".join([*held, line])
            held.clear()
