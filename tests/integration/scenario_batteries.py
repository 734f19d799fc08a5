"""How the batteries of test_random_scenarios.py speak. They share no code with the product."""

import asyncio
from dataclasses import dataclass, field

from tests.gateway import Gateway
from tests.rs485 import Rs485
from tests.traffic import PYLONTECH_HV, PYLONTECH_LV, at_address, with_bit

from .serial.packs import framed

REQUEST = "force_charge_requested"
NO_CHARGE, HUGE_CURRENT = GLITCHES = ("0 %", "a huge current")


@dataclass
class Member:
    address: str
    volts: float
    bits: dict
    """For each signal, the frames that can carry it, each with a byte and a bit."""
    says: dict = field(default_factory=dict)
    """For each signal that is on, the frames that do carry it."""
    amps: int = -20
    present: bool = True
    leaves_zeros: bool = False
    """While it is away, a serial port answers for it with zeros."""
    glitch: str | None = None
    """The value that is nonsense in its next frame with that value."""

    def take_glitch(self, *kinds):
        glitch = self.glitch if self.glitch in kinds else None
        if glitch:
            self.glitch = None
        return glitch


class CanBatteries(Gateway):
    """Tells `on_sample` of each measurement that reaches Home Assistant."""

    settling = 0
    """Further seconds until whatever has changed is heard."""
    gap = 10
    """Seconds between samples that may be bridged at any rhythm."""

    def __init__(self, on_sample):
        super().__init__()
        self.on_sample = on_sample
        self.linked = False
        self.lost = None
        self.order = 0

    async def plug(self, linked):
        if linked != self.linked:
            await (self.start() if linked else self.stop())
        self.linked = linked

    async def add_to(self, house):
        await house.add()

    def lose(self, place):
        """One frame stays away from each round, or none."""
        can_ids = [can_id for member in self.members for can_id in self.calm_round(member)]
        self.lost = None if place is None else can_ids[place % len(can_ids)]

    def in_sight(self, member, signal):
        return self.linked and member.present and self.lost not in member.bits[signal]

    def speak(self):
        """From the next round on, say what holds now."""
        frames = []
        for member in self.members:
            data = self.calm_round(member)
            for signal, can_ids in member.says.items():
                for can_id in can_ids:
                    data[can_id] = with_bit(data[can_id], *member.bits[signal][can_id])
            frames += [frame for frame in data.items() if member.present and frame[0] != self.lost]
        first = self.order % (len(frames) or 1)
        self.frames = dict((frames[first:] + frames[:first])[:: -1 if self.order < 0 else 1])

    def emit(self, frames):
        for member in self.members:
            for kind, (can_id, place, digits) in self.glitches(member).items():
                if can_id in frames and member.take_glitch(kind):
                    frames = frames | {can_id: _overwrite(frames[can_id], place, digits)}
        super().emit(frames)
        if any(state.get("open") for state in self.clients.values()):
            for member in self.members:
                if (amps := self.amps_in(frames, member)) is not None and abs(amps) < 100:
                    self.on_sample(member.address, member.volts * amps, asyncio.get_running_loop().time())


def _overwrite(text, place, digits):
    return text[:place] + digits + text[place + len(digits) :]


def _word(number):
    return number.to_bytes(2, "little", signed=True).hex()


def _tenths(data):
    return int.from_bytes(bytes.fromhex(data[4:8]), "little", signed=True) / 10


class LowVoltage(CanBatteries):
    """One battery, whose flags are in 0x359, in 0x35A or in both."""

    whole = "0"

    def __init__(self, on_sample):
        super().__init__(on_sample)
        bits = {
            "protection_over_voltage": {"359": (0, 1), "35A": (0, 2)},
            "alarm_under_voltage": {"359": (2, 2), "35A": (4, 4)},
            REQUEST: {"35C": (0, 4)},
        }
        self.members = [Member("0", 50, bits)]

    def calm_round(self, member):
        # In 0x35A a flag is a pair of bits: 10 is clear, 01 is raised.
        pairs = bytearray.fromhex("AAAAAA02AAAAAA02")
        for signal, can_ids in member.says.items():
            if "35A" in can_ids:
                byte, bit = member.bits[signal]["35A"]
                pairs[byte] &= ~(2 << bit)
        return PYLONTECH_LV | {"356": f"8813{_word(member.amps * 10)}D700", "35A": pairs.hex()}

    def glitches(self, member):
        """For each kind its frame, and the hex digits that it puts in at a place."""
        return {NO_CHARGE: ("355", 0, "00"), HUGE_CURRENT: ("356", 4, _word(30000))}

    def amps_in(self, frames, member):
        return _tenths(frames["356"]) if "356" in frames else None


