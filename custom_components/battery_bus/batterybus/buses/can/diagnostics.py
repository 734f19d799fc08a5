"""The last frames of a bus, for a bug report."""

from collections.abc import Sequence

from ...frames import Frame, format_frame
from .decoder import Decoder


def capture_lines(decoder: Decoder, recent: Sequence[tuple[float, Frame]]) -> list[str]:
    """As candump logs them, with serial numbers blanked."""
    if not recent:
        return []
    start, serial_ids = recent[0][0], _serial_ids(decoder)
    lines = []
    for time, (can_id, data) in (*((start, frame) for frame in _equipment(decoder, recent)), *recent):
        shown = b"X" * len(data) if can_id in serial_ids else data
        lines.append(f"({time - start:.6f}) can0 {format_frame((can_id, shown))}")
    return lines


def _equipment(decoder: Decoder, recent: Sequence[tuple[float, Frame]]) -> list[Frame]:
    """Equipment data that came earlier. It is rare, and a replay needs it."""
    by_id = decoder.protocol.by_id if decoder.protocol else {}
    missing = decoder.survey.latest.keys() - {can_id for _, (can_id, _) in recent}
    return [
        (can_id, decoder.survey.latest[can_id].data)
        for can_id in sorted(missing)
        if any(layout.lasting for _, layout in by_id.get(can_id, ()))
    ]


def _serial_ids(decoder: Decoder) -> set[int]:
    return {
        layout.number
        for protocol in decoder.choice.protocols.values()
        for layout in protocol.layouts
        if any(key.startswith("serial_number") for key in layout.keys)
    }
