"""Follows the traffic on a serial line: pairs each reply with its request, and notices another master."""

import asyncio
import logging
from collections.abc import Callable
from typing import Final

from ...framing import framing_of_request
from ...framing.base import Exchange, Framing
from ...framing.splitter import Splitter
from ...protocols import SERIAL_PROTOCOLS
from ...tables.serial.readings import Reading
from .echoes import EchoDetector, Origin, is_always_echoed
from .read_gate import ReadGate
from .reader import Reader
from .reply_timeout import ReplyTimeout

_LOGGER: Final = logging.getLogger(__name__)

_NEVER: Final = float("-inf")
_NOISE_BYTES: Final = 8
"""So many bytes that form no message count as noise. An idle line without bias resistors gives fewer."""

# Times in seconds.
_BURST_GAP: Final = 1.0  # bytes that are closer together belong to one burst
_LONGEST_REPLY: Final = 15.0
_BACKLOG_TIME: Final = 1.0  # after connecting, in which a gateway hands over what it has kept
_NOISE_PAUSE: Final = 3.0
_NOISE_PAUSE_EVERY: Final = 20.0


class Line:
    """Takes the bytes of a port, and hands complete exchanges to the reader.

    Most replies do not name their request, so each is paired with the latest request on the line, whether
    that was ours or another master's.

    That request is the open one until it is answered. Noise is bytes that form no message. Foreign traffic is
    bytes that we have not caused. It restarts the quiet time, for which the gate holds back our requests.
    """

    def __init__(self, reader: Reader, gate: ReadGate) -> None:
        self.heard_master = False
        """Whether a request of another master has been heard."""
        self.is_polling = False
        """The quiet check is over and we are sending requests, so bytes on the line are expected."""
        self.garbled_answers = 0
        """How many of our requests were followed by noise and no reply."""
        self.on_exchange: list[Callable[[Exchange], None]] = []
        """Called with each exchange that the reader has understood."""

        # When each of these last happened.
        self.last_byte = _NEVER
        self.last_foreign_traffic = _NEVER
        self.last_message = _NEVER
        self.last_reading = _NEVER
        self._last_noise_pause = _NEVER

        self._reader = reader
        self._gate = gate
        self._time = asyncio.get_running_loop().time
        self._echoes = EchoDetector()
        self._own_request = b""
        """The latest request that we have sent. It is empty before the first."""
        self._answer: asyncio.Future[list[Reading]] | None = None
        """Gets the readings of the reply to `_own_request`, while `ask` waits for them."""
        self._burst_size = 0
        """How many bytes have arrived since the last pause on the line."""
        self._stray_bytes = 0
        """The bytes since our last request that were part of no message."""
        self.note_port_opened()

    def note_port_opened(self) -> None:
        """Forget what was under way on the previous connection."""
        self.is_polling = False
        self.reply_timeout = ReplyTimeout()
        self._splitter = Splitter(self._note_damaged_frame)
        self._open_request = b""
        """The request that the next reply is paired with, if there is one."""
        self._opened_at = self._time()
        self._echoes.note_port_opened()

    def receive(self, data: bytes) -> None:
        """Process bytes from the port."""
        now = self._time()
        if now - self.last_byte >= _BURST_GAP:
            self._burst_size = 0
        self._burst_size += len(data)
        self._stray_bytes += len(data)
        self.last_byte = now
        # Any burst counts as traffic, because a master at another speed arrives as mere noise.
        if self._burst_size >= _NOISE_BYTES and not self.is_polling:
            self._note_foreign_traffic(now)
        for message in self._splitter.feed(data):
            self.last_message = now
            self._stray_bytes -= len(message.data)
            if message.is_reply:
                self._receive_reply(message.data, now)
            else:
                self._receive_request(message.data, now)

    @property
    def _has_noise(self) -> bool:
        """Whether enough bytes outside any message have come since our last request to count as noise."""
        return self._stray_bytes >= _NOISE_BYTES

    def _note_foreign_traffic(self, now: float) -> None:
        self.last_foreign_traffic = now
        self._gate.restart_quiet_time(now)

    def _note_damaged_frame(self, framing: Framing, _: bytes) -> None:
        self._reader.drop_log.note(f"its {framing.name} frame has a wrong length or checksum")

    def _receive_request(self, request: bytes, now: float) -> None:
        """Make a request the open one, and stop sending for good if another master has sent it."""
        origin = self._echoes.classify(request)
        # A damaged echo does not show which command was sent, so no reply can be paired with it.
        self._open_request = b"" if origin is Origin.DAMAGED_ECHO else request
        if origin is not Origin.OTHER_MASTER:
            return
        self._reader.count_message(request, is_reply=False)
        if self._may_be_backlog(request, now):
            return
        if not self.heard_master:
            framing = framing_of_request(request).name
            _LOGGER.debug("Another master sends %s requests on this line, so we only listen", framing)
        self.heard_master = True
        self._gate.yield_to_other_host()

    def _may_be_backlog(self, request: bytes, now: float) -> bool:
        """Return whether the request may be an echo that a gateway has kept from our earlier connection."""
        if now - self._opened_at > _BACKLOG_TIME or not self._echoes.may_echo:
            return False
        if is_always_echoed(request):  # the backlog may begin in the middle of a command
            return True
        # Only a request on one of our allow-lists can have been ours.
        return any(protocol.allows(request) for protocol in SERIAL_PROTOCOLS.values())

    def _receive_reply(self, reply: bytes, now: float) -> None:
        """Read a reply as the answer to the open request, and pass its readings on."""
        self._reader.count_message(reply, is_reply=True)
        exchange = Exchange(self._open_request, reply)
        if not exchange.request:
            self._reader.drop_log.note("no request was open")
        readings = self._reader.read(exchange) if exchange.request else None
        if readings is None:
            # It may be a late reply to an earlier request, so the open one stays open.
            self._learn_from_stray_reply(reply, now)
            return
        self._open_request = b""
        if readings:
            self.last_reading = now
        for listener in self.on_exchange:
            listener(exchange)
        self._deliver(exchange, readings, now)

    def _deliver(self, exchange: Exchange, readings: list[Reading], now: float) -> None:
        """Give the readings to `ask` if it is waiting for them, and otherwise straight to the batteries."""
        if self._answer and not self._answer.done() and exchange.request == self._own_request:
            self._echoes.note_answer(self._own_request, came_with_noise=self._has_noise)
            self._answer.set_result(readings)
        elif self.heard_master or not self.is_polling:  # it answers another master
            self._reader.take_overheard(readings, now)
        else:  # it answers a request of ours for which `ask` has given up
            self._learn_from_stray_reply(exchange.reply, now)
            self._reader.take(readings, now)

    def _learn_from_stray_reply(self, reply: bytes, now: float) -> None:
        """Lengthen the timeout if the reply answers a request that we have recently given up on."""
        self.reply_timeout.note_stray_reply(
            lambda request: self._reader.answers(Exchange(request, reply)), now
        )

    async def pause_after_noise(self) -> None:
        """Stay silent for a moment if noise has followed our last request.

        Noise that goes on while we are silent is no damaged reply. It may be a master at another speed, so
        the quiet time then begins again.
        """
        if not self._has_noise or self._time() - self._last_noise_pause <= _NOISE_PAUSE_EVERY:
            return
        self._stray_bytes = 0
        await asyncio.sleep(_NOISE_PAUSE)
        self._last_noise_pause = self._time()
        if self._has_noise:
            _LOGGER.debug("Noise goes on while we are silent. It may be another master, so we wait")
            self._note_foreign_traffic(self._time())

    async def ask(self, request: bytes, reply_timeout: float) -> list[Reading] | None:
        """Send a request, and return the readings of its reply, or None if no reply comes.

        The readings have not been given to the batteries yet. That is left to the caller.

        `reply_timeout` is the protocol's, in seconds. A longer one applies if late replies have taught us so.
        """
        answer: asyncio.Future[list[Reading]] = asyncio.get_running_loop().create_future()
        asked_at = self._time()
        timeout = max(reply_timeout, self.reply_timeout.learned)
        self._answer = answer
        self._open(request)
        try:
            # The gate calls every periodic message a heartbeat.
            await self._gate.send_heartbeat(request, asked_at)
            while not answer.done():
                # Each byte that arrives extends the wait, as a long reply takes its time.
                deadline = min(max(asked_at, self.last_byte) + timeout, asked_at + _LONGEST_REPLY)
                if deadline <= self._time():
                    self._note_no_answer(request, asked_at, timeout)
                    return None
                # The extra millisecond makes sure that the deadline has passed when the wait ends.
                await asyncio.wait([answer], timeout=deadline - self._time() + 0.001)
            return answer.result()
        finally:
            self._answer = None

    def _open(self, request: bytes) -> None:
        """Prepare for the echo and the reply of a request that we are about to send."""
        self._echoes.note_request_sent(request)
        self._own_request = request
        self._stray_bytes = 0
        # While a console owes an earlier reply, only the echo can show which command a reply belongs to.
        must_wait_for_echo = self._echoes.has_overdue_echo and is_always_echoed(request)
        self._open_request = b"" if must_wait_for_echo else request

    def _note_no_answer(self, request: bytes, asked_at: float, timeout: float) -> None:
        """Record whether silence or noise has followed a request, and let the timeout learn from that."""
        is_garbled = self._has_noise and self.last_byte > self.last_message
        if not is_garbled:
            self.reply_timeout.note_silence(request, asked_at)
            return
        self.garbled_answers += 1
        self._reader.drop_log.note("its bytes form no known frame; the speed or the wiring may be wrong")
        # Until a pack has answered on this connection, noise points to a wrong speed, not to a late reply.
        if self.last_reading > self._opened_at:
            self.reply_timeout.note_garbled_reply(timeout, asked_at)
