"""The monitor of a CAN bus, which joins a link to the decoder and to the send gate.

A link is one open connection to the adapter. The gate is the only code that may send. A host is the device
that a battery talks to, usually the inverter, and polling is sending its heartbeats in its place. Polling
starts with the quiet check, a few seconds in which we only listen for another host.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import repeat
from typing import IO, Any, Final

from ...errors import BatteryBusError
from ...frames import ERROR, Frame, format_frame, format_id
from ...settings import POLL, Settings
from ...tables.protocol import CanProtocol
from ...transports import gateways, make_link
from ...transports.link import Connection, Link, Silence
from ..gate import Gate
from ..monitor import Monitor
from .decoder import Decoder
from .diagnosis import why_no_battery
from .diagnostics import capture_lines
from .gateway_format import identify_gateway
from .heartbeats import HeartbeatSender

_LOGGER: Final = logging.getLogger(__name__)

_REPLY_TIMEOUT: Final = 2.0  # seconds in which a battery must confirm a command
_MAX_QUIET_BEFORE_COMMAND: Final = 5.0  # seconds without a frame, after which no command is sent
_RECENT_FRAMES: Final = 1000  # the number of frames kept for the diagnostics download


class CanMonitor(Monitor):
    """Reads the batteries on a CAN bus, and sends the heartbeats and commands that the settings allow.

    Each call of `connect_once` opens a new link. The decoder, with the batteries in it, outlasts the links.
    """

    gate: Gate[Frame]

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self.decoder = Decoder(settings)
        super().__init__(connection.target, self.decoder.batteries, Gate(commands=False, heartbeats=False))
        self.connection = connection
        self.silence = Silence.PREFERRED
        """Whether the next link should keep its adapter from acknowledging frames."""
        self.link: Link | None = None
        """The latest link, which may be closed."""
        self.heard_host = False
        """Whether another host, such as an inverter, has ever been heard."""
        self.min_idle_timeout = 0.0
        """The least number of seconds without a frame after which a link may give up."""
        self.on_frames: list[Callable[[list[Frame]], None]] = []
        """Listeners that get each batch of received frames."""
        self._heartbeat_sender = HeartbeatSender(self.gate, self.decoder, self.log_name)
        self._settings_need_new_link = False
        """Whether we have ended the link on purpose, to reopen it with new settings."""
        self._host_ids: frozenset[int] = frozenset()
        """The IDs that another host would send."""
        self._command_replies: dict[int, asyncio.Future[bytes]] = {}
        """The data of the reply to the latest command, by the reply's ID."""
        self._host_and_reply_ids: set[int] = set()
        """The host's IDs and the replies' IDs in one set, so that each frame needs only one look-up."""
        self._recent_frames: deque[tuple[float, Frame]] = deque(maxlen=_RECENT_FRAMES)
        """The latest frames, each with the time of its arrival."""
        self.apply(settings)

    def apply(self, settings: Settings) -> None:
        """Switch to other settings.

        The link is reopened only to start polling, or to change whether the adapter acknowledges frames.
        """
        self.decoder.apply(settings, self._time())
        self.decisions = self.decoder.survey.decisions
        self._update_host_ids()

        was_polling = self.gate.heartbeats
        self._update_gate(settings)
        starts_polling = self.gate.heartbeats and not was_polling

        silence_before = self.silence
        self.silence = Silence.PREFERRED if settings.silent else Silence.NO
        if self.link and (starts_polling or self.silence is not silence_before):
            self._settings_need_new_link = True
            self.link.end()

    def _update_host_ids(self) -> None:
        """Listen for the host of the protocol in use, or for any inverter while the protocol is unknown."""
        protocol = self.decoder.protocol
        host_ids = protocol.host_ids if protocol else self.decoder.choice.inverter_ids
        if host_ids != self._host_ids:
            self._host_ids = host_ids
            # We have not listened for a host with these IDs. Switching off forces a new quiet check.
            self.gate.heartbeats = False
        self._host_and_reply_ids = {*self._host_ids, *self._command_replies}

    def _update_gate(self, settings: Settings) -> None:
        """Allow what the settings allow. A heartbeat that feeds a watchdog needs an opt-in of its own."""
        feeds_watchdog = settings.feed_watchdog and settings.commands
        self._heartbeat_sender.feeds_watchdog = feeds_watchdog
        protocol = self.decoder.protocol
        needs_opt_in = protocol is not None and protocol.has_watchdog
        polls = settings.mode == POLL and (feeds_watchdog or not needs_opt_in)
        self.gate.allow(commands=settings.commands, heartbeats=polls, now=self._time())

    @property
    def protocol(self) -> CanProtocol | None:
        """The protocol in use, or None while `auto` has not recognised one."""
        return self.decoder.protocol

    @property
    def better_protocol(self) -> CanProtocol | None:
        """The protocol to switch to, if the traffic does not fit the one in use."""
        return self.decoder.better_protocol

    @property
    def has_polled(self) -> bool:
        """Whether we have sent anything, or have tried to send a heartbeat."""
        return self.gate.sent + self.gate.dropped > 0

    def forget(self, address: str) -> None:
        """Remove a battery, together with the frames that would bring it back."""
        self.decoder.forget(address)

    def _review(self, now: float) -> None:
        """Once a second, let the decoder review the traffic, and update how long the link may be idle."""
        self.decoder.review(now)
        if self.link:
            self.link.idle_timeout = self._idle_timeout()

    @property
    def _heard_only_silence(self) -> bool:
        """Whether the latest link ended only because no frames came."""
        return bool(self.link and self.link.timed_out)

    def _idle_timeout(self) -> float:
        """Return the seconds without a frame after which the link should give up and be reopened.

        `rhythm` has two limits in seconds: `idle_timeout`, and the longer `silence`. Both grow with the
        battery's sending period, and have a minimum that applies until the period is measured. The first link
        may be to a slow battery, so it waits the longer time for its first frame, unless we poll.
        """
        rhythm = self.batteries.rhythm
        # The first data sets `linked`, and a failure sets `error`. With neither, nothing has happened yet.
        is_first_attempt = not self.linked and not self.error
        awaits_first_frame = is_first_attempt and not self.gate.heartbeats
        timeout = rhythm.silence if awaits_first_frame else rhythm.idle_timeout
        return max(timeout, self.min_idle_timeout)

    async def connect_once(self) -> None:
        """Open one link, read from it until it ends, and close it.

        Raises BatteryBusError if the link cannot be opened or breaks, and `run` then pauses before it tries
        again. Returns if the link should be reopened at once: the settings have changed, or no frames came.
        """
        if self.connection.gateway == gateways.AUTO:
            self.connection = await identify_gateway(self.connection)
        link = make_link(self.connection, self.silence, self._receive)
        self.link = link
        link.idle_timeout = self._idle_timeout()
        self._settings_need_new_link = False
        frames_before = self.decoder.frames
        try:
            await link.open()
            self.attempted.set()
            cause = await self._send_heartbeats_until_lost(link)
            if self._settings_need_new_link:
                _LOGGER.debug("Reopening %s to apply new settings", self.log_name)
            elif link.timed_out:
                self._handle_idle_link(cause, brought_frames=self.decoder.frames > frames_before)
            else:
                raise cause
        finally:
            self.gate.close()
            await link.close()

    async def _send_heartbeats_until_lost(self, link: Link) -> BatteryBusError:
        """Open the gate on the link, and send any heartbeats until the link ends. Return why it ended."""
        # A battery that had our heartbeat a moment ago cannot wait for another quiet check.
        is_resuming = self.gate.has_recent_heartbeat(self._time())
        if not is_resuming:
            self._heartbeat_sender.reset_echo_detection()
        self.gate.open(link.send, self._time(), checked=is_resuming)
        async with asyncio.TaskGroup() as tasks:
            sending = tasks.create_task(self._heartbeat_sender.run(link, is_resuming=is_resuming))
            cause = await link.wait_lost()
            sending.cancel()
        return cause

    def _handle_idle_link(self, cause: BatteryBusError, *, brought_frames: bool) -> None:
        """Report an outage for a link that gave up waiting for frames, unless it `brought_frames` earlier.

        In that case the battery may only be slow, so the outage begins when the next link brings nothing
        either. Nothing is raised, because an error is followed by a pause before the next link opens. We
        would send no heartbeats in that pause, and could miss a slow battery's frames.
        """
        if self.linked and brought_frames:
            _LOGGER.debug("Reopening %s, because its frames have stopped", self.log_name)
        else:
            self._went_down(cause)

    def _receive(self, frames: list[Frame]) -> None:
        """Process frames from the link: look for another host and for replies, decode, and notify."""
        now = self._time()
        if not self.linked and any(not can_id & ERROR for can_id, _ in frames):
            self._came_up()
        self._recent_frames.extend(zip(repeat(now), frames))
        for frame in frames:
            if frame[0] in self._host_and_reply_ids:
                self._receive_host_frame_or_reply(frame, now)
        with self.error_guard:
            self.decoder.feed(frames, now)
        for listener in self.on_frames:
            listener(frames)

    def _receive_host_frame_or_reply(self, frame: Frame, now: float) -> None:
        """Pass a reply to the command that awaits it, or report a host's frame unless it is our own echo."""
        can_id, data = frame
        if can_id not in self._host_ids:
            reply = self._command_replies.get(can_id)
            if reply and not reply.done():
                reply.set_result(data)
            return
        if self._heartbeat_sender.echoes.is_echo(frame, now):
            return
        if self.gate.heartbeats or not self.heard_host:  # only a change is logged
            _LOGGER.debug("Heard another host on %s, with ID %s", self.log_name, format_id(can_id))
        self.heard_host = True
        self._record_other_host()

    async def command(self, address: str, key: str) -> None:
        """Send a documented command once, and wait for its confirmation if the protocol has one.

        Raises BatteryBusError if the command cannot be sent, is refused or is not confirmed.
        """
        battery = self.batteries.get(address)
        if not (self._bus_is_live() and battery and battery.available):
            raise BatteryBusError("not_connected")
        command = self.decoder.choice.commands(address).get(key)
        if command is None:
            raise BatteryBusError("unknown_command", command=key)
        _LOGGER.debug("The command %s is requested for address %s of %s", key, address, self.log_name)
        if command.reply is None:
            await self.gate.command(command.frame)
        else:
            await self._send_and_await_confirmation(command.frame, command.reply)

    def _bus_is_live(self) -> bool:
        """Return whether a valid frame came recently, so that some node is there to acknowledge ours.

        Without an acknowledgement, the adapter would keep a command and send it when the cable is back.
        """
        since = self._time() - _MAX_QUIET_BEFORE_COMMAND
        # An error frame is the adapter's own report, and no sign of another node.
        return self.linked and any(
            received_at >= since and not can_id & ERROR for received_at, (can_id, _) in self._recent_frames
        )

    async def _send_and_await_confirmation(self, frame: Frame, confirmation: Frame) -> None:
        """Send a command. Raise unless a reply has the ID of `confirmation`, and starts with its data."""
        reply_id, expected_start = confirmation
        reply: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._command_replies[reply_id] = reply
        self._host_and_reply_ids.add(reply_id)
        await self.gate.command(frame)
        try:
            data = await asyncio.wait_for(reply, _REPLY_TIMEOUT)
        except TimeoutError:
            _LOGGER.debug("No reply with ID %s came within %.0f s", format_id(reply_id), _REPLY_TIMEOUT)
            raise BatteryBusError("no_reply") from None
        if not data.startswith(expected_start):
            _LOGGER.debug("The reply with ID %s does not confirm the command", format_id(reply_id))
            raise BatteryBusError("command_refused")

    def why_no_battery(self) -> BatteryBusError:
        """Return the link's error while it is down, or else a diagnosis of the traffic."""
        if self.error and not self.linked:
            return self.error
        return why_no_battery(self.decoder, polled=self.has_polled)

    @contextmanager
    def recording(self, file: IO[str]) -> Iterator[None]:
        """Write each received frame to the file as a line of a candump log, while the context lasts."""

        def write(frames: list[Frame]) -> None:
            file.writelines(f"({time.time():.6f}) can0 {format_frame(frame)}\n" for frame in frames)
            file.flush()

        self.on_frames.append(write)
        try:
            yield
        finally:
            self.on_frames.remove(write)

    def diagnostics(self) -> dict[str, Any]:
        """Return counts, traits and the recent frames for a bug report, without serial numbers."""
        return {
            "frames_received": self.decoder.frames,
            "error_frames": self.decoder.survey.error_frames,
            "truly_silent": bool(self.link and self.link.truly_silent),
            "other_host": self.heard_host,
            "traits": sorted(map(str, self.decoder.choice.traits)),
            "unknown_ids": self.decoder.unknown_ids,
            "frames": capture_lines(self.decoder, self._recent_frames),
        }
