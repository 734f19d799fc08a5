"""A protocol's table as a DBC file, for SavvyCAN and cantools."""

from collections.abc import Callable, Iterator

from ..frames import format_id
from ..tables.fields import Choice, Number
from ..tables.layout import Layout
from ..tables.protocol import CanProtocol
from ..tables.traits import Trait
from ..vocabulary import term


def _bits(field: Number | Choice) -> range:
    if isinstance(field, Choice):
        return range(8 * field.at + field.shift, 8 * field.at + field.shift + field.bits)
    return range(8 * field.at, 8 * (field.at + field.size))


def _signals(layouts: list[Layout]) -> list[Number | Choice]:
    """A DBC has one reading for each bit and each name. It has no text."""
    signals: dict[str, Number | Choice] = {}
    taken: set[int] = set()
    for field in (field for layout in layouts for field in layout.fields):
        if isinstance(field, Number | Choice) and field.key not in signals and taken.isdisjoint(_bits(field)):
            signals[field.key] = field
            taken.update(_bits(field))
    return list(signals.values())


def _signal(field: Number | Choice) -> str:
    bits = _bits(field)
    place = f"{bits.start + 7}|{len(bits)}@0" if field.order == "big" else f"{bits.start}|{len(bits)}@1"
    coding = "+ (1,0)"
    if isinstance(field, Number):
        coding = f"{'-' if field.signed else '+'} ({field.scale:g},{field.offset:g})"
    unit = (term(field.key).unit or "").replace("°", "deg")
    return f' SG_ {field.key} : {place}{coding} [0|0] "{unit}" Host'


def _notes(can_id: int, field: Number | Choice) -> Iterator[tuple[str, str]]:
    if isinstance(field, Number) and field.magnitude:
        yield "comments", f'CM_ SG_ {can_id} {field.key} "Either sign is sent; take the magnitude.";'
    if isinstance(field, Choice) and field.meanings != {0: False, 1: True}:
        known = {raw: meaning for raw, meaning in field.meanings.items() if isinstance(meaning, bool | str)}
        names = " ".join(f'{raw} "{meaning}"' for raw, meaning in known.items())
        yield "values", f"VAL_ {can_id} {field.key} {names} ;"


def export(protocol: CanProtocol, traits: frozenset[Trait], sample: Callable[[int], bytes]) -> str:
    """`sample` gives an ID's data as some battery sent it, if any, to settle what depends on the data."""
    sections: dict[str, list[str]] = {"messages": [], "comments": [], "values": []}
    for can_id in sorted({*protocol.by_id, *protocol.simulated}):
        layouts = [layout for _, layout in protocol.layouts_of(can_id, traits)]
        if data := sample(can_id):
            layouts = [layout for layout in layouts if layout.decode(data)]
        else:
            layouts.sort(key=lambda layout: layout.only_if is not None)
        if signals := _signals(layouts):
            header = f"BO_ {can_id} frame_{format_id(can_id)}: {layouts[0].length} Battery"
            sections["messages"] += [header, *map(_signal, signals), ""]
            for section, note in (note for field in signals for note in _notes(can_id, field)):
                sections[section].append(note)
    head = ['VERSION ""', "", "NS_ :", "", "BS_:", "", "BU_: Battery Host", ""]
    return "\n".join([*head, *(line for lines in sections.values() for line in lines)]) + "\n"
