"""Simulated time for an event loop that still uses real sockets and threads."""

import select
from contextlib import contextmanager
from unittest.mock import patch

START = 2.0**20
"""The time at which each test starts.

It is fixed so that timers that are due together get the same rounding, and so the same order, in every run.
"""

_POLL_INTERVAL = 0.05  # real seconds to block while simulated time has to stand still


class Clock:
    """A clock that stands still while the loop has work, and jumps to the next timer when it has none."""

    def __init__(self, loop):
        self.now = START
        self.grace = 0.0
        """Real seconds to wait for input before each jump, for peers that are threads or pseudo-terminals."""
        self._running_jobs = set()
        self._descriptors = loop._selector.get_map()
        self._real_select = loop._selector.select
        self._real_run_in_executor = loop.run_in_executor

    def select(self, timeout):
        """Replace the selector's `select`. If no input is ready, the clock jumps ahead by the timeout."""
        if timeout == 0:
            return self._real_select(0)
        has_no_timer = timeout is None
        if has_no_timer or self._running_jobs:
            return self._real_select(_POLL_INTERVAL)
        if self.grace:
            # Unlike epoll, select() waits for the kernel to pass on a pseudo-terminal's bytes.
            select.select(list(self._descriptors), [], [], 0)
        events = self._real_select(self.grace)
        if not events:
            self.now += timeout
        return events

    @contextmanager
    def standing_still(self):
        """Keep the clock from jumping, while the test waits for a thread that is not the executor's."""
        job = object()
        self._running_jobs.add(job)
        try:
            yield
        finally:
            self._running_jobs.discard(job)

    def run_in_executor(self, *arguments):
        """Replace the loop's `run_in_executor`. The clock stands still until the job is done."""
        job = self._real_run_in_executor(*arguments)
        self._running_jobs.add(job)
        job.add_done_callback(self._running_jobs.discard)
        return job


@contextmanager
def simulated_time(loop):
    """Make an event loop run on a new `Clock`, and yield that clock."""
    clock = Clock(loop)
    with (
        patch.object(loop, "time", lambda: clock.now),
        patch.object(loop._selector, "select", clock.select),
        patch.object(loop, "run_in_executor", clock.run_in_executor),
    ):
        yield clock
