"""What the owner has chosen."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Final

from .errors import BatteryBusError

AUTO: Final = "auto"
LISTEN: Final = "listen"
POLL: Final = "poll"
VOLTAGE_SCALES: Final = (0.01, 0.1)

_LAST_BASE_ID: Final = 0x7C0  # its 64 slots end at the last 11-bit ID


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to read a battery and what may be sent to it. The defaults send nothing."""

    protocol: str = AUTO
    mode: str = LISTEN
    commands: bool = False
    acknowledge: bool = False
    feed_watchdog: bool = False
    invert_current: bool = False
    invert_addresses: Collection[str] = ()
    """Inverts the current of these devices alone."""
    voltage_scale: float | None = None
    base_id: int = 0x100
    slot_map: str = ""

    def __post_init__(self) -> None:
        if self.mode not in (LISTEN, POLL):
            raise BatteryBusError("invalid_setting", detail=f"mode is listen or poll, not {self.mode}")
        if not 0 <= self.base_id <= _LAST_BASE_ID:
            raise BatteryBusError("invalid_base_id")
        if self.voltage_scale not in (None, *VOLTAGE_SCALES):
            raise BatteryBusError("invalid_setting", detail="the voltage scale is 0.01 or 0.1")

    def inverts(self, address: str) -> bool:
        return self.invert_current or address in self.invert_addresses

    @property
    def silent(self) -> bool:
        """Whether the adapter should not even acknowledge."""
        return self.mode == LISTEN and not (self.commands or self.acknowledge)
