"""An integration that reports, from inside Home Assistant, its CPU time and the loop's longest hold."""

import asyncio
import gc
import sys
import time
from typing import Any

from homeassistant.core import HomeAssistant, ServiceCall, SupportsResponse


class Holds:
    """Times each turn of the loop, less the interpreter's collections, which belong to the whole process."""

    def __init__(self, loop: Any) -> None:
        self.longest = self.longest_collection = 0.0
        self._select, self._woke = loop._selector.select, time.thread_time()
        self._collecting = self._collected = 0.0
        loop._selector.select = self.select
        gc.callbacks.append(self.collection)

    def collection(self, phase: str, _: object) -> None:
        if phase == "start":
            self._collecting = time.thread_time()
        else:
            self._collected += (took := time.thread_time() - self._collecting)
            self.longest_collection = max(self.longest_collection, took)

    def select(self, timeout: float | None) -> Any:
        self.longest = max(self.longest, time.thread_time() - self._woke - self._collected)
        events = self._select(timeout)
        self._woke, self._collected = time.thread_time(), 0.0
        return events


async def async_setup(hass: HomeAssistant, config: dict[str, Any]) -> bool:
    holds = sender = None

    def make_sender(root: str) -> Any:
        sys.path.append(root)
        from benchmarks.peers import VirtualSender

        return VirtualSender(10)

    async def read(call: ServiceCall) -> dict[str, Any]:
        nonlocal holds, sender
        if call.data.get("watch"):
            holds = holds or Holds(asyncio.get_running_loop())
            holds.longest = holds.longest_collection = 0
        if "virtual_rate" in call.data:
            if sender is None:
                (sender := await hass.async_add_executor_job(make_sender, call.data["root"])).start()
            sender.rate = call.data["virtual_rate"]
        return {
            "cpu": time.process_time() - (sender.cpu if sender else 0),
            "hold": holds and holds.longest,
            "collection": holds and holds.longest_collection,
        }

    hass.services.async_register("probe", "read", read, supports_response=SupportsResponse.ONLY)
    return True
