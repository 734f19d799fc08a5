"""A transport joined to a CAN protocol."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count, repeat
from typing import IO, Any, Final

from ...errors import BatteryBusError
from ...frames import ERROR, Frame, format_frame
from ...settings import POLL, Settings
from ...tables.protocol import CanProtocol, Heartbeat
from ...transports import gateways, make_link
from ...transports.link import Connection, Link, Silence
from ..gate import QUIET_TIME, Gate
from ..monitor import Monitor
from .decoder import Decoder
from .diagnosis import why_no_battery
from .diagnostics import capture_lines
from .echoes import Echoes

_REPLY_TIME: Final = 2.0
_LIVE_TIME: Final = 5.0
_RECENT_FRAMES: Final = 1000


class CanMonitor(Monitor):
    """Reads the batteries on a CAN bus."""

    gate: Gate[Frame]

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self.decoder = Decoder(settings)
        super().__init__(connection.target, self.decoder.batteries, Gate(commands=False, heartbeats=False))
        self.connection = connection
        self.silence = Silence.PREFERRED
        self.link: Link | None = None
        self.heard_host = False
        self.least_lull = 0.0
        self.on_frames: list[Callable[[list[Frame]], None]] = []
        self._is_outdated = False
        self._host_ids: frozenset[int] = frozenset()
        self._echoes = Echoes()
        self._replies: dict[int, asyncio.Future[bytes]] = {}
        self._recent: deque[tuple[float, Frame]] = deque(maxlen=_RECENT_FRAMES)
        self.apply(settings)

    def apply(self, settings: Settings) -> None:
        self.decoder.apply(settings, self._time())
        self.decisions, protocol = self.decoder.survey.decisions, self.decoder.protocol
        host_ids = protocol.host_ids if protocol else self.decoder.choice.inverter_ids
        if host_ids != self._host_ids:  # a host with these has not been listened for
            self._host_ids, self.gate.heartbeats = host_ids, False
        polled, silence = self.gate.heartbeats, self.silence
        self._feeds_watchdog = settings.feed_watchdog and settings.commands
        polls = settings.mode == POLL and (self._feeds_watchdog or not (protocol and protocol.has_watchdog))
        self.gate.allow(commands=settings.commands, heartbeats=polls, now=self._time())
        self.silence = Silence.PREFERRED if settings.silent else Silence.NO
        self._watched_ids = {*self._host_ids, *self._replies}
        if self.link and (self.silence is not silence or (self.gate.heartbeats and not polled)):
            self._is_outdated = True
            self.link.end()

    @property
    def protocol(self) -> CanProtocol | None:
        return self.decoder.protocol

    @property
    def better_protocol(self) -> CanProtocol | None:
        return self.decoder.better_protocol

    def forget(self, address: str) -> None:
        self.decoder.forget(address)

    def _review(self, now: float) -> None:
        self.decoder.review(now)
        if self.link:
            self.link.lull = self._lull()

    @property
    def _heard_only_silence(self) -> bool:
        return bool(self.link and self.link.gave_up)

    def _lull(self) -> float:
        """Until a link has brought a frame, the battery may be slower than is known."""
        rhythm = self.batteries.rhythm
        is_untried = not (self.linked or self.error or self.gate.heartbeats)
        return max(rhythm.silence if is_untried else rhythm.lull, self.least_lull)

    async def connect_once(self) -> None:
        if self.connection.gateway == gateways.AUTO:
            self.connection = await gateways.identify(self.connection)
        self.link = link = make_link(self.connection, self.silence, self._receive)
        link.lull = self._lull()
        frames_before, self._is_outdated = self.decoder.frames, False
        try:
            await link.open()
            self.attempted.set()
            # After a moment's loss of the link, a battery cannot wait for another quiet check.
            if not (resumed := self.gate.is_beating(self._time())):
                self._echoes = Echoes()
            self.gate.open(link.send, self._time(), checked=resumed)
            async with asyncio.TaskGroup() as tasks:
                beating = tasks.create_task(self._beat(link, resumed))
                error = await link.wait_lost()
                beating.cancel()
            # A silent link is opened anew at once, as a pause would cost heartbeats and slow rounds.
            if not (link.gave_up or self._is_outdated):
                raise error
            # The battery may be merely slow. The link is lost only if it brings nothing next time either.
            if not (self._is_outdated or (self.linked and self.decoder.frames > frames_before)):
                self._went_down(error)
        finally:
            self.gate.close()
            await link.close()

    def _receive(self, frames: list[Frame]) -> None:
        now = self._time()
        if not self.linked and any(not can_id & ERROR for can_id, _ in frames):
            self._came_up()
        self._recent.extend(zip(repeat(now), frames))
        for frame in frames:
            if frame[0] in self._watched_ids:
                self._watch(frame, now)
        with self.error_guard:
            self.decoder.feed(frames, now)
        for listener in self.on_frames:
            listener(frames)

    def _watch(self, frame: Frame, now: float) -> None:
        can_id, data = frame
        if can_id not in self._host_ids:
            if (reply := self._replies.get(can_id)) and not reply.done():
                reply.set_result(data)
        elif not self._echoes.is_echo(frame, now):
            self.heard_host = True
            self._hear_other_host()

    def _heartbeats(self) -> Sequence[Heartbeat]:
        if protocol := self.protocol:
            if protocol.has_watchdog and not self._feeds_watchdog:
                return ()
            return [beat for beat in protocol.heartbeats if self.decoder.choice.applies(beat.when)]
        # Only a battery that waits to be asked is worth asking before it is known.
        asks = (
            beat for p in self.decoder.choice.protocols.values() if p.waits_for_query for beat in p.heartbeats
        )
        return list(dict.fromkeys(asks))

    async def _beat(self, link: Link, resumed: bool) -> None:
        await self._sleep_until(self._time() + (0 if resumed else QUIET_TIME))
        due = link.deaf_until + QUIET_TIME
        for second in count():
            while (until := max(due, self._echoes.hold_until)) >= self._time():
                await self._sleep_until(until)
            if not self.gate.heartbeats:
                return
            due = self._time() + 1
            if beats := self._heartbeats():
                self._echoes.begin_round(self._time())
            for beat in beats:
                if second % beat.every == 0:
                    self._echoes.expect(beat.frame)
                    if not await self.gate.beat(beat.frame, self._time()):
                        self._echoes.withdraw(beat.frame)

    async def _sleep_until(self, when: float) -> None:
        # The loop may wake a timer a moment early, and the gate goes by the clock.
        await asyncio.sleep(when - self._time() + 0.001)

    async def command(self, address: str, key: str) -> None:
        # With nobody there to acknowledge it, an adapter would hold the frame until the cable is back.
        since = self._time() - _LIVE_TIME
        bus_is_live = self.linked and any(
            at >= since and not can_id & ERROR for at, (can_id, _) in self._recent
        )
        if not (bus_is_live and address in self.batteries and self.batteries[address].available):
            raise BatteryBusError("not_connected")
        if (command := self.decoder.choice.commands(address).get(key)) is None:
            raise BatteryBusError("unknown_command", command=key)
        if command.reply is None:
            await self.gate.command(command.frame)
            return
        reply_id, acceptance = command.reply
        reply = self._replies[reply_id] = asyncio.get_running_loop().create_future()
        self._watched_ids.add(reply_id)
        await self.gate.command(command.frame)
        try:
            data = await asyncio.wait_for(reply, _REPLY_TIME)
        except TimeoutError:
            raise BatteryBusError("no_reply") from None
        if not data.startswith(acceptance):
            raise BatteryBusError("command_refused")

    def why_no_battery(self) -> BatteryBusError:
        if self.error and not self.linked:
            return self.error
        return why_no_battery(self.decoder, polled=self.gate.sent + self.gate.dropped > 0)

    @contextmanager
    def recording(self, file: IO[str]) -> Iterator[None]:
        def write(frames: list[Frame]) -> None:
            file.writelines(f"({time.time():.6f}) can0 {format_frame(frame)}\n" for frame in frames)
            file.flush()

        self.on_frames.append(write)
        try:
            yield
        finally:
            self.on_frames.remove(write)

    def diagnostics(self) -> dict[str, Any]:
        return {
            "frames_received": self.decoder.frames,
            "error_frames": self.decoder.survey.error_frames,
            "truly_silent": bool(self.link and self.link.truly_silent),
            "other_host": self.heard_host,
            "traits": sorted(map(str, self.decoder.choice.traits)),
            "unknown_ids": self.decoder.unknown_ids,
            "frames": capture_lines(self.decoder, self._recent),
        }
