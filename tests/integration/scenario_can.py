"""The CAN batteries of test_random_scenarios.py, written in hex. They share no code with the product."""

from tests.gateway import Gateway
from tests.traffic import PYLONTECH_HV, PYLONTECH_LV, at_address

from .scenario_batteries import (
    CHARGE_REQUEST,
    HUGE_CURRENT,
    NO_CHARGE,
    Member,
    ScenarioBus,
    overwrite,
)


def _int16(number):
    """Return a signed number as two little-endian bytes in hex."""
    return number.to_bytes(2, "little", signed=True).hex()


def _current_field(data):
    """Return the number in bytes 2 and 3 of a CAN frame, which is in steps of 0.1 A."""
    return int.from_bytes(bytes.fromhex(data[4:8]), "little", signed=True) / 10


class CanBatteries(ScenarioBus, Gateway):
    """Batteries behind a CAN gateway. A subclass also provides `glitch_edits` and `amps_in`."""

    async def add_to(self, house):
        """Set up Battery Bus for this bus."""
        await house.add()

    def emit(self, frames):
        """Send frames with any pending glitch, and report their samples if Home Assistant is listening."""
        for member in self.members:
            for glitch, (can_id, position, digits) in self.glitch_edits(member).items():
                if can_id in frames and member.take_glitch(glitch):
                    frames = frames | {can_id: overwrite(frames[can_id], position, digits)}
        super().emit(frames)
        if not any(state.get("open") for state in self.clients.values()):
            return
        for member in self.members:
            amps = self.amps_in(frames, member)
            if amps is not None and abs(amps) < 100:  # a larger current is a glitch
                self._report_sample(member.address, member.volts * amps)


class LowVoltage(CanBatteries):
    """One low-voltage battery, whose flags are in 0x359, in 0x35A or in both."""

    top_address = "0"

    def __init__(self, on_sample):
        super().__init__(on_sample)
        signal_bits = {
            "protection_over_voltage": {"359": (0, 1), "35A": (0, 2)},
            "alarm_under_voltage": {"359": (2, 2), "35A": (4, 4)},
            CHARGE_REQUEST: {"35C": (0, 4)},
        }
        self.members = [Member("0", 50, signal_bits)]

    def healthy_round(self, member):
        """Return the member's frames by ID, before the bits of its raised signals are set."""
        # In 0x35A a flag is a pair of bits: 10 is clear, 01 is raised. So a raised flag loses its upper bit.
        pairs = bytearray.fromhex("AAAAAA02AAAAAA02")
        for signal, can_ids in member.raised.items():
            if "35A" in can_ids:
                byte, bit = member.signal_bits[signal]["35A"]
                pairs[byte] &= ~(1 << (bit + 1))
        return PYLONTECH_LV | {"356": f"8813{_int16(member.amps * 10)}D700", "35A": pairs.hex()}

    def glitch_edits(self, member):
        """Return for each glitch the frame to spoil, a position in its hex, and the digits to put there."""
        return {NO_CHARGE: ("355", 0, "00"), HUGE_CURRENT: ("356", 4, _int16(30000))}

    def amps_in(self, frames, member):
        """Return the member's current in these frames, or None if they do not hold it."""
        return _current_field(frames["356"]) if "356" in frames else None


class HighVoltage(CanBatteries):
    """A bank of two high-voltage batteries. Their flags differ, so a message shows which one raised it."""

    top_address = "bank"
    ZERO_AMPS = 3000
    """The protocol adds this to the current, so that the field is never negative."""

    def __init__(self, on_sample):
        super().__init__(on_sample)
        self.members = [
            self._member("1", {"protection_over_voltage": (6, 3), "fault_contactor": (3, 5)}),
            self._member("2", {"protection_under_voltage": (6, 2), "alarm_cell_over_voltage": (4, 1)}),
        ]

    @staticmethod
    def _member(address, flag_bits):
        """Return a battery with these flags and the charge request, all in its status frame."""
        bits = flag_bits | {CHARGE_REQUEST: (0, 3)}
        return Member(address, 400, {signal: {f"0000425{address}": bit} for signal, bit in bits.items()})

    def healthy_round(self, member):
        if member.amps > 0:
            status = "01"  # charging
        elif member.amps < 0:
            status = "02"  # discharging
        else:
            status = "03"  # idle
        current = _int16((self.ZERO_AMPS + member.amps) * 10)
        frames = {"00004211": f"A00F{current}E2043763", "00004251": f"{status}D6000000000000"}
        return at_address(PYLONTECH_HV | frames, int(member.address))

    def glitch_edits(self, member):
        can_id = f"0000421{member.address}"
        return {NO_CHARGE: (can_id, 12, "00"), HUGE_CURRENT: (can_id, 4, _int16(20000))}

    def amps_in(self, frames, member):
        data = frames.get(f"0000421{member.address}")
        return _current_field(data) - self.ZERO_AMPS if data else None
