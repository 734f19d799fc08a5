"""The capture of recent CAN frames in a diagnostics download, with serial numbers blanked out.

A layout decodes the frames of one ID. Equipment data is what does not change, such as a name or a version,
and its layouts are marked `lasting`.
"""

import re
from collections.abc import Sequence
from typing import Final

from ...frames import Frame, format_frame
from ...tables.layout import Layout
from .decoder import Decoder

_POSSIBLE_SERIAL_NUMBER: Final = re.compile(rb"[-0-9A-Za-z]{4,}")


def capture_lines(decoder: Decoder, recent: Sequence[tuple[float, Frame]]) -> list[str]:
    """Return the recent frames as lines of a candump log, with an X for each byte of a serial number.

    `recent` has each frame with its time. Older equipment data is put before them, at time zero.
    """
    if not recent:
        return []
    start, _ = recent[0]
    timed_frames = [(start, frame) for frame in _earlier_equipment_frames(decoder, recent)]
    timed_frames.extend(recent)

    layouts = _layouts_by_id(decoder)
    # These IDs hold a serial number, although no layout reads them.
    private_ids = {
        can_id for protocol in decoder.choice.protocols.values() for can_id in protocol.private_ids
    }
    lines = []
    for time, (can_id, data) in timed_frames:
        if can_id in private_ids:
            shown = _blank(data)
        else:
            shown = _without_serial_number(data, layouts.get(can_id, []))
        lines.append(f"({time - start:.6f}) can0 {format_frame((can_id, shown))}")
    return lines


def _blank(data: bytes) -> bytes:
    return b"X" * len(data)


def _without_serial_number(data: bytes, layouts: list[Layout]) -> bytes:
    """Blank out a frame that holds a serial number. In a frame that no layout decodes, blank out any text."""
    if any(key.startswith("serial_number") for layout in layouts for key in layout.keys):
        return _blank(data)
    for layout in layouts:
        is_ignored = layout.ignore and layout.ignore(data)
        if not is_ignored and layout.decode(data):
            return data
    return _POSSIBLE_SERIAL_NUMBER.sub(lambda match: _blank(match[0]), data)


def _earlier_equipment_frames(decoder: Decoder, recent: Sequence[tuple[float, Frame]]) -> list[Frame]:
    """Return the equipment data that is not among the recent frames. It is rare, and a replay needs it."""
    if decoder.protocol is None:
        return []
    latest = decoder.survey.latest
    recent_ids = {can_id for _, (can_id, _) in recent}
    return [
        (can_id, latest[can_id].data)
        for can_id in sorted(latest.keys() - recent_ids)
        if any(layout.lasting for _, layout in decoder.protocol.by_id.get(can_id, ()))
    ]


def _layouts_by_id(decoder: Decoder) -> dict[int, list[Layout]]:
    """Return the layouts of all protocols by ID, because the chosen protocol may be the wrong one."""
    layouts: dict[int, list[Layout]] = {}
    for protocol in decoder.choice.protocols.values():
        for layout in protocol.layouts:
            layouts.setdefault(layout.number, []).append(layout)
    return layouts
