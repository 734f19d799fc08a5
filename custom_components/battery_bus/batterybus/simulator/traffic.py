"""The frames on a simulated CAN bus, which come from a simulated battery or from a capture."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from itertools import count
from typing import Final

from ..frames import MAX_DATA, Frame
from ..tables.layout import Layout
from ..tables.protocol import CanProtocol
from ..vocabulary import Values
from .battery_model import BatteryModel

# Seconds. A real inverter seldom asks for equipment data, and a listener should not wait a minute for it.
_MAX_HEARTBEAT_INTERVAL: Final = 3

_MAX_REPLAY_PAUSE: Final = 5.0  # seconds; longer pauses in a capture are shortened to this
_PAUSE_BETWEEN_REPLAYS: Final = 0.5  # seconds


class Traffic(ABC):
    """A source of CAN frames, which sends some on its own and may send others in answer to a reader."""

    @abstractmethod
    async def play(self, emit: Callable[[list[Frame]], None]) -> None:
        """Call `emit` with each batch of frames when it is due, until cancelled."""

    def answer(self, frame: Frame) -> list[Frame]:
        """Return the frames that answer a reader's frame. By default there are none."""
        return []


class Simulation(Traffic):
    """The traffic of a simulated battery, and of an inverter as its host unless `inverter` is False.

    A heartbeat is a frame that the inverter sends regularly. Some batteries send nothing unasked, and take
    the heartbeats as queries. Equipment data is what does not change, such as the firmware version. A layout
    lists the fields of one frame. `flags` has the keys of the alarms to raise at the start.
    """

    def __init__(self, protocol: CanProtocol, flags: Iterable[str] = (), *, inverter: bool = True) -> None:
        self.protocol = protocol
        self.battery_model = BatteryModel(protocol, flags)
        self._has_inverter = inverter

    def _battery_frames(self, *, equipment_data: bool) -> list[Frame]:
        """Return one frame for each of the battery's IDs with equipment data, or else for each other ID."""
        values = self.battery_model.values()
        frames = []
        for can_id in self.protocol.simulated:
            # `usual` selects the layouts of a typical battery, and `lasting` marks those with equipment data.
            layouts = [layout for _rank, layout in self.protocol.layouts_of(can_id, self.protocol.usual)]
            is_equipment_data = all(layout.lasting for layout in layouts)
            if is_equipment_data == equipment_data:
                frames.append((can_id, self._encode(can_id, layouts, values)))
        return frames

    def _encode(self, can_id: int, layouts: list[Layout], values: Values) -> bytes:
        """Return the data of one frame: the fields of its layouts, and any constant bytes that it has."""
        length = max((layout.length for layout in layouts), default=MAX_DATA)
        data = bytearray(length)
        for layout in layouts:
            layout.encode(data, values)
        if can_id in self.protocol.constants:
            offset, constant = self.protocol.constants[can_id]
            data[offset : offset + len(constant)] = constant
        return bytes(data)

    def second(self, number: int) -> list[Frame]:
        """Advance the battery by one second, and return the frames on the bus in that second.

        `number` counts the seconds since the start, and decides which of the inverter's heartbeats are due.
        """
        self.battery_model.advance(seconds=1)
        if not self.battery_model.is_plugged_in:
            return []
        frames = []
        if not self.protocol.waits_for_query:
            frames += self._battery_frames(equipment_data=False)
            frames += self._battery_frames(equipment_data=True)
        if self._has_inverter:
            for heartbeat in self.protocol.heartbeats:
                interval = min(heartbeat.every, _MAX_HEARTBEAT_INTERVAL)
                if number % interval == 0:
                    frames.append(heartbeat.frame)
                    frames += self.answer(heartbeat.frame)
        return frames

    async def play(self, emit: Callable[[list[Frame]], None]) -> None:
        """Emit one second's frames every second, until cancelled."""
        for number in count():
            emit(self.second(number))
            await asyncio.sleep(1)

    def answer(self, frame: Frame) -> list[Frame]:
        """Return the battery's answer to a query or a command. A command is also carried out."""
        if not self.battery_model.is_plugged_in:
            return []
        if self.protocol.waits_for_query:
            for query in self.protocol.heartbeats:
                if frame == query.frame:
                    # The query that is not sent every second is the one for equipment data.
                    return self._battery_frames(equipment_data=query.every > 1)
        for command in self.protocol.commands:
            if frame == command.frame:
                self.battery_model.run_command(command.key)
                return [command.reply] if command.reply else []
        return []


class Replay(Traffic):
    """The traffic of a capture, played at its recorded pace and repeated without end.

    `read` is called for each repetition, and returns the capture's frames with their times.
    """

    def __init__(self, read: Callable[[], Iterable[tuple[float, Frame]]]) -> None:
        self._read = read

    async def play(self, emit: Callable[[list[Frame]], None]) -> None:
        """Emit the capture's frames one at a time, until cancelled."""
        while True:
            previous_time = None
            for time, frame in self._read():
                pause = 0 if previous_time is None else time - previous_time
                await asyncio.sleep(min(pause, _MAX_REPLAY_PAUSE))
                previous_time = time
                emit([frame])
            await asyncio.sleep(_PAUSE_BETWEEN_REPLAYS)
