"""Makes simulated CAN traffic available to a reader, as an slcan gateway or on a python-can bus."""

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

# Beyond these limits, frames for a reader that does not keep up are dropped.
_MAX_QUEUED_FRAMES: Final = 1000
_MAX_UNSENT_BYTES: Final = 1 << 20


async def serve_slcan(traffic: Traffic, port: int, on_ready: Callable[[int], None]) -> None:
    """Act as an slcan gateway on a loopback TCP port, until cancelled.

    Port 0 picks a free port. Once the server is listening, `on_ready` is called with the port's number.
    """
    clients: set[asyncio.StreamWriter] = set()

    def broadcast(frames: list[Frame]) -> None:
        """Send frames to every client that keeps up with reading."""
        for client in clients:
            if not client.is_closing() and client.transport.get_write_buffer_size() < _MAX_UNSENT_BYTES:
                client.write(b"".join(map(slcan.encode, frames)))

    async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Confirm each of a client's commands, and broadcast the battery's answers to its frames."""
        codec = slcan.Slcan(Connection(kind="network"), Silence.NO)
        clients.add(writer)
        with suppress(asyncio.IncompleteReadError, asyncio.LimitOverrunError, ConnectionError):
            while line := await reader.readuntil(b"\r"):
                # In slcan, `V` asks for the version, and a bare CR confirms any other command.
                is_version_request = line == b"V\r"
                writer.write(b"V0101\r" if is_version_request else b"\r")
                for frame in codec.decode(line):
                    broadcast(traffic.answer(frame))
        clients.discard(writer)
        writer.close()

    server = await asyncio.start_server(serve_client, LOOPBACK, port)
    try:
        on_ready(server.sockets[0].getsockname()[1])
        await traffic.play(broadcast)
    finally:
        server.close()
        for client in clients:
            client.close()


async def play_on_bus(traffic: Traffic, connection: Connection) -> None:
    """Send the traffic on a python-can bus and answer the frames that arrive there, until cancelled."""
    outgoing: asyncio.Queue[Frame] = asyncio.Queue(_MAX_QUEUED_FRAMES)

    def enqueue(frames: list[Frame]) -> None:
        """Queue frames for sending, and drop those that do not fit."""
        with suppress(asyncio.QueueFull):
            for frame in frames:
                outgoing.put_nowait(frame)

    def answer(frames: list[Frame]) -> None:
        for frame in frames:
            enqueue(traffic.answer(frame))

    link = make_link(connection, Silence.NO, answer)
    playing = asyncio.create_task(traffic.play(enqueue))
    try:
        await link.open()
        while True:
            frame = await outgoing.get()
            with suppress(BatteryBusError):  # a real battery also keeps sending when nobody listens
                await link.send(frame)
    finally:
        playing.cancel()
        await link.close()
