"""The heartbeats and queries that we send on CAN in poll mode, in place of an inverter.

A round is the heartbeats that are sent together. The first round follows the quiet check, a few seconds in
which we only listen for an inverter. An echo is a copy of our own frame that the adapter sends back.
"""

import asyncio
import logging
from collections.abc import Sequence
from itertools import count
from typing import Final

from ...frames import Frame, format_id
from ...tables.protocol import Heartbeat
from ...transports.link import Link
from ..gate import QUIET_TIME, Gate
from .decoder import Decoder
from .echoes import EchoDetector

_LOGGER: Final = logging.getLogger(__name__)

_ROUND_INTERVAL: Final = 1  # seconds
# Seconds added to each sleep. The loop may wake a timer a moment early, and the gate goes by the clock.
_TIMER_MARGIN: Final = 0.001


class HeartbeatSender:
    """Offers the protocol's heartbeats to the gate once a second. The gate decides whether they are sent."""

    def __init__(self, gate: Gate[Frame], decoder: Decoder, log_name: str) -> None:
        self.echoes = EchoDetector()
        self.feeds_watchdog = False
        """Whether the owner has opted in to heartbeats that feed a watchdog."""
        self._gate = gate
        self._decoder = decoder
        self._log_name = log_name
        self._time = asyncio.get_running_loop().time

    def reset_echo_detection(self) -> None:
        """Forget whether the link echoes, and which echoes are awaited."""
        self.echoes = EchoDetector()

    async def run(self, link: Link, *, is_resuming: bool) -> None:
        """Wait out the quiet check, and then send until heartbeats are switched off or the task is cancelled.

        `is_resuming` skips the quiet check, after a link that was lost only for a moment.
        """
        quiet_time = 0 if is_resuming else QUIET_TIME
        await self._sleep_until(self._time() + quiet_time)
        # An adapter that has restarted meanwhile was not listening, so its quiet check ends later.
        next_round_at = link.listening_since + QUIET_TIME
        has_started = False
        try:
            for round_number in count():
                await self._wait_for_round(next_round_at)
                if not self._gate.heartbeats:
                    return
                next_round_at = self._time() + _ROUND_INTERVAL
                heartbeats = self._current_heartbeats()
                if not heartbeats:
                    continue
                if not has_started:
                    has_started = True
                    self._log_start(heartbeats)
                await self._send_round(heartbeats, round_number)
        finally:
            if has_started:
                self._log_stop()

    async def _wait_for_round(self, due_at: float) -> None:
        """Sleep until `due_at`, and for longer if echo detection asks for a pause.

        It may ask while we sleep, so the time is checked again after each sleep.
        """
        while True:
            wake_at = max(due_at, self.echoes.pause_until)
            if wake_at < self._time():
                return
            await self._sleep_until(wake_at)

    async def _sleep_until(self, when: float) -> None:
        await asyncio.sleep(when - self._time() + _TIMER_MARGIN)

    def _current_heartbeats(self) -> Sequence[Heartbeat]:
        """Return the heartbeats of the current dialect, or the queries that may find an unknown battery."""
        choice = self._decoder.choice
        protocol = choice.protocol
        if protocol is None:
            # Only a battery that waits to be asked is worth asking before its protocol is known.
            queries: list[Heartbeat] = []
            for candidate in choice.protocols.values():
                if candidate.waits_for_query:
                    queries.extend(candidate.heartbeats)
            return list(dict.fromkeys(queries))  # without duplicates
        # Such a watchdog can open the contactors when its heartbeat stops, so the owner must opt in.
        if protocol.has_watchdog and not self.feeds_watchdog:
            return ()
        return [heartbeat for heartbeat in protocol.heartbeats if choice.applies(heartbeat.when)]

    async def _send_round(self, heartbeats: Sequence[Heartbeat], round_number: int) -> None:
        """Offer the gate each heartbeat that is due in this round, and await the echo of those it sends."""
        self.echoes.begin_round(self._time())
        for heartbeat in heartbeats:
            # A round is a second, and `every` is the heartbeat's interval in seconds.
            if round_number % heartbeat.every != 0:
                continue
            self.echoes.expect(heartbeat.frame)
            was_sent = await self._gate.send_heartbeat(heartbeat.frame, self._time())
            if not was_sent:
                self.echoes.cancel(heartbeat.frame)

    def _log_start(self, heartbeats: Sequence[Heartbeat]) -> None:
        frames = (heartbeat.frame for heartbeat in heartbeats)
        can_ids = sorted({format_id(can_id) for can_id, _ in frames})
        _LOGGER.debug("Starting heartbeats on %s, with IDs %s", self._log_name, ", ".join(can_ids))

    def _log_stop(self) -> None:
        reason = "the link is closing" if self._gate.heartbeats else "they are no longer allowed"
        _LOGGER.debug("Stopped heartbeats on %s, because %s", self._log_name, reason)
