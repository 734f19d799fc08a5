"""An RS-485 gateway on loopback with something behind it that answers, at the speed of a real line."""

import asyncio
import re
from contextlib import suppress

# The requests of each family, by their shape alone.
REQUEST = re.compile(rb"~[0-9A-F]+\r|[\x00-\x20]\x10\x16.{8}|[a-z][a-z0-9 ]*\n", re.DOTALL)


class Rs485:
    def __init__(self):
        self.answer = lambda request: b""
        """A console's command comes without its line end."""
        self.baudrate = 9600
        self.delay = 0.05
        """Seconds from a request's end to the reply's start."""
        self.echoes = False
        self.received = b""
        """Every byte that the product has sent."""
        self.requests = []
        self.port = 0
        self._clients = set()
        self._tasks = set()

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

    def write(self, data):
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
            await asyncio.sleep(self.delay + 10 * (len(request) + half) / self.baudrate)
            self.write(reply[:half])
            await asyncio.sleep(10 * half / self.baudrate)
            self.write(reply[half:])

    async def _serve(self, reader, writer):
        self._tasks.add(task := asyncio.current_task())
        self._clients.add(writer)
        try:
            with suppress(ConnectionError, asyncio.CancelledError):
                while data := await reader.read(4096):
                    self.received += data
                    self.write(data * self.echoes)
                    for request in REQUEST.findall(data):
                        self.requests.append(request)
                        self.run(self._reply(request))
        finally:
            self._clients.discard(writer)
            writer.close()
            self._tasks.discard(task)
