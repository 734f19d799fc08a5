"""What the simulated batteries of test_random_scenarios.py have in common, on CAN and on RS-485.

A signal is a flag, or the request for a forced charge. Frames and replies are written in hex.
"""

import asyncio
from dataclasses import dataclass, field

from tests.traffic import with_bit

CHARGE_REQUEST = "force_charge_requested"
NO_CHARGE = "0 %"
HUGE_CURRENT = "a huge current"
GLITCHES = (NO_CHARGE, HUGE_CURRENT)


@dataclass
class Member:
    """The true state of one battery or pack."""

    address: str
    volts: float
    signal_bits: dict
    """For each signal, the frames that can carry it, each with a byte and a bit."""
    raised: dict = field(default_factory=dict)
    """For each signal that is on, the frames that do carry it."""
    amps: int = -20
    present: bool = True
    leaves_zeros: bool = False
    """Whether a serial port answers for this member with zeros while it is absent."""
    glitch: str | None = None
    """One of GLITCHES, which spoils the next frame that holds that value."""

    @property
    def signals(self):
        """Return the keys of the member's two flags, and then that of the charge request if it has one."""
        return list(self.signal_bits)

    def take_glitch(self, *kinds):
        """Return and clear the pending glitch if it is one of `kinds`. Otherwise return None."""
        glitch = self.glitch
        if glitch not in kinds:
            return None
        self.glitch = None
        return glitch


def overwrite(text, position, digits):
    """Return `text` with `digits` in place of the characters from `position` on."""
    return text[:position] + digits + text[position + len(digits) :]


class ScenarioBus:
    """What a scenario can do to a bus. A subclass also derives from a gateway, which carries the frames.

    The subclass provides `members`, `top_address` (that of the bank or the only battery) and `healthy_round`.
    The bus calls `on_sample(address, watts, time)` for each true measurement that reaches Home Assistant.
    """

    extra_settling_time = 0
    """Seconds that a change needs to arrive on this bus, beyond the usual few rounds."""
    bridgeable_gap = 10
    """Seconds between samples that the energy count may bridge at any rhythm."""

    def __init__(self, on_sample):
        super().__init__()
        self.on_sample = on_sample
        self.is_plugged_in = False
        self.lost_frame = None
        """The ID of the frame that is missing from every round."""
        self.order = 0
        """Each round starts at the frame with this index. A negative one also reverses the round."""

    async def set_plugged_in(self, is_plugged_in):
        """Start or stop the gateway, unless it is in that state already."""
        if is_plugged_in and not self.is_plugged_in:
            await self.start()
        elif self.is_plugged_in and not is_plugged_in:
            await self.stop()
        self.is_plugged_in = is_plugged_in

    def lose_frame(self, number):
        """Leave the frame with this number out of every round. With None, send all frames again."""
        if number is None:
            self.lost_frame = None
            return
        frame_ids = [frame_id for member in self.members for frame_id in self.healthy_round(member)]
        self.lost_frame = frame_ids[number % len(frame_ids)]

    def delivers(self, member, signal):
        """Return whether every frame that can carry this signal of this member gets through."""
        return self.is_plugged_in and member.present and self.lost_frame not in member.signal_bits[signal]

    def update_frames(self):
        """Make the following rounds carry the members' present state."""
        frames = []
        for member in self.members:
            if member.present:
                frames += self._round_with_signals(member).items()
        frames = [(frame_id, data) for frame_id, data in frames if frame_id != self.lost_frame]
        if frames:
            first = self.order % len(frames)
            frames = frames[first:] + frames[:first]
        if self.order < 0:
            frames.reverse()
        self.frames = dict(frames)

    def _round_with_signals(self, member):
        """Return a member's frames by ID, with the bits of its raised signals set."""
        frames = self.healthy_round(member)
        for signal, frame_ids in member.raised.items():
            for frame_id in frame_ids:
                byte, bit = member.signal_bits[signal][frame_id]
                frames[frame_id] = with_bit(frames[frame_id], byte, bit)
        return frames

    def _report_sample(self, address, watts):
        self.on_sample(address, watts, asyncio.get_running_loop().time())
