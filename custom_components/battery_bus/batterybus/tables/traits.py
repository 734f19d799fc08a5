"""What the traffic has shown about a battery."""

from collections.abc import Hashable
from typing import Final

Trait = Hashable
"""Something the traffic has shown about a battery, on which layouts and commands depend."""
CONTRADICTED: Final = "contradicted"
"""The trait of traffic that another protocol reads better."""
