"""Traits: facts about a battery that a protocol concludes from its traffic."""

from typing import Final, NamedTuple


class Trait(NamedTuple):
    """A fact such as "the voltage is in 0.1 V". A layout or a command can be limited to one trait."""

    meaning: str
    number: int | None = None
    """The address, CAN ID or cell that the fact is about, or the count that it states."""

    def of(self, number: int) -> "Trait":
        """Return the same trait with this number, such as one battery's address."""
        return Trait(self.meaning, number)

    def __str__(self) -> str:
        if self.number is None:
            return self.meaning
        return f"{self.meaning}: {self.number}"


CONTRADICTED: Final = Trait("contradicted")
"""The traffic contradicts the protocol in use, so another protocol would read it better."""
