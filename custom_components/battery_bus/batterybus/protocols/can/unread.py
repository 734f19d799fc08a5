"""Families that are not read, but can be told by their IDs. Those are from other projects' source."""

from typing import Final, NamedTuple

from ...frames import EXTENDED
from ...tables.survey import Survey

_CROWDED: Final = 24
"""On a bus with more IDs, such as a car's, a few 11-bit IDs match by chance."""


class Family(NamedTuple):
    """It is heard once its `main` frame is, and `needed` of the `others`."""

    name: str
    main: int
    others: tuple[int, ...]
    needed: int
    extended: bool = False
    switchable: bool = False
    """A BMS that speaks it usually has a setting for a protocol that is read."""

    def is_heard(self, survey: Survey) -> bool:
        return self._has(survey, self.main) and sum(self._has(survey, i) for i in self.others) >= self.needed

    def _has(self, survey: Survey, number: int) -> bool:
        if self.extended:
            return number | EXTENDED in survey.latest
        return len(survey.last(number)) == 8 and len(survey.latest) <= _CROWDED


FAMILIES: Final = (
    Family("SolaX / FoxESS", 0x1873, (0x1871, 0x1872, 0x1874, 0x1875, 0x1877), 1, extended=True),
    Family("BYD HVS / HVM", 0x110, (0x150, 0x190, 0x1D0, 0x210, 0x2D0, 0x3D0), 2),
    Family("BYD HVS / HVM (SMA)", 0x358, (0x3D8, 0x458, 0x4D8, 0x518), 2),
    Family("Growatt HV", 0x3110, (0x3120, 0x3130, 0x3140, 0x3150), 1, extended=True),
    Family("Schneider", 0x321, (0x322, 0x323, 0x324, 0x325, 0x326), 2, extended=True, switchable=True),
    Family("JK", 0x2F4, (0x4F4, 0x5F4, 0x7F4), 1, switchable=True),
    Family("Daly", 0x18904001, (), 0, extended=True, switchable=True),
)


def family_heard(survey: Survey) -> Family | None:
    return next((family for family in FAMILIES if family.is_heard(survey)), None)
