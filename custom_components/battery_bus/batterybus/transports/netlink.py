"""Listing CAN interfaces and bringing one up, which Home Assistant OS has no other way to do."""

import asyncio
import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Final

from ..errors import BatteryBusError
from .link import Silence

_ARPHRD_CAN: Final = 280
_IFF_UP: Final = 1
_RESTART_MS: Final = 100


@contextmanager
def _routes() -> Iterator[Any]:
    """pyroute2's blocking client, with its errors as OSError. It runs a loop of its own, so use a thread."""
    from pyroute2 import IPRoute, NetlinkError  # slow to import, and Linux only

    try:
        with IPRoute() as routes:
            yield routes
    except NetlinkError as error:
        raise OSError(error.code, str(error)) from error


def _can_links(routes: Any) -> dict[str, Any]:
    return {link.get("ifname"): link for link in routes.link("dump") if link["ifi_type"] == _ARPHRD_CAN}


def list_interfaces() -> list[str]:
    """The host's CAN interfaces. This blocks."""
    try:
        with _routes() as routes:
            return sorted(_can_links(routes))
    except (ImportError, OSError):
        return []


class Interface:
    """One CAN interface. If it is up already it may be shared, and is left as it is."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.listen_only = False
        self.configured = False
        """The bit rate and the mode were set here."""
        self._index = 0
        self._raising: asyncio.Future[None] | None = None

    async def ensure_up(self, bitrate: int, silence: Silence) -> None:
        self._raising = asyncio.get_running_loop().run_in_executor(None, self._ensure_up, bitrate, silence)
        await asyncio.shield(self._raising)

    async def restore(self) -> None:
        """Put down what was configured here, so that the next use can choose its own mode."""
        with suppress(OSError, ImportError, BatteryBusError):
            if self._raising:
                await self._raising
        if self.configured:
            with suppress(OSError):
                await asyncio.get_running_loop().run_in_executor(None, self._put_down)

    def _ensure_up(self, bitrate: int, silence: Silence) -> None:
        with _routes() as routes:
            if (link := _can_links(routes).get(self.name)) is None:
                raise BatteryBusError("no_such_device", target=self.name)
            self._index = link["index"]
            if link["flags"] & _IFF_UP:
                mode = link.get(("linkinfo", "data", "can_ctrlmode")) or {}
                self.listen_only = mode.get("listenonly") == "on"
                return
            has_timing = link.get(("linkinfo", "kind")) == "can"  # vcan and slcan have none
            try:
                if has_timing:
                    self._configure(routes, bitrate, silence)
                routes.link("set", index=self._index, state="up")
            except Exception as error:
                if getattr(error, "code", None) != errno.EPERM:
                    raise
                mode = "off" if silence is Silence.NO else "on"
                timing = f" type can bitrate {bitrate} listen-only {mode}" if has_timing else ""
                command = f"sudo ip link set {self.name} up{timing}"
                raise BatteryBusError("interface_down", target=self.name, command=command) from error

    def _configure(self, routes: Any, bitrate: int, silence: Silence) -> None:
        def accepts(**setting: object) -> bool:
            """Drivers refuse what they lack, and the whole request with it, so each goes alone."""
            try:
                routes.link("set", index=self._index, kind="can", **setting)
            except Exception as error:
                if getattr(error, "code", None) != errno.EOPNOTSUPP:
                    raise
                return False
            return True

        if not accepts(can_bittiming={"bitrate": bitrate}):
            return
        wanted = silence is not Silence.NO
        self.listen_only = accepts(can_ctrlmode={"listenonly": "on" if wanted else "off"}) and wanted
        if silence is Silence.REQUIRED and not self.listen_only:
            raise BatteryBusError("cannot_connect", target=self.name, detail="it has no listen-only mode")
        accepts(can_restart_ms=_RESTART_MS)
        self.configured = True

    def _put_down(self) -> None:
        with _routes() as routes:
            routes.link("set", index=self._index, state="down")