class HighVoltage(CanBatteries):
    """A bank of two. Each has flags of its own, so that a message shows who raised it."""

    whole = "bank"

    def __init__(self, on_sample):
        super().__init__(on_sample)
        one = {"protection_over_voltage": (6, 3), "fault_contactor": (3, 5), REQUEST: (0, 3)}
        two = {"protection_under_voltage": (6, 2), "alarm_cell_over_voltage": (4, 1), REQUEST: (0, 3)}
        self.members = [
            Member(address, 400, {signal: {f"0000425{address}": bit} for signal, bit in bits.items()})
            for address, bits in (("1", one), ("2", two))
        ]

    def calm_round(self, member):
        status = 1 if member.amps > 0 else 2 if member.amps else 3
        frames = {
            "00004211": f"A00F{_word(30000 + member.amps * 10)}E2043763",
            "00004251": f"0{status}D6000000000000",
        }
        return at_address(PYLONTECH_HV | frames, int(member.address))

    def glitches(self, member):
        can_id = f"0000421{member.address}"
        return {NO_CHARGE: (can_id, 12, "00"), HUGE_CURRENT: (can_id, 4, _word(20000))}

    def amps_in(self, frames, member):
        data = frames.get(f"0000421{member.address}")
        return data and _tenths(data) - 3000


class Modules(Rs485):
    """Two Pylontech modules on RS-485, which an inverter asks. A frame is a module's reply to one command."""

    whole = "bank"
    settling = CanBatteries.settling
    gap = 50  # until the rounds have been timed
    plug = CanBatteries.plug
    lose = CanBatteries.lose
    in_sight = CanBatteries.in_sight

    def __init__(self, on_sample):
        super().__init__()
        self.on_sample = on_sample
        self.linked, self.lost = False, None
        self.order, self.period, self.spacing = 0, 1, 0
        request = ("92", 9, 5)
        one = {
            "protection_module_over_voltage": ("44", 27, 0),
            "protection_cell_under_voltage": ("44", 27, 1),
        }
        two = {
            "protection_module_under_voltage": ("44", 27, 7),
            "protection_charge_over_current": ("44", 27, 2),
        }
        self.members = [
            Member(
                address,
                50,
                {key: {f"0{int(address) + 1}46{code}": bit} for key, (code, *bit) in bits.items()},
            )
            for address, bits in (("1", one | {REQUEST: request}), ("2", two | {REQUEST: request}))
        ]

    async def start(self):
        await super().start()
        self.run(self._ask())

    async def add_to(self, house):
        await house.add(kind="bms_tcp", link=self.link)

    def calm_round(self, member):
        at, tenths = f"0{int(member.address) + 1}", member.amps * 10 % 65536
        return {
            f"{at}4642": f"00{at}0F{'0D05' * 15}05{'0BA5' * 5}{tenths:04X}C350753002C3500010",
            f"{at}4644": f"00{at}0F{'00' * 15}05{'00' * 5}000000000E000000",
            f"{at}4692": f"{at}D002AFC800FAFF06C0",
        }

    def speak(self):
        CanBatteries.speak(self)
        for member in self.members:
            if member.leaves_zeros and not member.present:
                at = f"0{int(member.address) + 1}"
                zeros = {
                    f"{at}4642": f"00{at}0F{'0000' * 15}05{'0000' * 5}{'00' * 11}",
                    f"{at}4644": f"00{at}0F{'00' * 15}05{'00' * 13}",
                    f"{at}4692": f"{at}{'00' * 9}",
                }
                self.frames |= {head: info for head, info in zeros.items() if head != self.lost}

    def _say(self, head, info):
        if head.endswith("42") and self._clients and "0D05" in info:
            member = self.members[int(head[1]) - 2]
            glitch = member.take_glitch(*GLITCHES)
            if glitch == HUGE_CURRENT:
                info = _overwrite(info, len(info) - 22, "7530")
            else:
                amps = int.from_bytes(bytes.fromhex(info[-22:-18]), signed=True) / 10
                self.on_sample(member.address, 50 * amps, asyncio.get_running_loop().time())
            if glitch == NO_CHARGE:
                info = _overwrite(info, len(info) - 14, "0000")
        return framed(f"20{head[:4]}00{info.upper()}")

    async def _ask(self):
        while True:
            frames = dict(self.frames)
            for head, info in frames.items():
                self.write(framed(f"20{head}{head[:2]}") + self._say(head, info))
                await asyncio.sleep(self.spacing)
            await asyncio.sleep(max(self.period - self.spacing * len(frames), 0.01))


