"""An integration that measures Home Assistant from inside: its CPU time and the loop's longest turn."""

import asyncio
import gc
import sys
import time
from typing import Any

from homeassistant.core import HomeAssistant, ServiceCall, SupportsResponse


class LoopTimer:
    """Records the longest turn of the event loop and the longest garbage collection, in CPU seconds.

    A turn is the work between two calls of the loop's selector. Collections are subtracted from it, because
    their length depends on the whole process and not on the code that happens to run.
    """

    def __init__(self, loop: Any) -> None:
        self.longest_turn = 0.0
        self.longest_collection = 0.0
        self._turn_start = time.thread_time()
        self._collection_start = 0.0
        self._collection_time_in_turn = 0.0
        self._real_select = loop._selector.select
        loop._selector.select = self._select
        gc.callbacks.append(self._on_collection)

    def reset(self) -> None:
        """Forget the longest turn and the longest collection so far."""
        self.longest_turn = 0.0
        self.longest_collection = 0.0

    def _on_collection(self, phase: str, _: object) -> None:
        if phase == "start":
            self._collection_start = time.thread_time()
            return
        duration = time.thread_time() - self._collection_start
        self._collection_time_in_turn += duration
        self.longest_collection = max(self.longest_collection, duration)

    def _select(self, timeout: float | None) -> Any:
        """End one turn, wait for events as the real selector does, and start the next turn."""
        turn = time.thread_time() - self._turn_start - self._collection_time_in_turn
        self.longest_turn = max(self.longest_turn, turn)
        events = self._real_select(timeout)
        self._turn_start = time.thread_time()
        self._collection_time_in_turn = 0.0
        return events


def make_sender(project_root: str) -> Any:
    """Return a sender for the virtual bus. The import blocks, so this runs in the executor."""
    sys.path.append(project_root)
    from benchmarks.peers import VirtualSender

    return VirtualSender(10)


async def async_setup(hass: HomeAssistant, config: dict[str, Any]) -> bool:
    """Register the action `probe.read`."""
    timer = None
    sender = None

    async def read(call: ServiceCall) -> dict[str, Any]:
        """Return the measurements.

        The field `time_loop` starts or resets the loop timer. `virtual_rate` sets the frames a second on the
        virtual bus, and its first use also needs the project's folder as `root`.
        """
        nonlocal timer, sender
        if call.data.get("time_loop"):
            timer = timer or LoopTimer(asyncio.get_running_loop())
            timer.reset()
        if "virtual_rate" in call.data:
            if sender is None:
                sender = await hass.async_add_executor_job(make_sender, call.data["root"])
                sender.start()
            sender.rate = call.data["virtual_rate"]
        sender_cpu = sender.cpu_seconds if sender else 0
        measurements = {"cpu": time.process_time() - sender_cpu}
        if timer:
            measurements["longest_turn"] = timer.longest_turn
            measurements["longest_collection"] = timer.longest_collection
        return measurements

    hass.services.async_register("probe", "read", read, supports_response=SupportsResponse.ONLY)
    return True
