"""Listing CAN interfaces and bringing one up, which Home Assistant OS has no other way to do."""

import asyncio
import errno
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Final

from ..errors import BatteryBusError
from .link import Silence

_ARPHRD_CAN: Final = 280
_IFF_UP: Final = 1
_RESTART_MS: Final = 100
_MARK: Final = "[batterybus "
_SLCAN_RATES: Final = (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000)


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


def _setting(link: Any, name: str) -> Any:
    return link.get(("linkinfo", "data", name)) or {}


def _has_mode(link: Any, mode: str) -> bool:
    return bool(_setting(link, "can_ctrlmode").get(mode) == "on")


def _is_slcan(link: Any) -> bool:
    """Since Linux 6.0 it passes for a controller, under any name. Its list of bit rates gives it away."""
    return tuple(_setting(link, "can_bitrate_const")) == _SLCAN_RATES


def _owners_alias(link: Any) -> str:
    return str(link.get("ifalias") or "").partition(_MARK)[0]


def _marked_alias(link: Any) -> str:
    """An alias outlives a crash. Ours names the settings, so it lapses when somebody changes them."""
    bitrate = _setting(link, "can_bittiming").get("bitrate")
    mode = "listen-only" if _has_mode(link, "listenonly") else "normal"
    return f"{_owners_alias(link)}{_MARK}{bitrate} {mode}]"


def _is_marked(link: Any) -> bool:
    return bool(link.get("ifalias") == _marked_alias(link))


def list_interfaces() -> list[str]:
    """The host's CAN interfaces. This blocks."""
    try:
        with _routes() as routes:
            return sorted(_can_links(routes))
    except (ImportError, OSError):
        return []


class Interface:
    """One CAN interface. If somebody else has brought it up it may be shared, and is left as it is."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.listen_only = self.truly_silent = self.one_shot = False
        self.configured = False
        """The bit rate and the mode were set here."""
        self._index = 0
        self._claim: socket.socket | None = None
        self._raising: asyncio.Future[None] | None = None

    async def ensure_up(self, bitrate: int, silence: Silence) -> None:
        self._raising = asyncio.get_running_loop().run_in_executor(None, self._ensure_up, bitrate, silence)
        await asyncio.shield(self._raising)

    async def flush(self) -> bool:
        """Empty the kernel's queue and the controller, if the interface is ours to restart."""
        return self.configured and await asyncio.get_running_loop().run_in_executor(None, self._restart)

    async def restore(self) -> None:
        """Put down what was configured here, so that the next use can choose its own mode."""
        with suppress(OSError, ImportError, BatteryBusError):
            if self._raising:
                await self._raising
        try:
            if self.configured:
                with suppress(OSError):
                    await asyncio.get_running_loop().run_in_executor(None, self._put_down)
        finally:
            if self._claim:
                self._claim.close()

    def _find(self, routes: Any) -> Any:
        if (link := _can_links(routes).get(self.name)) is None:
            raise BatteryBusError("no_such_device", target=self.name)
        return link

    def _ensure_up(self, bitrate: int, silence: Silence) -> None:
        with _routes() as routes:
            link = self._find(routes)
            self._index = link["index"]
            if not link["flags"] & _IFF_UP or self._take_back(routes, link):
                # vcan has no timing, and that of slcan is for slcand to set.
                has_timing = link.get(("linkinfo", "kind")) == "can" and not _is_slcan(link)
                self._bring_up(routes, bitrate, silence, has_timing=has_timing)
                link = self._find(routes)
        self.listen_only, self.one_shot = _has_mode(link, "listenonly"), _has_mode(link, "one_shot")
        # The slcan driver never learns whether the firmware obeyed.
        self.truly_silent = self.listen_only and not _is_slcan(link)

    def _hold(self) -> None:
        """Show other processes that we live: the kernel frees an abstract address when its holder dies."""
        if self._claim is None:
            with ExitStack() as unless_bound:
                claim = unless_bound.enter_context(socket.socket(socket.AF_UNIX))
                claim.bind(f"\0batterybus/{self._index}")
                unless_bound.pop_all()
            self._claim = claim

    def _take_back(self, routes: Any, link: Any) -> bool:
        """Put down an interface that a crash has left up."""
        if not _is_marked(link):
            return False
        try:
            self._hold()
            routes.link("set", index=self._index, state="down")
        except Exception:  # its holder lives, or we lack the permission
            return False
        return True

    def _bring_up(self, routes: Any, bitrate: int, silence: Silence, *, has_timing: bool) -> None:
        try:
            if has_timing:
                self._hold()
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
        silent = accepts(can_ctrlmode={"listenonly": "on" if wanted else "off"}) and wanted
        if silence is Silence.REQUIRED and not silent:
            raise BatteryBusError("cannot_connect", target=self.name, detail="it has no listen-only mode")
        accepts(can_restart_ms=_RESTART_MS)
        routes.link("set", index=self._index, ifalias=_marked_alias(self._find(routes)))
        self.configured = True

    def _still_ours(self, routes: Any) -> Any:
        link = _can_links(routes).get(self.name)
        return link if link and link["index"] == self._index and _is_marked(link) else None

    def _restart(self) -> bool:
        with _routes() as routes:
            if not self._still_ours(routes):
                return False
            routes.link("set", index=self._index, state="down")
            routes.link("set", index=self._index, state="up")
        return True

    def _put_down(self) -> None:
        with _routes() as routes:
            if link := self._still_ours(routes):
                routes.link("set", index=self._index, state="down")
                routes.link("set", index=self._index, ifalias=_owners_alias(link))
