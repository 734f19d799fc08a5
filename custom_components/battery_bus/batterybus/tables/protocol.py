"""A protocol: its layouts, commands and heartbeats."""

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
    """A documented frame for one battery. A `reply` is its ID and the data that starts an acceptance."""

    key: str
    frame: Frame
    address: str = MAIN
    when: Trait | None = None
    reply: Frame | None = None


@dataclass(frozen=True)
class Heartbeat:
    """A frame that the host sends every so many seconds."""

    frame: Frame
    every: int = 1
    when: Trait | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Protocol:
    """What the protocols of all buses have in common."""

    id: str
    name: str
    topology: Topology = Topology.BATTERIES
    part_name: str = "pack"
    """What the parts of its system or bank are called."""
    has_watchdog: bool = False
    """Its heartbeat feeds a watchdog that opens the contactors, so it needs an opt-in of its own."""
    settings: tuple[str, ...] = ()
    """The settings that only some protocols have, and this one does."""
    sample: Mapping[str, Value] = field(default_factory=dict)
    """Where the simulator's values differ from its defaults."""

    @property
    def noun(self) -> str:
        """What one of several devices is called."""
        return "battery" if self.topology is Topology.BATTERIES else self.part_name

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
        raise NotImplementedError

    @property
    def is_polled(self) -> bool:
        """Whether the mode Poll alone makes us the battery's host."""
        return False


@dataclass(frozen=True, kw_only=True, eq=False)
class CanProtocol(Protocol):
    """A table of frames, and the rules that say which of its rows fit the traffic."""

    layouts: tuple[Layout, ...]
    recognise: Callable[[Survey], bool]
    """True once the traffic is certainly this protocol, unless a less general one claims it."""
    learn: Callable[[Survey], None] = lambda _: None
    """Updates the survey's decisions and timers. `recognise` and `traits` only read them."""
    generality: int = 0
    """Where several recognise the traffic, the least general gets it."""
    configure: "Callable[[Settings], CanProtocol] | None" = None
    """Makes the table anew, where it depends on the settings."""
    traits: Callable[[Survey], Iterable[Trait]] = lambda _: ()
    usual: frozenset[Trait] = frozenset()
    """The traits of a typical battery, for the simulator and the DBC file."""
    block_layout: Callable[[int, frozenset[Trait]], Layout | None] = lambda *_: None
    """The layout of an ID in a block too long to list."""
    unlisted_keys: frozenset[str] = frozenset()
    """Keys that the table lacks, but a block or another configuration may give."""
    commands: tuple[Command, ...] = ()
    unlisted_commands: frozenset[str] = frozenset()
    heartbeats: tuple[Heartbeat, ...] = ()
    waits_for_query: bool = False
    host_ids: frozenset[int] = frozenset()
    """Frames that show another host."""
    watched_ids: frozenset[int] = frozenset()
    """Frames whose every change may alter the traits, so it is weighed before it is read."""
    unread_ids: frozenset[int] = frozenset()
    """Documented frames that hold nothing to show."""
    private_ids: frozenset[int] = frozenset()
    """Unread frames that hold a serial number."""
    simulated: tuple[int, ...] = ()
    """The frames that a typical battery sends."""
    constants: Mapping[int, tuple[int, bytes]] = field(default_factory=dict)
    """Bytes that it always sends and no field reads: by ID, where they start and what they are."""

    @cached_property
    def by_id(self) -> dict[int, list[tuple[int, Layout]]]:
        """Each ID's layouts, with their places in the table."""
        index: dict[int, list[tuple[int, Layout]]] = {}
        for rank, layout in enumerate(self.layouts):
            index.setdefault(layout.number, []).append((rank, layout))
        return index

    def layouts_of(self, can_id: int, traits: frozenset[Trait]) -> list[tuple[int, Layout]]:
        """The layouts that apply to an ID, with their places in the table."""
        if rows := self.by_id.get(can_id):
            return [(rank, layout) for rank, layout in rows if layout.when is None or layout.when in traits]
        layout = self.block_layout(can_id, traits)
        return [(len(self.layouts), layout)] if layout else []

    @cached_property
    def keys(self) -> frozenset[str]:
        return self.unlisted_keys.union(*(layout.keys for layout in self.layouts))

    @cached_property
    def usual_keys(self) -> frozenset[str]:
        rows = (row for can_id in self.simulated for row in self.layouts_of(can_id, self.usual))
        return frozenset().union(*(layout.usual_keys for _, layout in rows))

    @cached_property
    def command_keys(self) -> frozenset[str]:
        return self.unlisted_commands.union(command.key for command in self.commands)

    @property
    def is_polled(self) -> bool:
        return bool(self.heartbeats) and not self.has_watchdog
