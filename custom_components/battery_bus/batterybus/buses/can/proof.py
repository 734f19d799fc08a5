"""Whether what was heard from an address is a battery, and not a stray or damaged frame."""

from typing import Final

from ...tables.layout import Layout
from ...tables.protocol import CanProtocol
from ...tables.survey import LatestFrame, Survey
from ...tables.topology import Topology
from ...tables.traits import Trait
from ...vocabulary import MAIN

_FRAMES_OF_A_BATTERY: Final = 3


def is_battery(
    address: str, protocol: CanProtocol, traits: frozenset[Trait], survey: Survey, *, first: bool
) -> bool:
    """The `first` battery on a bus needs less proof than a further one."""
    evidence = _frames_with_values(address, protocol, traits, survey)
    is_system = protocol.topology is Topology.SYSTEM and address == MAIN
    if is_system or (first and survey.finished):
        return bool(evidence)
    if any(frame.steady for _, frame in evidence):
        return True
    has_voltage = any(_is_sound_voltage(layout, frame) for layout, frame in evidence)
    has_several = len({layout.number for layout, _ in evidence}) >= _FRAMES_OF_A_BATTERY
    return has_voltage and (first or has_several or survey.finished)


def _frames_with_values(
    address: str, protocol: CanProtocol, traits: frozenset[Trait], survey: Survey
) -> list[tuple[Layout, LatestFrame]]:
    return [
        (layout, frame)
        for layout in protocol.layouts
        if layout.address == address
        and (layout.when is None or layout.when in traits)
        and (frame := survey.fresh(layout.number))
        and any(value is not None for value in layout.decode(frame.data).values())
    ]


def _is_sound_voltage(layout: Layout, frame: LatestFrame) -> bool:
    return "voltage" in layout.keys and frame.alike >= frame.rounds and layout.plausible(frame.data)
