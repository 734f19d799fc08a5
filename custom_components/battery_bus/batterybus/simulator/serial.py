"""An RS-485 to Ethernet gateway on loopback, with simulated packs or a recording behind it.

The line is the simulated RS-485 cable, and `emit` puts bytes on it for every TCP client to hear. A master is
a device, such as an inverter, that polls the packs. An exchange is a request with its reply.
"""

import asyncio
import re
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from itertools import cycle
from typing import Final

from ..buses.serial.poller import Poller
from ..buses.serial.reply_timeout import ReplyTimeout
from ..framing import framing_of
from ..framing.base import Exchange
from ..framing.splitter import Splitter
from ..tables.serial.readings import Reading
from .packs import Packs
from .serve import LOOPBACK

Emit = Callable[[bytes], None]
"""Puts bytes on the simulated line, where every client hears them."""

_MAX_UNSENT: Final = 1 << 20  # bytes; a client that does not read is sent no more
_REPLAY_PAUSE: Final = 0.2  # seconds between two exchanges of a recording
_REPLY_TIME: Final = 0.05  # seconds that the simulated master waits for each reply
_LINE_END: Final = re.compile(rb"\r\n?|\n")
_TYPED_COMMAND: Final = re.compile(rb"(?:[a-z].*)?", re.DOTALL)  # or an empty line, which asks for a prompt
_LONGEST_COMMAND: Final = 64


class _RequestReader:
    """Finds one client's requests: frames, or commands that are typed at a console, even letter by letter."""

    def __init__(self) -> None:
        self._splitter = Splitter()
        self._unfinished_line = b""
        """The bytes since the last line end, which may be the start of a console command."""

    def feed(self, data: bytes) -> list[bytes]:
        """Return the requests that these bytes complete."""
        *lines, self._unfinished_line = _LINE_END.split(self._unfinished_line[-_LONGEST_COMMAND:] + data)
        frames = [message.data for message in self._splitter.feed(data)]
        # Without a frame, a line counts as a command if it begins with a lower-case letter or is empty.
        return frames or [line.strip() for line in lines if _TYPED_COMMAND.fullmatch(line)]


async def serve_port(
    answer: Callable[[bytes], bytes],
    play: Callable[[Emit], Awaitable[None]],
    port: int,
    on_ready: Callable[[int], None],
) -> None:
    """Serve the line on a TCP port until cancelled.

    `answer` gives the reply to a client's request. `play` emits the traffic that no client has asked for.
    `on_ready` gets the port's number once it is open.
    """
    clients: set[asyncio.StreamWriter] = set()

    def emit(data: bytes) -> None:
        """Send bytes to every client, except one that is closing or has too much data waiting."""
        for client in clients:
            if not client.is_closing() and client.transport.get_write_buffer_size() < _MAX_UNSENT:
                client.write(data)

    async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Let a client hear the line until it disconnects. A reply to its request goes to it alone."""
        requests = _RequestReader()
        clients.add(writer)
        with suppress(ConnectionError):
            while data := await reader.read(4096):
                for request in requests.feed(data):
                    writer.write(answer(request))
        clients.discard(writer)
        writer.close()

    server = await asyncio.start_server(serve_client, LOOPBACK, port)
    try:
        on_ready(server.sockets[0].getsockname()[1])
        await play(emit)
    finally:
        server.close()
        for client in clients:
            client.close()


async def run_packs(packs: Packs, emit: Emit, *, master: bool) -> None:
    """Advance the packs' values every second until cancelled. With `master`, also poll them on the line."""
    async with asyncio.TaskGroup() as tasks:
        if master:
            tasks.create_task(_act_as_master(packs, emit))
        while True:
            await asyncio.sleep(1)
            packs.battery_model.advance(seconds=1)


async def _act_as_master(packs: Packs, emit: Emit) -> None:
    """Poll the packs as an inverter would, and put each exchange on the line."""
    protocol = packs.protocol

    async def ask(request: bytes) -> list[Reading] | None:
        """Put one request and its reply on the line, unless it is unplugged, and return the readings."""
        exchange = Exchange(request, packs.answer(request))
        if packs.battery_model.is_plugged_in:
            # A console's reply begins with the echo of its command.
            emit(exchange.reply if protocol.framing.echoes_requests else request + exchange.reply)
        await asyncio.sleep(_REPLY_TIME)
        return protocol.read(exchange, lambda _: {})  # no earlier values of a pack are kept

    # A probe is a request that looks for a first pack. Once one answers, our own poller finds and polls the
    # others, until none answers any more. Its readings are not needed, and are thrown away.
    first_probe = (*protocol.probes, *protocol.last_probes)[0]
    while True:
        if readings := await ask(first_probe):
            poller = Poller(protocol, ask, lambda _: None, ReplyTimeout(), may_ask_for_all=lambda: True)
            await poller.find_packs(first_probe, readings)
            await poller.run()


async def replay(exchanges: Sequence[Exchange], emit: Emit) -> None:
    """Emit the exchanges over and over, as they pass between another master and the packs."""
    for exchange in cycle(exchanges):
        emit(framing_of(exchange).exchange_on_wire(exchange))
        await asyncio.sleep(_REPLAY_PAUSE)
