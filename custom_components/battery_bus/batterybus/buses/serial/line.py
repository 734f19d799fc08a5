"""Who is talking on the line: pairs each reply with its request, and tells our own from another master's."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Final

from ...protocols import SERIAL_PROTOCOLS
from ...tables.serial.protocol import Exchange, Reading, is_console_command
from ..gate import Gate
from .reader import Reader
from .reply_timeout import ReplyTimeout
from .splitter import Message, Splitter

QUIET_TIME: Final = 20.0

_STRAY_BYTES: Final = 8  # an idle bus without bias gives a few
_BURST: Final = 1.0
_LONGEST_REPLY: Final = 15.0
_BACKLOG_TIME: Final = 1.0
_LATE_ECHOES: Final = 128  # a network that stalls delivers them all at once
_PLAIN_ANSWERS: Final = 5  # without an echo, to show that the line gives none
_HOLD: Final = 3.0
_HOLD_EVERY: Final = 20.0


class ReadGate(Gate[bytes]):
    """Lets through only the reads on its allow-list, and only after 20 s in which nothing was heard."""

    quiet_time = QUIET_TIME

    def __init__(self) -> None:
        super().__init__(commands=False, heartbeats=False)
        self.allows: Callable[[bytes], bool] = lambda _: False

    def hear_traffic(self, now: float) -> None:
        self._quiet_from = now

    async def beat(self, message: bytes, now: float) -> bool:
        if not self.allows(message):
            raise ValueError(f"{message!r} is not on the allow-list")
        return await super().beat(message, now)


class Line:
    """One request is open at a time, as a reply does not name its command."""

    def __init__(self, reader: Reader, gate: ReadGate) -> None:
        self.heard_master = False
        self.is_asking = False
        """The quiet check is over, so traffic is expected."""
        self.last_byte = self.last_traffic = self.last_message = self.last_reading = float("-inf")
        self.garbled_answers = 0
        self.on_exchange: list[Callable[[Exchange], None]] = []
        self._reader, self._gate = reader, gate
        self._time = asyncio.get_running_loop().time
        self._unechoed: deque[bytes] = deque(maxlen=_LATE_ECHOES)
        self._answer: asyncio.Future[list[Reading]] | None = None
        self._asked = b""
        self._burst = 0
        self._unexplained = 0
        """Bytes since our last request that were part of no message."""
        self._is_echoed = False
        self._line_echoes: bool | None = None
        """None until it is known."""
        self._plain_answers = 0
        self._held_at = float("-inf")
        self.begin()

    def begin(self) -> None:
        """The port has been opened."""
        self._splitter, self._open, self._began, self.is_asking = Splitter(), b"", self._time(), False
        self._is_new = True
        self.reply_timeout = ReplyTimeout()
        if not self._line_echoes:  # or a gateway may still hand over what was on its way
            self._unechoed.clear()

    def receive(self, data: bytes) -> None:
        now = self._time()
        self._burst = len(data) + (self._burst if now - self.last_byte < _BURST else 0)
        self.last_byte = now
        self._unexplained += len(data)
        if self._burst >= _STRAY_BYTES and not self.is_asking:  # at another speed, a master is only noise
            self._hear_traffic(now)
        for message in self._splitter.feed(data):
            self.last_message = now
            self._unexplained -= len(message.data)
            (self._hear_reply if message.is_reply else self._hear_request)(message, now)

    def _hear_traffic(self, now: float) -> None:
        self.last_traffic = now
        self._gate.hear_traffic(now)

    async def pause_after_noise(self) -> None:
        """Hold still after noise. If it goes on unasked, it is no spoilt reply but may be a master."""
        if self._unexplained >= _STRAY_BYTES and self._time() - self._held_at > _HOLD_EVERY:
            self._unexplained = 0
            await asyncio.sleep(_HOLD)
            self._held_at = self._time()
            if self._unexplained >= _STRAY_BYTES:
                self._hear_traffic(self._time())

    def _hear_request(self, message: Message, now: float) -> None:
        request = self._open = message.data
        if self._line_echoes is not False and request in self._unechoed:
            while self._unechoed.popleft() != request:
                pass
            self._is_echoed = self._line_echoes = True
        elif is_console_command(request) and (due := next(filter(is_console_command, self._unechoed), None)):
            # Lost bytes can make any word of an echo. If this was another's command, our own echo is
            # still to come, and will be one too many.
            self._unechoed.remove(due)
            self._open = b""
        else:
            self._reader.note(request, is_reply=False)
            if not self._may_be_backlog(request, now):
                self.heard_master = True
                self._gate.hear_other_host()

    def _may_be_backlog(self, request: bytes, now: float) -> bool:
        """A gateway may hand over what it kept of set-up or of an earlier run, cut off at any byte."""
        if now - self._began > _BACKLOG_TIME or self._line_echoes is False:
            return False
        return is_console_command(request) or any(p.allows(request) for p in SERIAL_PROTOCOLS.values())

    def _hear_reply(self, message: Message, now: float) -> None:
        self._reader.note(message.data, is_reply=True)
        exchange = Exchange(self._open, message.data)
        if not self._open or (readings := self._reader.read(exchange)) is None:
            self._note_stray_reply(message.data, now)
            return  # if it is late, the open request may still be answered
        self._open, self.last_reading = b"", now if readings else self.last_reading
        for listener in self.on_exchange:
            listener(exchange)
        if self._answer and not self._answer.done() and exchange.request == self._asked:
            if not self._is_echoed:  # or the echoes of later requests may be on their way
                self._miss_echo()
            self._answer.set_result(readings)
        elif self.heard_master or not self.is_asking:
            self._reader.overhear(readings, now)
        else:
            self._note_stray_reply(message.data, now)
            self._reader.take(readings, now)

    def _note_stray_reply(self, reply: bytes, now: float) -> None:
        self.reply_timeout.note_stray_reply(
            lambda request: self._reader.answers(Exchange(request, reply)), now
        )

    def _miss_echo(self) -> None:
        """The answer has come without one. A console's may be lost, and noise may be what is left of one."""
        self._unechoed.clear()
        self._plain_answers += self._unexplained < _STRAY_BYTES and not is_console_command(self._asked)
        if self._line_echoes is None and self._plain_answers >= _PLAIN_ANSWERS:
            self._line_echoes = False

    async def ask(self, request: bytes, reply_timeout: float) -> list[Reading] | None:
        """The readings, which are left to the caller to take. None if there was no answer."""
        answer: asyncio.Future[list[Reading]] = asyncio.get_running_loop().create_future()
        self._answer = answer
        asked_at, timeout = self._time(), max(reply_timeout, self.reply_timeout.learned)
        if self._is_new:  # the backlog is over, and this may be another adapter
            self._is_new, self._line_echoes, self._plain_answers = False, None, 0
            self._unechoed.clear()
        # A console's reply begins with its command, so one without is taken only if no other is overdue.
        self._open = b"" if self._unechoed and is_console_command(request) else request
        self._asked, self._unexplained, self._is_echoed = request, 0, False
        self._unechoed.append(request)
        try:
            await self._gate.beat(request, asked_at)
            while not answer.done():
                until = min(max(asked_at, self.last_byte) + timeout, asked_at + _LONGEST_REPLY)
                if until <= self._time():
                    self._note_no_answer(request, asked_at, timeout)
                    return None
                await asyncio.wait([answer], timeout=until - self._time() + 0.001)
            return answer.result()
        finally:
            self._answer = None

    def _note_no_answer(self, request: bytes, asked_at: float, timeout: float) -> None:
        is_garbled = self._unexplained >= _STRAY_BYTES and self.last_byte > self.last_message
        if not is_garbled:
            self.reply_timeout.note_silence(request, asked_at)
            return
        self.garbled_answers += 1
        if self.last_reading > self._began:  # until a pack has answered, the speed may be wrong
            self.reply_timeout.note_garbled_reply(timeout, asked_at)
