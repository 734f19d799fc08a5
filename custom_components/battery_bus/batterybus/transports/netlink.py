"""Reads the state of the host's CAN interfaces over netlink, with pyroute2."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Final

_ARPHRD_CAN: Final = 280  # the hardware type of a CAN interface
_IFF_UP: Final = 1
_SLCAN_BITRATES: Final = (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000)


class InterfaceState:
    """The settings of one CAN interface, as the kernel reported them at one moment."""

    def __init__(self, message: Any) -> None:
        self._message = message

    @property
    def index(self) -> int:
        """The kernel's number for the interface. An adapter gets a new one when it is plugged in again."""
        return int(self._message["index"])

    @property
    def is_up(self) -> bool:
        return bool(self._message["flags"] & _IFF_UP)

    @property
    def alias(self) -> str:
        """The free text that is attached to the interface, or an empty string."""
        return str(self._message.get("ifalias") or "")

    @property
    def bitrate(self) -> int | None:
        """The bit rate, or None if none is set."""
        bitrate: int | None = self._can_setting("can_bittiming").get("bitrate")
        return bitrate

    @property
    def is_listen_only(self) -> bool:
        """Whether the controller is set neither to send nor to acknowledge frames."""
        return self._has_mode("listenonly")

    @property
    def is_one_shot(self) -> bool:
        """Whether the controller drops a frame that is not acknowledged, instead of repeating it."""
        return self._has_mode("one_shot")

    @property
    def is_slcan(self) -> bool:
        """Whether the interface is a serial adapter behind slcand.

        Since Linux 6.0 such an interface looks like a real controller, and it can have any name. Only its
        list of supported bit rates identifies it.
        """
        return tuple(self._can_setting("can_bitrate_const")) == _SLCAN_BITRATES

    @property
    def is_configurable(self) -> bool:
        """Whether the bit rate is set over netlink. vcan has no bit rate, and slcand sets that of slcan."""
        return self._message.get(("linkinfo", "kind")) == "can" and not self.is_slcan

    def _can_setting(self, name: str) -> Any:
        """Return one of the attributes that are specific to CAN, or an empty dict if it is missing."""
        return self._message.get(("linkinfo", "data", name)) or {}

    def _has_mode(self, mode: str) -> bool:
        """Return whether one of the controller's modes, given by pyroute2's name for it, is on."""
        return bool(self._can_setting("can_ctrlmode").get(mode) == "on")


@contextmanager
def open_client() -> Iterator[Any]:
    """Open pyroute2's blocking client. A netlink error that leaves the block becomes an `OSError`.

    The client runs an event loop of its own, so it has to be used in an executor thread.
    """
    from pyroute2 import IPRoute, NetlinkError  # slow to import, and Linux only

    try:
        with IPRoute() as client:
            yield client
    except NetlinkError as error:
        raise OSError(error.code, str(error)) from error


def read_interfaces(client: Any) -> dict[str, InterfaceState]:
    """Return the state of each CAN interface, by name. `client` comes from `open_client`."""
    return {
        message.get("ifname"): InterfaceState(message)
        for message in client.link("dump")
        if message["ifi_type"] == _ARPHRD_CAN
    }


def list_interfaces() -> list[str]:
    """Return the names of the host's CAN interfaces, or none if netlink is not available. This blocks."""
    try:
        with open_client() as client:
            return sorted(read_interfaces(client))
    except (ImportError, OSError):
        return []
