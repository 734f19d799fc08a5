"""The simulated batteries of test_random_scenarios.py. They share no code with the product.

A signal is a flag, or the request for a forced charge. Frames and replies are written in hex.
"""

import asyncio
from dataclasses import dataclass, field

from tests.gateway import Gateway
from tests.library.protocols.serial.wire import ascii_frame
from tests.rs485 import Rs485
from tests.traffic import PYLONTECH_HV, PYLONTECH_LV, at_address, with_bit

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


def _overwrite(text, position, digits):
    """Return `text` with `digits` in place of the characters from `position` on."""
    return text[:position] + digits + text[position + len(digits) :]


def _int16(number):
    """Return a signed number as two little-endian bytes in hex."""
    return number.to_bytes(2, "little", signed=True).hex()


def _current_field(data):
    """Return the number in bytes 2 and 3 of a CAN frame, which is in steps of 0.1 A."""
    return int.from_bytes(bytes.fromhex(data[4:8]), "little", signed=True) / 10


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
                    frames = frames | {can_id: _overwrite(frames[can_id], position, digits)}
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


def _wire_address(address):
    """Return the address byte of a Pylontech module. Module 1 has 02."""
    return f"0{int(address) + 1}"


class Modules(ScenarioBus, Rs485):
    """Two Pylontech modules on RS-485, which an inverter polls.

    Here a frame is the data of one reply. Its ID is the module's address byte, 46, and the command:
    42 for measurements, 44 for alarms and 92 for limits and requests.
    """

    top_address = "bank"
    bridgeable_gap = 50  # Battery Bus allows this much until it has timed the rounds

    def __init__(self, on_sample):
        super().__init__(on_sample)
        self.period = 1
        self.spacing = 0
        self.members = [
            self._member(
                "1", {"protection_module_over_voltage": (27, 0), "protection_cell_under_voltage": (27, 1)}
            ),
            self._member(
                "2", {"protection_module_under_voltage": (27, 7), "protection_charge_over_current": (27, 2)}
            ),
        ]

    @staticmethod
    def _member(address, flag_bits):
        """Return a module with these flags in its reply 44, and the charge request in its reply 92."""
        wire_address = _wire_address(address)
        signal_bits = {flag: {f"{wire_address}4644": bit} for flag, bit in flag_bits.items()}
        signal_bits[CHARGE_REQUEST] = {f"{wire_address}4692": (9, 5)}
        return Member(address, 50, signal_bits)

    async def start(self):
        await super().start()
        self.run(self._play_inverter())

    async def add_to(self, house):
        await house.add(kind="bms_tcp", link=self.link)

    def healthy_round(self, member):
        address = _wire_address(member.address)
        current = (member.amps * 10).to_bytes(2, signed=True).hex().upper()
        return {
            f"{address}4642": f"00{address}0F{'0D05' * 15}05{'0BA5' * 5}{current}C350753002C3500010",
            f"{address}4644": f"00{address}0F{'00' * 15}05{'00' * 5}000000000E000000",
            f"{address}4692": f"{address}D002AFC800FAFF06C0",
        }

    @staticmethod
    def _round_of_zeros(member):
        """Return the replies that a port gives for an absent module."""
        address = _wire_address(member.address)
        return {
            f"{address}4642": f"00{address}0F{'0000' * 15}05{'0000' * 5}{'00' * 11}",
            f"{address}4644": f"00{address}0F{'00' * 15}05{'00' * 13}",
            f"{address}4692": f"{address}{'00' * 9}",
        }

    def update_frames(self):
        super().update_frames()
        for member in self.members:
            if member.leaves_zeros and not member.present:
                zeros = self._round_of_zeros(member)
                zeros.pop(self.lost_frame, None)
                self.frames |= zeros

    def _build_reply(self, frame_id, data):
        """Return a reply as it is on the wire."""
        has_measurements = frame_id.endswith("42") and "0D05" in data  # a reply of zeros has no cell voltage
        if has_measurements and self._clients:
            member = self.members[int(frame_id[:2]) - 2]
            data = self._apply_glitch_and_report(member, data)
        return ascii_frame(f"20{frame_id[:4]}00{data.upper()}")

    def _apply_glitch_and_report(self, member, data):
        """Return a reply 42 with any pending glitch, and report its sample if the current is true."""
        current_at = len(data) - 22
        remaining_capacity_at = len(data) - 14
        glitch = member.take_glitch(*GLITCHES)
        if glitch == HUGE_CURRENT:
            return _overwrite(data, current_at, "7530")
        amps = int.from_bytes(bytes.fromhex(data[current_at : current_at + 4]), signed=True) / 10
        self._report_sample(member.address, member.volts * amps)
        if glitch == NO_CHARGE:
            return _overwrite(data, remaining_capacity_at, "0000")
        return data

    async def _play_inverter(self):
        """Write each request of the inverter together with its reply, round after round."""
        while True:
            frames = dict(self.frames)
            for frame_id, data in frames.items():
                request = ascii_frame(f"20{frame_id}{frame_id[:2]}")
                self.write(request + self._build_reply(frame_id, data))
                await asyncio.sleep(self.spacing)
            await asyncio.sleep(max(self.period - self.spacing * len(frames), 0.01))


