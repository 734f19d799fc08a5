"""An RS-485 gateway on loopback, or an adapter, with something behind it that answers at a line's speed."""

import asyncio
import os
import re
import termios
import tty
from contextlib import contextmanager, nullcontext, suppress

# The requests of each family, by their shape alone.
REQUEST = re.compile(
    rb"~[0-9A-F]+\r|[\x00-\x20]\x10\x16.{8}|[\x00-\x20]\x03.{6}|[a-z][a-z0-9 ]*\n", re.DOTALL
)


class Rs485:
    def __init__(self):
        self.answer = lambda request: b""
        """A console's command comes without its line end."""
        self.baudrate = 9600
        self.delay = 0.05
        """Seconds from a request's end to the reply's start."""
        self.echoes = False
        self.backlog = b""
        """What the next client gets as it connects."""
        self.received = b""
        """Every byte that the product has sent."""
        self.requests = []
        self.port = 0
        self._clients = set()
        self._tasks = set()
        self._terminal = None
        self._held = None
        self._console = asyncio.Lock()

    async def start(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    @property
    def link(self):
        return {"host": "127.0.0.1", "port": self.port}

    async def stop(self):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    @contextmanager
    def adapter(self):
        """The path of a pseudo-terminal on the line. At another speed it hears noise, and is not understood."""
        loop = asyncio.get_running_loop()
        self._terminal, far_end = ours, _ = os.openpty()
        tty.setraw(far_end)
        os.set_blocking(ours, False)
        loop.add_reader(ours, lambda: self._hear(os.read(ours, 4096), self._is_in_step()))
        try:
            yield os.ttyname(far_end)
        finally:
            loop.remove_reader(ours)
            self._terminal = None
            os.close(ours)
            os.close(far_end)

    def _is_in_step(self):
        return termios.tcgetattr(self._terminal)[5] == getattr(termios, f"B{self.baudrate}")

    async def stall(self, seconds):
        """The network holds back what the gateway sends, and then delivers it all."""
        self._held = b""
        await asyncio.sleep(seconds)
        held, self._held = self._held, None
        self.write(held)

    def write(self, data):
        if self._held is not None:
            self._held += data
            return
        if self._terminal is not None:
            with suppress(BlockingIOError):
                os.write(self._terminal, data if self._is_in_step() else b"\xf8" * len(data))
        for client in self._clients:
            if not client.is_closing():
                client.write(data)

    def run(self, coroutine):
        self._tasks.add(task := asyncio.create_task(coroutine))
        task.add_done_callback(self._tasks.discard)
        return task

    async def be_master(self, *requests, pause=1):
        """Another master, which asks these over and over."""
        while True:
            for request in requests:
                self.write(request + self.answer(request))
                await asyncio.sleep(pause)

    async def _reply(self, request):
        if reply := self.answer(request.removesuffix(b"\n") if request[:1].islower() else request):
            half = len(reply) // 2
            async with self._console if request[:1].islower() else nullcontext():  # it answers in turn
                await asyncio.sleep(self.delay + 10 * (len(request) + half) / self.baudrate)
                self.write(reply[:half])
                await asyncio.sleep(10 * half / self.baudrate)
                self.write(reply[half:])

    def _hear(self, data, is_understood=True):
        self.received += data
        self.write(data * self.echoes)
        for request in REQUEST.findall(data) * is_understood:
            self.requests.append(request)
            self.run(self._reply(request))

    async def _serve(self, reader, writer):
        self._tasks.add(task := asyncio.current_task())
        self._clients.add(writer)
        writer.write(self.backlog)
        self.backlog = b""
        try:
            with suppress(ConnectionError, asyncio.CancelledError):
                while data := await reader.read(4096):
                    self._hear(data)
        finally:
            self._clients.discard(writer)
            writer.close()
            self._tasks.discard(task)
