"""The test that keeps a stray or damaged CAN frame from creating a battery that does not exist.

The survey holds the latest frame of each ID. A layout decodes one ID, and applies only if its `when` is among
the `traits`, the facts that are known about the traffic. A round is one set of a battery's regular frames.
"""

from typing import Final

from ...tables.layout import Layout
from ...tables.protocol import CanProtocol
from ...tables.survey import LatestFrame, Survey
from ...tables.topology import Topology
from ...tables.traits import Trait
from ...vocabulary import MAIN

# With a plausible voltage, this many different IDs prove a further battery before any frame has repeated.
_IDS_NEEDED: Final = 3


def is_battery(
    address: str, protocol: CanProtocol, traits: frozenset[Trait], survey: Survey, *, is_first: bool
) -> bool:
    """Return whether the recent frames from an address prove that a battery is there.

    `is_first` says that no battery has been found yet. Each of these is proof:

    - Any value from the main address of a system, which is a battery that reports its parts too.
    - Any value for the first battery, once a recording has ended.
    - A frame that has come several times in a row with similar data.
    - A plausible voltage. A battery after the first must send several IDs too, unless a recording has ended.
    """
    evidence = _frames_with_values(address, protocol, traits, survey)
    is_system = protocol.topology is Topology.SYSTEM and address == MAIN
    if is_system or (is_first and survey.finished):
        return bool(evidence)
    if any(frame.is_steady for _, frame in evidence):
        return True
    has_voltage = any(_has_plausible_voltage(layout, frame) for layout, frame in evidence)
    has_several_ids = len({layout.number for layout, _ in evidence}) >= _IDS_NEEDED
    return has_voltage and (is_first or has_several_ids or survey.finished)


def _frames_with_values(
    address: str, protocol: CanProtocol, traits: frozenset[Trait], survey: Survey
) -> list[tuple[Layout, LatestFrame]]:
    """Return the address's recent frames that decode to at least one known value, each with its layout."""
    found = []
    for layout in protocol.layouts:
        if layout.address != address:
            continue
        if layout.when is not None and layout.when not in traits:
            continue
        frame = survey.fresh(layout.number)
        if frame and any(value is not None for value in layout.decode(frame.data).values()):
            found.append((layout, frame))
    return found


def _has_plausible_voltage(layout: Layout, frame: LatestFrame) -> bool:
    """Return whether the frame has a voltage, has been alike in each round, and has no impossible value."""
    was_alike_in_each_round = frame.similar_frames >= frame.rounds
    return "voltage" in layout.keys and was_alike_in_each_round and layout.plausible(frame.data)
