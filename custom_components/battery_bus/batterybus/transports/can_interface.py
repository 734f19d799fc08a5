"""Configures a SocketCAN interface and brings it up, which Home Assistant OS has no other way to do.

An interface that somebody else has brought up may be shared, so it is never changed. Two signs tell such an
interface from one that this library left up when it crashed:

- The tag is a text that we add to the interface's alias, such as `[batterybus 500000 normal]`. It outlives a
  crash. It names our settings, so it stops matching when somebody changes them.
- The lock is an abstract Unix socket address that we hold while we use the interface. The kernel frees it
  when the process dies.
"""

import asyncio
import errno
import logging
import socket
from contextlib import suppress
from typing import Any, Final

from ..errors import BatteryBusError
from . import netlink
from .link import Silence
from .netlink import InterfaceState

_LOGGER: Final = logging.getLogger(__name__)

_TAG_START: Final = "[batterybus "
_RESTART_DELAY_MS: Final = 100  # how soon the kernel restarts a controller that has gone bus-off


def _alias_without_tag(state: InterfaceState) -> str:
    """Return the alias that the interface's owner has given it."""
    return state.alias.partition(_TAG_START)[0]


def _alias_with_tag(state: InterfaceState) -> str:
    """Return the owner's alias, followed by the tag for the interface's present settings."""
    mode = "listen-only" if state.is_listen_only else "normal"
    return f"{_alias_without_tag(state)}{_TAG_START}{state.bitrate} {mode}]"


def _has_matching_tag(state: InterfaceState) -> bool:
    """Return whether this library configured the interface, and nobody has changed its settings since."""
    return state.alias == _alias_with_tag(state)


def _errno_of(error: Exception) -> int | None:
    """Return the error number of a pyroute2 `NetlinkError`, or None for any other exception."""
    return getattr(error, "code", None)


