"""Exports a CAN protocol as a DBC file, for tools such as SavvyCAN and cantools.

In a DBC file, a frame is called a message and a field is called a signal.

A layout lists the fields of one frame. An ID can have several layouts, because batteries use a protocol in
different ways, called dialects. A trait is one feature of a dialect, such as the scale of its voltage. A
battery's traits decide which layouts apply to it.
"""

from collections.abc import Callable
from typing import Final

from ..frames import format_id
from ..tables.fields import Choice, Number
from ..tables.layout import Layout
from ..tables.protocol import CanProtocol
from ..tables.traits import Trait
from ..vocabulary import term

_HEADER_LINES: Final = ('VERSION ""', "", "NS_ :", "", "BS_:", "", "BU_: Battery Host", "")
_PLAIN_BIT_MEANINGS: Final = {0: False, 1: True}


def export(protocol: CanProtocol, traits: frozenset[Trait], sample: Callable[[int], bytes]) -> str:
    """Return the text of the DBC file for the dialect of a protocol that has these traits.

    `sample` returns the data that a battery has sent with an ID, or no bytes if there is none. Where a
    frame's layout depends on its data, the sample decides which layout is exported.
    """
    message_lines: list[str] = []
    comment_lines: list[str] = []
    value_table_lines: list[str] = []
    # `by_id` has the IDs in the protocol's table. The simulated IDs add any that it does not list one by one.
    for can_id in sorted({*protocol.by_id, *protocol.simulated}):
        layouts = _layouts_to_export(protocol, can_id, traits, sample(can_id))
        fields = _exportable_fields(layouts)
        if not fields:
            continue
        message_lines.append(f"BO_ {can_id} frame_{format_id(can_id)}: {layouts[0].length} Battery")
        for field in fields:
            message_lines.append(_signal_line(field))
            if isinstance(field, Number) and field.magnitude:
                comment_lines.append(
                    f'CM_ SG_ {can_id} {field.key} "Either sign is sent; take the magnitude.";'
                )
            if isinstance(field, Choice) and field.meanings != _PLAIN_BIT_MEANINGS:
                value_table_lines.append(_value_table_line(can_id, field))
        message_lines.append("")
    return "\n".join([*_HEADER_LINES, *message_lines, *comment_lines, *value_table_lines]) + "\n"


def _layouts_to_export(
    protocol: CanProtocol, can_id: int, traits: frozenset[Trait], sample_data: bytes
) -> list[Layout]:
    """Return the layouts of one ID, in order of precedence.

    `sample_data` is what a battery has sent with this ID, and only the layouts that can decode it are
    returned. If it is empty, all are returned, and those without a condition on the data (`only_if`) lead.
    """
    layouts = [layout for _rank, layout in protocol.layouts_of(can_id, traits)]
    if sample_data:
        return [layout for layout in layouts if layout.decode(sample_data)]
    return sorted(layouts, key=lambda layout: layout.only_if is not None)


def _exportable_fields(layouts: list[Layout]) -> list[Number | Choice]:
    """Return the fields that can be signals of one message.

    A signal cannot be text, and cannot share its name or a bit with another. In a clash the first field wins.
    """
    fields_by_key: dict[str, Number | Choice] = {}
    used_bits: set[int] = set()
    for layout in layouts:
        for field in layout.fields:
            if not isinstance(field, Number | Choice):
                continue
            bits = _bit_range(field)
            if field.key not in fields_by_key and used_bits.isdisjoint(bits):
                fields_by_key[field.key] = field
                used_bits.update(bits)
    return list(fields_by_key.values())


def _bit_range(field: Number | Choice) -> range:
    """Return the positions of a field's bits, counted from the lowest bit of the frame's first byte."""
    start = 8 * field.at
    if isinstance(field, Choice):
        start += field.shift
        return range(start, start + field.bits)
    return range(start, start + 8 * field.size)


def _signal_line(field: Number | Choice) -> str:
    """Return a field's `SG_` line, which states its position, byte order, sign, scaling and unit."""
    bits = _bit_range(field)
    if field.order == "big":
        # A big-endian signal starts at its most significant bit, which is the top bit of its first byte.
        start_bit = bits.start + 7
        byte_order = 0
    else:
        start_bit = bits.start
        byte_order = 1
    if isinstance(field, Number):
        sign = "-" if field.signed else "+"
        scaling = f"({field.scale:g},{field.offset:g})"
    else:
        sign = "+"
        scaling = "(1,0)"
    unit = (term(field.key).unit or "").replace("°", "deg")
    return f' SG_ {field.key} : {start_bit}|{len(bits)}@{byte_order}{sign} {scaling} [0|0] "{unit}" Host'


def _value_table_line(can_id: int, field: Choice) -> str:
    """Return a field's `VAL_` line, which names the raw values that stand for a text or a boolean."""
    entries = [
        f'{raw} "{meaning}"' for raw, meaning in field.meanings.items() if isinstance(meaning, bool | str)
    ]
    return f"VAL_ {can_id} {field.key} {' '.join(entries)} ;"
