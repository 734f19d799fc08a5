"""The classes with which a protocol is declared: its layouts, commands and heartbeats.

A layout decodes one frame into values, and a key is the name of a value or a command. A trait is a fact about
the traffic, such as "the voltage is in 0.1 V", and selects the layouts that apply. A host is the device that
a battery talks to, usually the inverter.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ..frames import Frame
from ..settings import Settings
from ..vocabulary import MAIN, Value
from .layout import Layout
from .survey import Survey
from .topology import Topology
from .traits import Trait


@dataclass(frozen=True)
class Command:
    """A documented frame that tells the battery at `address` to do something."""

    key: str
    frame: Frame
    address: str = MAIN
    when: Trait | None = None
    """The command is offered only while the traffic has this trait."""
    reply: Frame | None = None
    """The ID on which the battery replies, and the bytes with which a reply starts if it accepts."""


@dataclass(frozen=True)
class Heartbeat:
    """A frame that the host sends regularly, to keep a battery enabled or to ask it for data."""

    frame: Frame
    every: int = 1
    """The interval in seconds."""
    when: Trait | None = None
    """The frame is sent only while the traffic has this trait."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Protocol:
    """The base class of the protocols of all buses."""

    id: str
    name: str
    topology: Topology = Topology.BATTERIES
    part_name: str = "pack"
    """The word for one part of a system or bank."""
    has_watchdog: bool = False
    """Whether the heartbeat feeds a watchdog that can open the contactors. That needs its own opt-in."""
    settings: tuple[str, ...] = ()
    """The names of the settings that this protocol has beyond the common ones."""
    sample: Mapping[str, Value] = field(default_factory=dict)
    """The values that the simulator sends in place of its defaults."""

    @property
    def noun(self) -> str:
        """The word for one of several devices, such as "battery" or "pack"."""
        if self.topology is Topology.BATTERIES:
            return "battery"
        return self.part_name

    @property
    def keys(self) -> frozenset[str]:
        """Every key that some battery reports in this protocol."""
        raise NotImplementedError

    @property
    def usual_keys(self) -> frozenset[str]:
        """The keys of a typical battery, which is the one that is simulated."""
        return self.keys

    @property
    def command_keys(self) -> frozenset[str]:
        """The key of every command that the protocol can offer."""
        raise NotImplementedError

    @property
    def is_polled(self) -> bool:
        """Whether the mode `poll` alone makes us send the host's heartbeats. By default, False."""
        return False


@dataclass(frozen=True, kw_only=True, eq=False)
class CanProtocol(Protocol):
    """A CAN protocol is a table of layouts, with the rules that say which of them fit the traffic."""

    layouts: tuple[Layout, ...]
    recognise: Callable[[Survey], bool]
    """Returns True once the traffic is certain to fit this protocol. A less general one may fit too."""
    learn: Callable[[Survey], None] = lambda _: None
    """Updates the survey's decisions and timers. `recognise` and `traits` only read them."""
    generality: int = 0
    """Where several protocols recognise the traffic, the one with the lowest number is chosen."""
    configure: "Callable[[Settings], CanProtocol] | None" = None
    """Builds the protocol for the owner's settings, if its table depends on them."""
    traits: Callable[[Survey], Iterable[Trait]] = lambda _: ()
    """Returns the traits that the traffic has now. They select the layouts and commands that apply."""
    usual: frozenset[Trait] = frozenset()
    """The traits of a typical battery, for the simulator and the DBC file."""
    block_layout: Callable[[int, frozenset[Trait]], Layout | None] = lambda *_: None
    """Returns the layout of an ID that belongs to a block of IDs too long to list in the table."""
    unlisted_keys: frozenset[str] = frozenset()
    """The keys that are not in the table, but can come from a block of IDs or with other settings."""
    commands: tuple[Command, ...] = ()
    unlisted_commands: frozenset[str] = frozenset()
    """The keys of the commands that exist only with other settings."""
    heartbeats: tuple[Heartbeat, ...] = ()
    waits_for_query: bool = False
    """Whether the battery is silent until a host asks it."""
    host_ids: frozenset[int] = frozenset()
    """The IDs that a host sends. Receiving one shows that the bus has another host."""
    watched_ids: frozenset[int] = frozenset()
    """The IDs whose data can change the traits. After each change, the traits are updated before decoding."""
    unread_ids: frozenset[int] = frozenset()
    """The IDs that are known to belong to the protocol, but hold nothing to show."""
    private_ids: frozenset[int] = frozenset()
    """The unread IDs that hold a serial number, which diagnostics must blank."""
    simulated: tuple[int, ...] = ()
    """The IDs that a typical battery sends."""
    constants: Mapping[int, tuple[int, bytes]] = field(default_factory=dict)
    """The fixed bytes that the simulator must send and no field reads, as {ID: (offset, bytes)}."""

    @cached_property
    def by_id(self) -> dict[int, list[tuple[int, Layout]]]:
        """The layouts of each ID, each with its rank, which is its position in the table."""
        index: dict[int, list[tuple[int, Layout]]] = {}
        for rank, layout in enumerate(self.layouts):
            index.setdefault(layout.number, []).append((rank, layout))
        return index

    def layouts_of(self, can_id: int, traits: frozenset[Trait]) -> list[tuple[int, Layout]]:
        """Return the layouts that apply to an ID under these traits, each with its position in the table.

        An ID that is not in the table may belong to a long block of IDs, such as one for each cell. Its
        layout is then made on demand, and counts as the last of the table.
        """
        if rows := self.by_id.get(can_id):
            return [(rank, layout) for rank, layout in rows if layout.when is None or layout.when in traits]
        if block_layout := self.block_layout(can_id, traits):
            return [(len(self.layouts), block_layout)]
        return []

    @cached_property
    def keys(self) -> frozenset[str]:
        """The keys of all the layouts, and those that come only from a block of IDs or other settings."""
        return self.unlisted_keys.union(key for layout in self.layouts for key in layout.keys)

    @cached_property
    def usual_keys(self) -> frozenset[str]:
        """The keys of a typical battery, which sends the IDs in `simulated` and has the traits `usual`."""
        keys: set[str] = set()
        for can_id in self.simulated:
            for _, layout in self.layouts_of(can_id, self.usual):
                keys |= layout.usual_keys
        return frozenset(keys)

    @cached_property
    def command_keys(self) -> frozenset[str]:
        """The keys of all the commands, including those that exist only with other settings."""
        return self.unlisted_commands.union(command.key for command in self.commands)

    @property
    def is_polled(self) -> bool:
        """Whether the mode `poll` alone makes us send heartbeats. Feeding a watchdog needs an opt-in too."""
        return bool(self.heartbeats) and not self.has_watchdog