class CanInterface:
    """Brings one CAN interface up if it is down, and afterwards takes it down if it was configured here.

    The interface is "ours" if this object has configured it, and its tag still matches its settings.
    `silence` says whether listen-only mode is unwanted, preferred or required. `client` is pyroute2's
    netlink client. The private methods block, so the public ones run them in the executor.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.is_listen_only = False
        """Whether the kernel reports listen-only mode."""
        self.truly_silent = False
        """Whether the adapter can be trusted to obey that mode."""
        self.is_one_shot = False
        """Whether the controller drops a frame that is not acknowledged, instead of repeating it."""
        self.is_configured_by_us = False
        """Whether this object has set the bit rate and the mode."""
        self._index = 0
        """The kernel's number for the interface, or 0 until `ensure_up` has read it."""
        self._lock: socket.socket | None = None
        """The socket that holds the lock, or None until we have taken it."""
        self._bringing_up: asyncio.Future[None] | None = None
        """The executor job of `ensure_up`, which `restore` has to wait for. None before the first call."""

    async def ensure_up(self, bitrate: int, silence: Silence) -> None:
        """Configure the interface and bring it up, unless it is up already. Then read its mode."""
        loop = asyncio.get_running_loop()
        self._bringing_up = loop.run_in_executor(None, self._ensure_up, bitrate, silence)
        await asyncio.shield(self._bringing_up)  # after a cancellation, `restore` still has to wait for it

    async def discard_unsent_frames(self) -> bool:
        """Restart the interface, which empties the kernel's queue and the controller.

        Returns False, and does nothing, if the interface is not ours to restart.
        """
        if not self.is_configured_by_us:
            return False
        return await asyncio.get_running_loop().run_in_executor(None, self._restart)

    async def restore(self) -> None:
        """Take the interface down if it was configured here, so that its next user can choose the mode."""
        if self._bringing_up:  # its thread goes on even if `ensure_up` was cancelled
            with suppress(OSError, ImportError, BatteryBusError):
                await self._bringing_up
        try:
            if self.is_configured_by_us:
                await asyncio.get_running_loop().run_in_executor(None, self._take_down)
        except OSError as error:
            _LOGGER.debug("Could not take %s down: %s", self.name, error)
        finally:
            if self._lock:
                self._lock.close()

    def _read_state(self, client: Any) -> InterfaceState:
        """Return the interface's present state, or raise `no_such_device`."""
        state = netlink.read_interfaces(client).get(self.name)
        if state is None:
            raise BatteryBusError("no_such_device", target=self.name)
        return state

    def _ensure_up(self, bitrate: int, silence: Silence) -> None:
        """Bring the interface up if it is down or a crash of ours has left it up, and record its mode."""
        with netlink.open_client() as client:
            state = self._read_state(client)
            self._index = state.index
            is_down = not state.is_up or self._take_down_if_abandoned(client, state)
            if is_down:
                self._bring_up(client, bitrate, silence, is_configurable=state.is_configurable)
                state = self._read_state(client)
        _LOGGER.debug(
            "%s %s (bit rate: %s, listen-only: %s)",
            self.name,
            "has been brought up" if is_down else "was up already, and is left as it is",
            state.bitrate,
            state.is_listen_only,
        )
        self.is_listen_only = state.is_listen_only
        self.is_one_shot = state.is_one_shot
        # The slcan driver never learns whether the adapter's firmware has obeyed.
        self.truly_silent = state.is_listen_only and not state.is_slcan

    def _acquire_lock(self) -> None:
        """Show other processes that the interface is in use. Raises `OSError` if another has the lock."""
        if self._lock is not None:
            return
        lock = socket.socket(socket.AF_UNIX)
        try:
            lock.bind(f"\0batterybus/{self._index}")  # the leading zero byte makes the address abstract
        except BaseException:
            lock.close()
            raise
        self._lock = lock

    def _take_down_if_abandoned(self, client: Any, state: InterfaceState) -> bool:
        """Take the interface down if a crashed process of ours has left it up. Return True if so."""
        if not _has_matching_tag(state):
            return False
        try:
            self._acquire_lock()
            client.link("set", index=self._index, state="down")
        except Exception as error:  # the process that holds the lock is alive, or we lack the permission
            _LOGGER.debug("%s has our tag, but cannot be taken over: %s", self.name, error)
            return False
        _LOGGER.debug("%s was left up by a crash, and has been taken down", self.name)
        return True

    def _bring_up(self, client: Any, bitrate: int, silence: Silence, *, is_configurable: bool) -> None:
        """Bring the interface up, after setting its bit rate and mode if it `is_configurable` (vcan is not).

        Without the permission for that, this raises `interface_down` with a command for the user to run.
        """
        try:
            if is_configurable:
                self._acquire_lock()
                self._configure(client, bitrate, silence)
            client.link("set", index=self._index, state="up")
        except Exception as error:
            if _errno_of(error) != errno.EPERM:
                raise
            command = f"sudo ip link set {self.name} up"
            if is_configurable:
                listen_only = "off" if silence is Silence.NO else "on"
                command += f" type can bitrate {bitrate} listen-only {listen_only}"
            raise BatteryBusError("interface_down", target=self.name, command=command) from error

    def _configure(self, client: Any, bitrate: int, silence: Silence) -> None:
        """Set the bit rate, the mode and the restart after bus-off, and add the tag.

        If the driver does not support setting the bit rate, nothing is changed.
        """
        if not self._set_if_supported(client, can_bittiming={"bitrate": bitrate}):
            return
        listen_only = "off" if silence is Silence.NO else "on"
        has_listen_only_mode = self._set_if_supported(client, can_ctrlmode={"listenonly": listen_only})
        if silence is Silence.REQUIRED and not has_listen_only_mode:
            raise BatteryBusError("cannot_connect", target=self.name, detail="it has no listen-only mode")
        self._set_if_supported(client, can_restart_ms=_RESTART_DELAY_MS)
        client.link("set", index=self._index, ifalias=_alias_with_tag(self._read_state(client)))
        self.is_configured_by_us = True

    def _set_if_supported(self, client: Any, **setting: object) -> bool:
        """Apply one CAN setting, and return False if the driver does not support it.

        A driver refuses a whole request if it lacks one setting in it, so each setting is sent alone.
        """
        try:
            client.link("set", index=self._index, kind="can", **setting)
        except Exception as error:
            if _errno_of(error) != errno.EOPNOTSUPP:
                raise
            _LOGGER.debug("The driver of %s does not support %s", self.name, setting)
            return False
        _LOGGER.debug("Set %s on %s", setting, self.name)
        return True

    def _read_state_if_ours(self, client: Any) -> InterfaceState | None:
        """Return the interface's state, or None if it has been removed, replaced or reconfigured."""
        state = netlink.read_interfaces(client).get(self.name)
        if state and state.index == self._index and _has_matching_tag(state):
            return state
        return None

    def _restart(self) -> bool:
        """Take the interface down and up again. Return False, and do nothing, if it is no longer ours."""
        with netlink.open_client() as client:
            if self._read_state_if_ours(client) is None:
                return False
            client.link("set", index=self._index, state="down")
            client.link("set", index=self._index, state="up")
        return True

    def _take_down(self) -> None:
        """Take the interface down and remove the tag, if the interface is still ours."""
        with netlink.open_client() as client:
            state = self._read_state_if_ours(client)
            if state is None:
                _LOGGER.debug("%s has been removed or reconfigured, and is left as it is", self.name)
                return
            client.link("set", index=self._index, state="down")
            client.link("set", index=self._index, ifalias=_alias_without_tag(state))
        _LOGGER.debug("%s has been taken down again", self.name)
