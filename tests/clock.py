"""Simulated time for an event loop that still uses real sockets and threads."""

import select
from contextlib import contextmanager
from unittest.mock import patch

START = 2.0**20
"""Always the same, so that timers that fall together are rounded, and so ordered, alike in every run."""


class Clock:
    """Time stands still while there is work, and jumps to the next timer when there is none."""

    def __init__(self, loop):
        self.now = START
        self.grace = 0.0
        """Real seconds to wait before a jump, for peers that are threads or pseudo-terminals."""
        self._jobs = set()
        self._descriptors = loop._selector.get_map()
        self._select = loop._selector.select
        self._run_in_executor = loop.run_in_executor

    def select(self, timeout):
        if timeout == 0:
            return self._select(0)
        if timeout is None or self._jobs:
            return self._select(0.05)
        if self.grace:  # unlike epoll, this waits for the kernel to pass on a pseudo-terminal's bytes
            select.select(list(self._descriptors), [], [], 0)
        if not (events := self._select(self.grace)):
            self.now += timeout
        return events

    @contextmanager
    def standing_still(self):
        """For work on a thread that is not the executor's."""
        self._jobs.add(job := object())
        try:
            yield
        finally:
            self._jobs.discard(job)

    def run_in_executor(self, *arguments):
        job = self._run_in_executor(*arguments)
        self._jobs.add(job)
        job.add_done_callback(self._jobs.discard)
        return job


@contextmanager
def simulated_time(loop):
    clock = Clock(loop)
    with (
        patch.object(loop, "time", lambda: clock.now),
        patch.object(loop._selector, "select", clock.select),
        patch.object(loop, "run_in_executor", clock.run_in_executor),
    ):
        yield clock
