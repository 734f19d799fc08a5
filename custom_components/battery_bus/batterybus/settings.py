"""The settings that the owner chooses for one connection."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Final

from .errors import BatteryBusError

AUTO: Final = "auto"
LISTEN: Final = "listen"
POLL: Final = "poll"
VOLTAGE_SCALES: Final = (0.01, 0.1)  # volts for each step of the raw voltage

_LAST_BASE_ID: Final = 0x7C0  # a Nuvation's 64 slots then end at the last 11-bit ID


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings say how to read a battery and what may be sent to it. The defaults send nothing."""

    protocol: str = AUTO
    """The ID of a protocol, or AUTO to detect it from the traffic."""
    mode: str = LISTEN
    """LISTEN only receives. POLL also sends heartbeats or queries, in place of an inverter."""
    commands: bool = False
    """Whether the protocol's commands may be sent."""
    acknowledge: bool = False
    """Whether a CAN adapter acknowledges frames even though it sends none."""
    feed_watchdog: bool = False
    """Whether to send a heartbeat that feeds the battery's watchdog."""
    invert_current: bool = False
    """Whether to invert the sign of the current of every device."""
    invert_addresses: Collection[str] = ()
    """The addresses of single devices whose current is inverted."""
    voltage_scale: float | None = None
    """One of VOLTAGE_SCALES, or None to detect the scale from the traffic."""
    base_id: int = 0x100
    """The CAN ID of a Nuvation's first slot."""
    slot_map: str = ""
    """The text that says what each of a Nuvation's slots holds. Empty means the standard map."""

    def __post_init__(self) -> None:
        """Raise BatteryBusError if a setting is out of range."""
        if self.mode not in (LISTEN, POLL):
            raise BatteryBusError("invalid_setting", detail=f"mode is listen or poll, not {self.mode}")
        if not 0 <= self.base_id <= _LAST_BASE_ID:
            raise BatteryBusError("invalid_base_id")
        if self.voltage_scale not in (None, *VOLTAGE_SCALES):
            raise BatteryBusError("invalid_setting", detail="the voltage scale is 0.01 or 0.1")

    def inverts(self, address: str) -> bool:
        """Return whether the current of the device at this address is to be inverted."""
        return self.invert_current or address in self.invert_addresses

    @property
    def silent(self) -> bool:
        """Whether the adapter must stay fully silent, and not even acknowledge frames."""
        return self.mode == LISTEN and not (self.commands or self.acknowledge)
