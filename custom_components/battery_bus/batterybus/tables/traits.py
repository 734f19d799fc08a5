"""What the traffic has shown about a battery."""

from typing import Final, NamedTuple


class Trait(NamedTuple):
    """Something on which layouts and commands depend."""

    meaning: str
    number: int | None = None
    """The address or frame of which it holds, or the count that it states."""

    def of(self, number: int) -> "Trait":
        return Trait(self.meaning, number)

    def __str__(self) -> str:
        return self.meaning if self.number is None else f"{self.meaning}: {self.number}"


CONTRADICTED: Final = Trait("contradicted")
"""The traffic is read better by another protocol."""
