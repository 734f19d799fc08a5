"""The RS-485 packs of test_random_scenarios.py, written in hex. They share no code with the product."""

import asyncio

from tests.library.protocols.serial.wire import ascii_frame
from tests.rs485 import Rs485
from tests.traffic import with_bit

from .scenario_batteries import (
    CHARGE_REQUEST,
    GLITCHES,
    HUGE_CURRENT,
    NO_CHARGE,
    Member,
    ScenarioBus,
    overwrite,
)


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
            return overwrite(data, current_at, "7530")
        amps = int.from_bytes(bytes.fromhex(data[current_at : current_at + 4]), signed=True) / 10
        self._report_sample(member.address, member.volts * amps)
        if glitch == NO_CHARGE:
            return overwrite(data, remaining_capacity_at, "0000")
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
