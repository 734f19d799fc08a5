"""Recognises protocols that cannot be read, so that set-up can tell the owner what is on the bus.

Their IDs are taken from other projects' source code.
"""

from typing import Final, NamedTuple

from ...frames import EXTENDED
from ...tables.survey import Survey

_MAX_IDS_ON_BUS: Final = 24
"""On a bus with more IDs, such as a car's, a few 11-bit IDs match by chance."""


class UnreadFamily(NamedTuple):
    """A family of protocols that is recognised by its IDs alone."""

    name: str
    main_id: int
    other_ids: tuple[int, ...]
    needed: int
    """How many of the `other_ids` must have been received, beside the `main_id`."""
    extended: bool = False
    """Whether the IDs have 29 bits."""
    switchable: bool = False
    """Whether such a BMS can usually be set to a protocol that is read."""

    def matches(self, survey: Survey) -> bool:
        """Return whether the main ID and enough of the others have been received."""
        if not self._was_received(survey, self.main_id):
            return False
        others = [number for number in self.other_ids if self._was_received(survey, number)]
        return len(others) >= self.needed

    def _was_received(self, survey: Survey, number: int) -> bool:
        """Return whether the ID `number` was received.

        An 11-bit ID can match by chance, so it counts only with 8 bytes of data and on a bus with few IDs.
        """
        if self.extended:
            return (number | EXTENDED) in survey.latest
        return len(survey.last(number)) == 8 and len(survey.latest) <= _MAX_IDS_ON_BUS


FAMILIES: Final = (
    UnreadFamily("SolaX / FoxESS", 0x1873, (0x1871, 0x1872, 0x1874, 0x1875, 0x1877), needed=1, extended=True),
    UnreadFamily("BYD HVS / HVM", 0x110, (0x150, 0x190, 0x1D0, 0x210, 0x2D0, 0x3D0), needed=2),
    UnreadFamily("BYD HVS / HVM (SMA)", 0x358, (0x3D8, 0x458, 0x4D8, 0x518), needed=2),
    UnreadFamily("Growatt HV", 0x3110, (0x3120, 0x3130, 0x3140, 0x3150), needed=1, extended=True),
    UnreadFamily(
        "Schneider", 0x321, (0x322, 0x323, 0x324, 0x325, 0x326), needed=2, extended=True, switchable=True
    ),
    UnreadFamily("JK", 0x2F4, (0x4F4, 0x5F4, 0x7F4), needed=1, switchable=True),
    UnreadFamily("Daly", 0x18904001, other_ids=(), needed=0, extended=True, switchable=True),
)


def find_unread_family(survey: Survey) -> UnreadFamily | None:
    """Return the first unread family whose IDs are on the bus, or None."""
    return next((family for family in FAMILIES if family.matches(survey)), None)
