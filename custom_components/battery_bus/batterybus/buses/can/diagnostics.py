"""The last frames of a bus, for a bug report."""

import re
from collections.abc import Sequence
from typing import Final

from ...frames import Frame, format_frame
from ...tables.layout import Layout
from .decoder import Decoder

_TEXT: Final = re.compile(rb"[-0-9A-Za-z]{4,}")


def capture_lines(decoder: Decoder, recent: Sequence[tuple[float, Frame]]) -> list[str]:
    """As candump logs them, with serial numbers blanked."""
    if not recent:
        return []
    start, layouts = recent[0][0], _layouts_by_id(decoder)
    private = frozenset().union(*(protocol.private_ids for protocol in decoder.choice.protocols.values()))
    lines = []
    for time, (can_id, data) in (*((start, frame) for frame in _equipment(decoder, recent)), *recent):
        shown = (
            b"X" * len(data) if can_id in private else _without_serial_number(data, layouts.get(can_id, []))
        )
        lines.append(f"({time - start:.6f}) can0 {format_frame((can_id, shown))}")
    return lines


def _without_serial_number(data: bytes, layouts: list[Layout]) -> bytes:
    """Any text that no layout accounts for may be one."""
    if any(key.startswith("serial_number") for layout in layouts for key in layout.keys):
        return b"X" * len(data)
    if any(not (layout.ignore and layout.ignore(data)) and layout.decode(data) for layout in layouts):
        return data
    return _TEXT.sub(lambda text: b"X" * len(text[0]), data)


def _equipment(decoder: Decoder, recent: Sequence[tuple[float, Frame]]) -> list[Frame]:
    """Equipment data that came earlier. It is rare, and a replay needs it."""
    by_id = decoder.protocol.by_id if decoder.protocol else {}
    missing = decoder.survey.latest.keys() - {can_id for _, (can_id, _) in recent}
    return [
        (can_id, decoder.survey.latest[can_id].data)
        for can_id in sorted(missing)
        if any(layout.lasting for _, layout in by_id.get(can_id, ()))
    ]


def _layouts_by_id(decoder: Decoder) -> dict[int, list[Layout]]:
    """Of every protocol, since the chosen one may be what is wrong."""
    layouts: dict[int, list[Layout]] = {}
    for protocol in decoder.choice.protocols.values():
        for layout in protocol.layouts:
            layouts.setdefault(layout.number, []).append(layout)
    return layouts
