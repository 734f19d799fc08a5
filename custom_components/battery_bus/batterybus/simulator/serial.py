"""An RS-485 to Ethernet gateway on loopback, with simulated packs or a recording behind it."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from itertools import cycle
from typing import Final

from ..buses.serial.poller import Poller
from ..buses.serial.reply_timeout import ReplyTimeout
from ..buses.serial.splitter import Splitter
from ..protocols.serial import jk_pb
from ..protocols.serial.modbus_frame import with_crc
from ..tables.serial.protocol import Exchange, Reading, is_console_command
from .packs import Packs
from .serve import LOOPBACK

Emit = Callable[[bytes], None]
_MAX_UNSENT: Final = 1 << 20
_REPLAY_PAUSE: Final = 0.2
_SILENCE: Final = 0.05
_LINE_END: Final = re.compile(rb"\r\n?|\n")
_LONGEST_COMMAND: Final = 64


async def serve_port(
    answer: Callable[[bytes], bytes],
    play: Callable[[Emit], Awaitable[None]],
    port: int,
    on_ready: Callable[[int], None],
) -> None:
    """Until cancelled. `play` sends what passes on the line unasked."""
    clients: set[asyncio.StreamWriter] = set()

    def emit(data: bytes) -> None:
        for client in clients:
            if not client.is_closing() and client.transport.get_write_buffer_size() < _MAX_UNSENT:
                client.write(data)

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        splitter, rest = Splitter(), b""
        clients.add(writer)
        with suppress(ConnectionError):
            while data := await reader.read(4096):
                *lines, rest = _LINE_END.split(rest[-_LONGEST_COMMAND:] + data)
                typed = [line.strip() for line in lines if is_console_command(line) or not line]
                for request in [message.data for message in splitter.feed(data)] or typed:
                    writer.write(answer(request))
        clients.discard(writer)
        writer.close()

    server = await asyncio.start_server(converse, LOOPBACK, port)
    try:
        on_ready(server.sockets[0].getsockname()[1])
        await play(emit)
    finally:
        server.close()
        for client in clients:
            client.close()


async def live(packs: Packs, emit: Emit, *, master: bool) -> None:
    """Let time pass, with a master that asks the packs or without."""
    async with asyncio.TaskGroup() as tasks:
        if master:
            tasks.create_task(_be_master(packs, emit))
        while True:
            await asyncio.sleep(1)
            packs.plant.advance(1)


async def _be_master(packs: Packs, emit: Emit) -> None:
    protocol = packs.protocol

    async def ask(request: bytes) -> list[Reading] | None:
        reply = packs.answer(request)
        if packs.plant.is_plugged_in:
            emit(reply if is_console_command(request) else request + reply)
        await asyncio.sleep(_SILENCE)
        return protocol.read(Exchange(request, reply), lambda _: {})

    first = (*protocol.probes, *protocol.last_probes)[0]
    while True:
        if readings := await ask(first):
            poller = Poller(protocol, ask, lambda _: None, ReplyTimeout(), may_ask_for_all=lambda: True)
            await poller.sweep(first, readings)
            await poller.run()


async def replay(exchanges: Sequence[Exchange], emit: Emit) -> None:
    """Over and over, as they pass between another master and the packs."""
    for request, reply in cycle(exchanges):
        if is_console_command(request) or not (request or reply[:1] == jk_pb.HEAD[:1]):
            emit(b"%s\n\r%s\r\n\r$$\r\n\rpylon>" % (request or b"pwr", reply))
        else:
            emit(
                request
                + reply
                + (with_crc(request[:6]) if len(reply) == jk_pb.FRAME_SIZE and reply[:1] != b"~" else b"")
            )
        await asyncio.sleep(_REPLAY_PAUSE)
