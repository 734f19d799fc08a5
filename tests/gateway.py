"""An slcan gateway on loopback, with a scripted CAN bus behind it. It shares no code with the product."""

import asyncio
from contextlib import suppress

ACCEPTED = b"\r"
REFUSED = b"\a"


def slcan_line(can_id, data):
    """Return the slcan line for a frame whose ID and data are given in hex."""
    frame_type = "T" if len(can_id) == 8 else "t"
    return f"{frame_type}{can_id}{len(data) // 2}{data}\r".encode()


class Gateway:
    """A gateway that broadcasts a round of frames over and over, and records what its clients send.

    A test scripts it through its attributes. Frames are given as dicts from the ID to the data, both in hex.
    """

    def __init__(self):
        self.frames = {}
        """The frames of each round."""
        self.period = 1
        """Seconds from the start of one round to the start of the next."""
        self.spacing = 0
        """Seconds between the frames of a round."""
        self.answers = {}
        """The frames with which the battery answers a client's frame, by that frame as `ID#DATA`."""
        self.echoes = False
        """Whether the gateway sends a client's frames back, as some adapters do."""
        self.bitrate = "S6"
        """The slcan command for the bus's bit rate. A client that has set another rate receives nothing."""
        self.firmware = "lawicel"
        """`lawicel` has listen-only mode. `canable` ignores it and confirms nothing. Any other refuses it."""
        self.sent = []
        """The frames that clients have put on the bus, each as `ID#DATA`."""
        self.sent_at = []
        """The loop time of each frame in `sent`."""
        self.commands = []
        """The lines from clients that were not frames."""
        self.clients = {}
        """The state of each connected client, by its stream writer: a dict with `open` and `rate`."""
        self.connections = 0
        """How many connections there have been."""
        self.port = 0
        self._tasks = set()

    async def start(self):
        """Start listening and broadcasting. After a `stop`, the same port is used again."""
        self._server = await asyncio.start_server(self._serve_client, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]
        self._tasks.add(asyncio.create_task(self._broadcast_rounds()))

    @property
    def link(self):
        """The answers for the connection form that lead to this gateway."""
        return {"host": "127.0.0.1", "port": self.port, "gateway": "slcan"}

    async def stop(self):
        """Stop listening and broadcasting, and disconnect all clients."""
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._tasks.clear()

    async def _broadcast_rounds(self):
        """Broadcast `frames` once in each `period`, until cancelled."""
        while True:
            frames = dict(self.frames)
            spacing = self.spacing
            if spacing:
                for can_id, data in frames.items():
                    self.emit({can_id: data})
                    await asyncio.sleep(spacing)
            else:
                self.emit(frames)
            time_used = spacing * len(frames)
            await asyncio.sleep(max(self.period - time_used, 0.01))

    def emit(self, frames):
        """Put frames on the bus now."""
        self.write(b"".join(slcan_line(can_id, data) for can_id, data in frames.items()))

    def write(self, data):
        """Send bytes to each client that has opened the bus at the right bit rate."""
        for client, state in self.clients.items():
            if state.get("open") and state.get("rate") == self.bitrate and not client.is_closing():
                client.write(data)

    async def _serve_client(self, reader, writer):
        """Handle one client's lines until it disconnects."""
        task = asyncio.current_task()
        self._tasks.add(task)
        state = {}
        self.clients[writer] = state
        self.connections += 1
        try:
            with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
                while True:
                    line = (await reader.readuntil(b"\r")).decode().strip()
                    if line[0] in "tT":
                        self._receive_frame(line)
                    else:
                        writer.write(self._run_command(line, state))
        finally:
            del self.clients[writer]
            writer.close()
            self._tasks.discard(task)

    def _receive_frame(self, line):
        """Record a client's frame, and send its echo and the battery's answer, if there are any."""
        id_end = 4 if line[0] == "t" else 9
        can_id = line[1:id_end]
        data = line[id_end + 1 :]  # after the length digit
        frame = f"{can_id}#{data}"
        self.sent.append(frame)
        self.sent_at.append(asyncio.get_running_loop().time())
        if self.echoes:
            self.write(f"{line}\r".encode())
        self.emit(self.answers.get(frame, {}))

    def _run_command(self, command, state):
        """Record a command, apply it to the client's state, and return the firmware's reply."""
        is_canable = self.firmware == "canable"
        self.commands.append(command)
        if command == "V":
            return b"16e7497 github.com/normaldotcom/canable2.git\r" if is_canable else b"V1013\r"
        if command == "L" and self.firmware != "lawicel":
            return b"" if is_canable else REFUSED
        if command.startswith("S"):
            state["rate"] = command
        else:
            state["open"] = command != "C"
        return b"" if is_canable else ACCEPTED
