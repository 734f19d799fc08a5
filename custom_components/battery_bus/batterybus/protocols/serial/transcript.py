"""Exchanges as text: `> ` before a request and `< ` before each line of a reply. Also a pasted console."""

import re
from collections.abc import Iterable, Iterator
from typing import Final

from ...tables.serial.protocol import Exchange, is_console_command
from . import ascii_frame, records

_MARKED: Final = re.compile(r"\s*([<>])(?: |$|(?=~))(.*)")
_HEX_BYTES: Final = re.compile(r"(?:[0-9A-Fa-f]{2} ){5,}[0-9A-Fa-f]{2}")
_LOGGED: Final = re.compile(r"~2[0-9A-Fa-f]{15,}")
_TYPED: Final = re.compile(r"\s*(?:\w+> ?)?((?:pwr|bat|unit|info|stat|pwrsys|soh|help)(?: \d+)?)\s*")
_SIGNS: Final = re.compile(
    r"\s*(?:[<>] ?)?(?:(?:pylon\w*|PYTES)>"
    r"|(?:Power|Battery|Bat|Index) +Volt +(?:Curr|Tempr)"
    r"|Volt +Curr +Tempr|Device address|Power +\d+\s*$)|\s*< 55 AA EB 90|\s*> [0-9A-F]{2} (?:10 16|0[134] )"
)
_COLOUR: Final = re.compile(r"\x1b\[[\d;]*m")
_STAMP: Final = re.compile(
    r"^\[?(?:\d{4}-\d\d-\d\d )?\d\d:\d\d:\d\d(?:[.,]\d+)?\]? (?:-> |[A-Z]+ \(\w+\) \[[\w.]+\] )?"
)
_FRAME_IN_HEX: Final = re.compile(r"7[Ee](?:[:. ](?:3\d|4[1-6])){16,}")
_PROMPT: Final = re.compile(r"\s*(?:pylon\w*|PYTES)>?\s*")
_ENDS: Final = ("Command completed successfully", "Command completed successfully!", "$$")
_LONGEST_TAIL: Final = 45  # of one pack's record
_MAX_REPLY_LINES: Final = 5000


def is_transcript(head: Iterable[str]) -> bool:
    return any(_SIGNS.match(line) or _LOGGED.search(line) for line in map(_plain, head))


def _plain(line: str) -> str:
    """Without what terminals, logs and web pages add."""
    line = _STAMP.sub("", _COLOUR.sub("", line).replace("\0", ""))
    line = _FRAME_IN_HEX.sub(lambda found: bytes.fromhex(re.sub("[:.]", "", found[0])).decode(), line)
    return line.rstrip("\r\n").replace("\xa0", " ").replace("\t", " ")


def read_lines(lines: Iterable[str]) -> Iterator[Exchange]:
    """A request without an answer comes with an empty reply."""
    request, is_answered = b"", True
    text: list[str] = []
    for whole in lines:
        line = _plain(whole)
        mark, content = marked.groups() if (marked := _MARKED.fullmatch(line)) else ("", line)
        frame, typed = _frame(content.strip()), _TYPED.fullmatch(content)
        if mark == ">" or (not mark and (typed or _is_request(frame))):
            if text or not is_answered:
                yield Exchange(request, _joined(text))
            request, text, is_answered = frame or (typed[1] if typed else content.strip()).encode(), [], False
        elif frame:
            yield Exchange(request or _usual_request(frame), frame)
            request, is_answered = b"", True
        elif content.strip() in _ENDS:
            if text or not is_answered:
                yield Exchange(request, _joined(text))
            request, text, is_answered = b"", [], True
        elif (
            (request or text or not _PROMPT.fullmatch(content))
            and content.strip()
            and len(text) < _MAX_REPLY_LINES
        ):
            text.append(content)
    if text or not is_answered:
        yield Exchange(request, _joined(text))


def _frame(content: str) -> bytes:
    if logged := _LOGGED.search(content):  # other programs put times, arrows and quotes around it
        return logged[0].encode() + b"\r"
    if content.startswith("~"):
        return content.removesuffix("\\r").encode() + b"\r"
    return bytes.fromhex(content) if _HEX_BYTES.fullmatch(content) else b""


def _is_request(data: bytes) -> bool:
    return bool((frame := ascii_frame.parse(data)) and not frame.is_reply)


def _usual_request(reply: bytes) -> bytes:
    """A bug report often has only the reply with the measurements."""
    if not (frame := ascii_frame.parse(reply)) or not (found := records.records(frame.info, 1, 2)):
        return b""
    pack = frame.info[1] if len(found[0].rest) <= _LONGEST_TAIL else ascii_frame.ALL_PACKS
    return frame._replace(code=ascii_frame.ANALOG, info=bytes([pack])).encode()


def _joined(text: list[str]) -> bytes:
    return "\r\n".join(text).encode("latin-1", "replace")


def write_lines(exchanges: Iterable[Exchange]) -> Iterator[str]:
    for request, reply in exchanges:
        if is_console_command(request):
            yield f"> {request.decode()}"
            yield from (f"< {line}" for line in reply.decode("latin-1").splitlines() if line.strip())
            yield "< $$"
        else:
            for mark, data in ((">", request), ("<", reply)):
                yield f"{mark} {data.decode().strip() if data[:1] == b'~' else data.hex(' ').upper()}"
