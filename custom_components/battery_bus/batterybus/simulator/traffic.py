"""The traffic of a simulated CAN bus, or of a replayed one."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from itertools import count
from typing import Final

from ..frames import Frame
from ..tables.protocol import CanProtocol
from .plant import Plant

_LONGEST_PAUSE: Final = 5.0


class Traffic(ABC):
    """Frames that come by themselves, and answers to ours."""

    @abstractmethod
    async def play(self, emit: Callable[[list[Frame]], None]) -> None:
        """Emit frames until cancelled."""

    def answer(self, frame: Frame) -> list[Frame]:
        return []


class Simulation(Traffic):
    """A battery, with an inverter as its host unless told otherwise."""

    def __init__(self, protocol: CanProtocol, flags: Iterable[str] = (), *, inverter: bool = True) -> None:
        self.protocol = protocol
        self.plant = Plant(protocol, flags)
        self._inverter = inverter

    def frames(self, lasting: bool) -> list[Frame]:
        """A round of equipment data, or of operating data."""
        values, frames = self.plant.values(), []
        for can_id in self.protocol.simulated:
            layouts = [layout for _, layout in self.protocol.layouts_of(can_id, self.protocol.usual)]
            if all(layout.lasting for layout in layouts) != lasting:
                continue
            data = bytearray(max((layout.length for layout in layouts), default=8))
            for layout in layouts:
                layout.encode(data, values)
            at, constant = self.protocol.constants.get(can_id, (0, b""))
            data[at : at + len(constant)] = constant
            frames.append((can_id, bytes(data)))
        return frames

    def second(self, number: int) -> list[Frame]:
        self.plant.advance(1)
        frames = [] if self.protocol.waits_for_query else self.frames(False) + self.frames(True)
        for beat in self.protocol.heartbeats if self._inverter else ():
            # Equipment data is asked for often, so that a listener need not wait a minute for it.
            if number % min(beat.every, 3) == 0:
                frames += [beat.frame, *self.answer(beat.frame)]
        return frames if self.plant.is_plugged_in else []

    async def play(self, emit: Callable[[list[Frame]], None]) -> None:
        for number in count():
            emit(self.second(number))
            await asyncio.sleep(1)

    def answer(self, frame: Frame) -> list[Frame]:
        if not self.plant.is_plugged_in:
            return []
        for beat in self.protocol.heartbeats:
            if self.protocol.waits_for_query and frame == beat.frame:
                return self.frames(lasting=beat.every > 1)
        for command in self.protocol.commands:
            if frame == command.frame:
                self.plant.obey(command.key)
                return [command.reply] if command.reply else []
        return []


class Replay(Traffic):
    """A capture at its own pace, over and over."""

    def __init__(self, read: Callable[[], Iterable[tuple[float, Frame]]]) -> None:
        self._read = read

    async def play(self, emit: Callable[[list[Frame]], None]) -> None:
        while True:
            previous = None
            for time, frame in self._read():
                await asyncio.sleep(0 if previous is None else min(time - previous, _LONGEST_PAUSE))
                previous = time
                emit([frame])
            await asyncio.sleep(0.5)
