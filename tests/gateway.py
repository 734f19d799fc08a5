"""A CAN gateway on loopback with a scripted bus behind it. It shares no code with the product."""

import asyncio
from contextlib import suppress


def slcan_line(can_id, data):
    return f"{'T' if len(can_id) == 8 else 't'}{can_id}{len(data) // 2}{data}\r".encode()


class Gateway:
    """Speaks slcan as a Lawicel does, unless told otherwise."""

    def __init__(self):
        self.frames = {}
        """Broadcast in every round."""
        self.period = 1
        self.spacing = 0
        """Seconds between the frames of a round."""
        self.answers = {}
        """What the battery says to a frame."""
        self.sent = []
        """The frames that the product has put on the bus."""
        self.sent_at = []
        self.commands = []
        self.echoes = False
        self.bitrate = "S6"
        self.firmware = "lawicel"
        self.port = 0
        self.clients = {}
        self.connections = 0
        self._tasks = set()

    async def start(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]
        self._tasks.add(asyncio.create_task(self._broadcast()))

    @property
    def link(self):
        return {"host": "127.0.0.1", "port": self.port, "gateway": "slcan"}

    async def stop(self):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._tasks.clear()

    async def _broadcast(self):
        while True:
            frames, spacing = list(self.frames.items()), self.spacing
            for batch in [[frame] for frame in frames] if spacing else [frames]:
                self.emit(dict(batch))
                if spacing:
                    await asyncio.sleep(spacing)
            await asyncio.sleep(max(self.period - spacing * len(frames), 0.01))

    def emit(self, frames):
        self.write(b"".join(slcan_line(*frame) for frame in frames.items()))

    def write(self, data):
        for client, state in self.clients.items():
            if state.get("open") and state.get("rate") == self.bitrate and not client.is_closing():
                client.write(data)

    async def _serve(self, reader, writer):
        self._tasks.add(task := asyncio.current_task())
        self.clients[writer] = state = {}
        self.connections += 1
        try:
            with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
                while True:
                    line = (await reader.readuntil(b"\r")).decode().strip()
                    writer.write(self._obey(line, state))
        finally:
            del self.clients[writer]
            writer.close()
            self._tasks.discard(task)

    def _obey(self, line, state):
        canable = self.firmware == "canable"
        if line[0] in "tT":
            width = 4 if line[0] == "t" else 9
            self.sent.append(frame := f"{line[1:width]}#{line[width + 1 :]}")
            self.sent_at.append(asyncio.get_running_loop().time())
            self.write(f"{line}\r".encode() * self.echoes)
            self.emit(self.answers.get(frame, {}))
            return b""
        self.commands.append(line)
        if line == "V":
            return b"16e7497 github.com/normaldotcom/canable2.git\r" if canable else b"V1013\r"
        if line == "L" and self.firmware != "lawicel":
            return b"" if canable else b"\a"
        state.update({"rate": line} if line[0] == "S" else {"open": line != "C"})
        return b"" if canable else b"\r"
