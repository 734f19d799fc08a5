"""A fake RS-485 line with a scripted battery, reached through a loopback gateway or a pseudo-terminal."""

import asyncio
import os
import re
import termios
import tty
from contextlib import contextmanager, nullcontext, suppress

# The requests of each family, recognised by their shape alone.
REQUEST = re.compile(
    rb"~[0-9A-F]+\r"  # an ASCII frame
    rb"|[\x00-\x20]\x10\x16.{8}"  # JK's trigger
    rb"|[\x00-\x20]\x03.{6}"  # a Modbus read
    rb"|[a-z][a-z0-9 ]*\n",  # a console command
    re.DOTALL,
)
BITS_PER_BYTE = 10  # with the start bit and the stop bit
OUTPUT_SPEED = 5  # its index in the result of termios.tcgetattr


class Rs485:
    """A line that records what the product sends, and replies at the line's speed.

    A test sets `answer` to play the battery.
    """

    def __init__(self):
        self.answer = lambda request: b""
        """Returns the reply to a request. A console's command is passed without its line end."""
        self.baudrate = 9600
        self.delay = 0.05
        """Seconds from a request's end to the reply's start."""
        self.echoes = False
        """Whether the adapter sends everything that it receives back to the product."""
        self.backlog = b""
        """The bytes that the next client receives as soon as it connects."""
        self.received = b""
        """Every byte that the product has sent."""
        self.requests = []
        """The complete requests among those bytes."""
        self.port = 0
        self._clients = set()
        self._tasks = set()
        self._terminal = None
        self._stalled_data = None
        self._console_lock = asyncio.Lock()

    async def start(self):
        """Start the gateway. After a `stop`, it listens on the same port again."""
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    @property
    def link(self):
        """The settings with which the product connects to the gateway."""
        return {"host": "127.0.0.1", "port": self.port}

    async def stop(self):
        """Stop the gateway, its connections and every task that `run` has started."""
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    @contextmanager
    def adapter(self):
        """Attach a pseudo-terminal to the line, and yield its path.

        While the terminal is set to another speed than the line, it receives noise and gets no replies.
        """
        loop = asyncio.get_running_loop()
        ours, far_end = os.openpty()
        self._terminal = ours
        tty.setraw(far_end)
        os.set_blocking(ours, False)
        loop.add_reader(ours, lambda: self._receive(os.read(ours, 4096), self._speeds_match()))
        try:
            yield os.ttyname(far_end)
        finally:
            loop.remove_reader(ours)
            self._terminal = None
            os.close(ours)
            os.close(far_end)

    def _speeds_match(self):
        """Return whether the product has set the pseudo-terminal to the line's speed."""
        return termios.tcgetattr(self._terminal)[OUTPUT_SPEED] == getattr(termios, f"B{self.baudrate}")

    async def stall(self, seconds):
        """Hold back everything that the gateway sends, as a stalled network does, and then deliver it."""
        self._stalled_data = b""
        await asyncio.sleep(seconds)
        delayed = self._stalled_data
        self._stalled_data = None
        self.write(delayed)

    def write(self, data):
        """Send bytes to the product, on the pseudo-terminal and on every connection."""
        if self._stalled_data is not None:
            self._stalled_data += data
            return
        if self._terminal is not None:
            with suppress(BlockingIOError):
                os.write(self._terminal, data if self._speeds_match() else b"\xf8" * len(data))
        for client in self._clients:
            if not client.is_closing():
                client.write(data)

    def run(self, coroutine):
        """Run a coroutine in the background until the gateway stops, and return its task."""
        task = asyncio.create_task(coroutine)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def be_master(self, *requests, pause=1):
        """Play another master, which sends these requests over and over and gets their replies."""
        while True:
            for request in requests:
                self.write(request + self.answer(request))
                await asyncio.sleep(pause)

    async def _reply(self, request):
        """Send the reply to a request in two halves, each after the time that it takes on the line."""
        is_console = request[:1].islower()
        reply = self.answer(request.removesuffix(b"\n") if is_console else request)
        if not reply:
            return
        half = len(reply) // 2
        # A console answers one command at a time, but the replies of packs can collide.
        async with self._console_lock if is_console else nullcontext():
            await asyncio.sleep(self.delay + self._seconds_to_send(len(request) + half))
            self.write(reply[:half])
            await asyncio.sleep(self._seconds_to_send(half))
            self.write(reply[half:])

    def _seconds_to_send(self, byte_count):
        return BITS_PER_BYTE * byte_count / self.baudrate

    def _receive(self, data, is_understood=True):
        """Record and perhaps echo bytes from the product, and start a reply to each request in them."""
        self.received += data
        if self.echoes:
            self.write(data)
        if not is_understood:
            return
        for request in REQUEST.findall(data):
            self.requests.append(request)
            self.run(self._reply(request))

    async def _serve(self, reader, writer):
        """Serve one connection to the gateway until it closes."""
        task = asyncio.current_task()
        self._tasks.add(task)
        self._clients.add(writer)
        writer.write(self.backlog)
        self.backlog = b""
        try:
            with suppress(ConnectionError, asyncio.CancelledError):
                while data := await reader.read(4096):
                    self._receive(data)
        finally:
            self._clients.discard(writer)
            writer.close()
            self._tasks.discard(task)
