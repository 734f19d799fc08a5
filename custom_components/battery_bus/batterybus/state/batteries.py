"""The devices behind one link."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from operator import attrgetter

from ..settings import Settings
from ..vocabulary import Values
from .battery import Battery
from .rhythm import Rhythm


class Batteries(dict[str, Battery]):
    """The devices behind one link, by address."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.mishaps: AbstractContextManager[None] = nullcontext()
        """What becomes of an exception in `on_change`."""
        self.on_change: Callable[[Battery], None] = lambda _: None
        self._settings = settings

    def apply(self, settings: Settings) -> None:
        self._settings = settings
        for address, battery in self.items():
            battery.invert(settings.inverts(address))

    def add(self, address: str) -> Battery:
        if address not in self:
            self[address] = Battery(address, self._tell)
            self[address].invert(self._settings.inverts(address))
        return self[address]

    def _tell(self, battery: Battery) -> None:
        with self.mishaps:
            self.on_change(battery)

    @property
    def rhythm(self) -> Rhythm:
        """That of the slowest battery."""
        return max((battery.rhythm for battery in self.values()), key=attrgetter("period"), default=Rhythm())

    def announce(self) -> None:
        for battery in list(self.values()):
            battery.announce()

    def known_values(self) -> dict[str, Values]:
        """The known values of each available battery, in order of address."""
        known: dict[str, Values] = {
            address: {key: value for key, value in self[address].values().items() if value is not None}
            for address in sorted(self, key=int)
        }
        return {address: values for address, values in known.items() if values}