class PolledModules(Modules):
    """The same two modules, which Home Assistant polls through an adapter that echoes.

    The cable is plugged into the first module, so nothing answers while that one is absent.
    """

    # Battery Bus listens for 20 s and tries every address. It repeats an unanswered request after 32 rounds.
    extra_settling_time = 150

    def __init__(self, on_sample):
        super().__init__(on_sample)
        self.answer = self._answer
        self.echoes = True
        self.baudrate = 115_200
        self.delay = 0.01

    async def start(self):
        """Start the port without the inverter."""
        await Rs485.start(self)

    async def add_to(self, house):
        await house.add(kind="bms_tcp", link=self.link, mode="poll", protocol="pylontech_rs485")
        await asyncio.sleep(40)

    def delivers(self, member, signal):
        """A module is polled for its signals only while it and the first module answer command 42."""
        is_polled = "024642" in self.frames and f"{_wire_address(member.address)}4642" in self.frames
        return is_polled and self.members[0].present and super().delivers(member, signal)

    def _answer(self, request):
        """Return the reply to a request. These modules do not answer one for all packs at once."""
        frame_id = request[3:9].decode()
        is_for_all_packs = request[13:15] == b"FF"
        if frame_id not in self.frames or not self.members[0].present or is_for_all_packs:
            return b""
        return self._build_reply(frame_id, self.frames[frame_id])


class ListedPacks(PolledModules):
    """Packs 2 and 3 behind an idle PACE master pack, which reports them only in its list of all packs."""

    extra_settling_time = 180

    def __init__(self, on_sample):
        super().__init__(on_sample)
        self.baudrate = 9600
        two = {"protection_cell_over_voltage": {"44": (27, 0)}, "protection_short_circuit": {"44": (27, 6)}}
        three = {"protection_cell_under_voltage": {"44": (27, 1)}, "alarm_cell_over_voltage": {"44": (34, 0)}}
        self.members = [Member("2", 50, two), Member("3", 50, three)]
        self._master = Member("1", 50, {}, amps=0)
        self._samples_in_reply = []

    async def _reply(self, request):
        """Send a reply, and only then report its samples.

        A list takes half a second to send, and its samples are lost if the link is cut meanwhile.
        """
        samples = []
        self._samples_in_reply = samples
        await super()._reply(request)
        if self._clients:
            for address, watts in samples:
                self._report_sample(address, watts)

    async def add_to(self, house):
        await house.add(kind="bms_tcp", link=self.link, mode="poll", protocol="pace")
        await asyncio.sleep(40)

    def update_frames(self):
        """Do nothing, because each reply is built when it is requested."""

    def lose_frame(self, number):
        """Do nothing, because this bus loses no replies."""

    def delivers(self, member, signal):
        """The master pack is always there, so neither member depends on the other."""
        return ScenarioBus.delivers(self, member, signal)

    def _alarm_record(self, member):
        """Return a pack's part of reply 44."""
        if not member.present:
            return f"10{'00' * 16}06{'00' * 18}"
        record = f"10{'00' * 16}06{'00' * 6}000000000006{'00' * 6}"
        for signal in member.raised:
            record = with_bit(record, *member.signal_bits[signal]["44"])
        return record.upper()

    def _measurement_record(self, member):
        """Return a pack's part of reply 42, with any pending glitch, and keep its sample for `_reply`."""
        if not member.present:
            return f"10{'00' * 32}06{'00' * 25}"
        glitch = member.take_glitch(*GLITCHES)
        if glitch == HUGE_CURRENT:
            amps = 320
        else:
            amps = member.amps
            self._samples_in_reply.append((member.address, member.volts * amps))
        current = (amps * 100).to_bytes(2, signed=True).hex().upper()
        remaining_capacity = 0 if glitch == NO_CHARGE else 6000
        full_capacity = 10_000 + int(member.address)  # this tells the packs apart
        totals = f"{current}C350{remaining_capacity:04X}03{full_capacity:04X}00072710"
        return f"10{'0C35' * 16}06{'0B74' * 6}{totals}"

    def _answer(self, request):
        """Return the master's reply: all packs if the request is for FF, and otherwise only its own record."""
        command = request[7:9].decode()
        if not request.startswith(b"~2501") or command not in ("42", "44"):
            return b""
        packs = [self._master]
        if request[13:-5] == b"FF":
            packs += [member for member in self.members if member.present or member.leaves_zeros]
        build_record = self._measurement_record if command == "42" else self._alarm_record
        records = "".join(build_record(pack) for pack in packs)
        return ascii_frame(f"2501460000{len(packs):02X}{records}")


BUS_KINDS = {
    "low voltage": LowVoltage,
    "high voltage": HighVoltage,
    "RS-485": Modules,
    "RS-485, polled": PolledModules,
    "RS-485, a master's list": ListedPacks,
}