class PolledModules(Modules):
    """The same two, which Home Assistant asks through an adapter that echoes. The port is the first one's."""

    settling = 150  # 20 s of quiet and every address, then 32 rounds until a request in vain is tried again

    def __init__(self, on_sample):
        super().__init__(on_sample)
        self.answer, self.echoes, self.baudrate, self.delay = self._answer, True, 115_200, 0.01

    async def start(self):
        await Rs485.start(self)

    async def add_to(self, house):
        await house.add(kind="bms_tcp", link=self.link, mode="poll", protocol="pylontech_rs485")
        await asyncio.sleep(40)

    def in_sight(self, member, signal):
        is_asked = {"024642", f"0{int(member.address) + 1}4642"} <= self.frames.keys()
        return is_asked and self.members[0].present and super().in_sight(member, signal)

    def _answer(self, request):
        head = request[3:9].decode()
        is_answered = head in self.frames and self.members[0].present and request[13:15] != b"FF"
        return self._say(head, self.frames[head]) if is_answered else b""


class ListedPacks(PolledModules):
    """Packs 2 and 3 behind an idle PACE master, which tells of them only in its list of all packs."""

    settling = 180

    def __init__(self, on_sample):
        super().__init__(on_sample)
        self.baudrate = 9600
        two = {"protection_cell_over_voltage": {"44": (27, 0)}, "protection_short_circuit": {"44": (27, 6)}}
        three = {"protection_cell_under_voltage": {"44": (27, 1)}, "alarm_cell_over_voltage": {"44": (34, 0)}}
        self.members = [Member("2", 50, two), Member("3", 50, three)]
        self._master = Member("1", 50, {}, amps=0)
        self._samples_on_their_way = []

    async def _reply(self, request):
        """A list takes half a second to send, and its samples are lost if the link goes meanwhile."""
        self._samples_on_their_way = samples = []
        await super()._reply(request)
        for address, watts in samples if self._clients else ():
            self.on_sample(address, watts, asyncio.get_running_loop().time())

    async def add_to(self, house):
        await house.add(kind="bms_tcp", link=self.link, mode="poll", protocol="pace")
        await asyncio.sleep(40)

    def speak(self):
        """Each reply is made when it is asked for."""

    def lose(self, place):
        """No reply is ever lost."""

    in_sight = CanBatteries.in_sight

    def _record(self, member, code):
        if not member.present:
            zeros = f"10{'00' * 16}06{'00' * 18}" if code == "44" else f"10{'00' * 32}06{'00' * 25}"
            return zeros * member.leaves_zeros
        if code == "44":
            record = f"10{'00' * 16}06{'00' * 6}000000000006{'00' * 6}"
            for signal in member.says:
                record = with_bit(record, *member.bits[signal]["44"])
            return record.upper()
        glitch = member.take_glitch(*GLITCHES)
        if glitch != HUGE_CURRENT:
            self._samples_on_their_way.append((member.address, 50 * member.amps))
        amps, left = 320 if glitch == HUGE_CURRENT else member.amps, 0 if glitch == NO_CHARGE else 6000
        capacity = 10_000 + int(member.address)
        tail = f"{amps * 100 % 65536:04X}C350{left:04X}03{capacity:04X}00072710"
        return f"10{'0C35' * 16}06{'0B74' * 6}{tail}"

    def _answer(self, request):
        code, asked = request[7:9].decode(), request[13:-5]
        if not request.startswith(b"~2501") or code not in ("42", "44"):
            return b""
        packs = [self._master, *self.members] if asked == b"FF" else [self._master]
        records = [record for member in packs if (record := self._record(member, code))]
        return framed(f"2501460000{len(records):02X}{''.join(records)}")


KINDS = {
    "low voltage": LowVoltage,
    "high voltage": HighVoltage,
    "RS-485": Modules,
    "RS-485, polled": PolledModules,
    "RS-485, a master's list": ListedPacks,
}
