"""Putting simulated traffic where a reader can reach it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from ..errors import BatteryBusError
from ..frames import Frame
from ..transports import make_link, slcan
from ..transports.link import Connection, Silence
from .traffic import Traffic

LOOPBACK: Final = "127.0.0.1"
_MAX_QUEUED: Final = 1000
_MAX_UNSENT: Final = 1 << 20


async def serve_slcan(traffic: Traffic, port: int, on_ready: Callable[[int], None]) -> None:
    """Be an slcan gateway on loopback TCP until cancelled. Port 0 picks a free one."""
    clients: set[asyncio.StreamWriter] = set()

    def emit(frames: list[Frame]) -> None:
        for client in clients:
            if not client.is_closing() and client.transport.get_write_buffer_size() < _MAX_UNSENT:
                client.write(b"".join(map(slcan.encode, frames)))

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        codec = slcan.Slcan(Connection(kind="network"), Silence.NO)
        clients.add(writer)
        with suppress(asyncio.IncompleteReadError, asyncio.LimitOverrunError, ConnectionError):
            while line := await reader.readuntil(b"\r"):
                writer.write(b"V0101\r" if line == b"V\r" else b"\r")
                for frame in codec.decode(line):
                    emit(traffic.answer(frame))
        clients.discard(writer)
        writer.close()

    server = await asyncio.start_server(converse, LOOPBACK, port)
    try:
        on_ready(server.sockets[0].getsockname()[1])
        await traffic.play(emit)
    finally:
        server.close()
        for client in clients:
            client.close()


async def play_on_bus(traffic: Traffic, connection: Connection) -> None:
    """Play on a python-can bus until cancelled."""
    outgoing: asyncio.Queue[Frame] = asyncio.Queue(_MAX_QUEUED)

    def emit(frames: list[Frame]) -> None:
        with suppress(asyncio.QueueFull):
            for frame in frames:
                outgoing.put_nowait(frame)

    link = make_link(
        connection, Silence.NO, lambda frames: emit([r for f in frames for r in traffic.answer(f)])
    )
    playing = asyncio.create_task(traffic.play(emit))
    try:
        await link.open()
        while True:
            with suppress(BatteryBusError):  # a real battery also talks on when nobody listens
                await link.send(await outgoing.get())
    finally:
        playing.cancel()
        await link.close()
