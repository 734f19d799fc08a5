"""A fake PACE master with its packs, built from the vendor's tables. It shares no code with the product."""

from dataclasses import dataclass

from tests.library.protocols.serial.wire import ascii_frame

MEASUREMENTS = "42"
ALARMS = "44"
ALL_PACKS = "FF"

BLANK_MEASUREMENTS = f"10{'0000' * 16}06{'0000' * 6}{'00' * 13}"
BLANK_ALARMS = f"10{'00' * 16}06{'00' * 6}{'00' * 12}"


@dataclass
class Pack:
    """One pack of sixteen cells at 52.8 V. A test changes its fields as it goes."""

    amps: int
    cycles: int = 7
    percent: int = 50
    is_on: bool = True
    has_tripped: bool = False

    def record(self, command):
        """Return this pack's part of the reply to a command, in hex."""
        if command == ALARMS:
            # A trip on discharge current also opens the discharge MOSFET.
            status = "200002" if self.has_tripped else "000006"
            return f"10{'00' * 16}06{'00' * 6}000000{status}{'00' * 6}"
        current = f"{self.amps * 100 % 65536:04X}"
        remaining_capacity = f"{self.percent * 100:04X}"
        return f"10{'0CE4' * 16}06{'0B74' * 6}{current}CE40{remaining_capacity}032710{self.cycles:04X}2710"


class PaceMaster:
    """Answers on the line for a list of packs, of which the first is the master itself.

    `for_a_dead_pack` is what it sends for a pack that is off: "zeros", "only zeros" (the counts of cells and
    sensors are zero too) or "nothing". With `each_address`, every pack can also be asked by itself.
    """

    def __init__(self, rs485, packs, for_a_dead_pack="nothing", each_address=False):
        self.packs = dict(enumerate(packs, 1))
        self.for_a_dead_pack = for_a_dead_pack
        self.each_address = each_address
        rs485.answer = self.answer

    def record(self, pack, command):
        """Return a pack's part of a reply in hex, or what the master sends in its place if it is off."""
        if pack.is_on:
            return pack.record(command)
        blank = BLANK_ALARMS if command == ALARMS else BLANK_MEASUREMENTS
        return {"zeros": blank, "only zeros": "0" * len(blank), "nothing": ""}[self.for_a_dead_pack]

    def answer(self, request):
        """Return the reply to a request for measurements or alarms. Other requests get none."""
        text = request.decode("latin-1")
        command = text[7:9]
        address = text[13:-5]
        if not text.startswith("~25") or command not in (MEASUREMENTS, ALARMS) or not self.packs[1].is_on:
            return b""
        if address == ALL_PACKS:
            return self._reply_for_all(command)
        if address == "01" or self.each_address:
            return self._reply_for_one(command, address)
        return b""

    def _reply_for_all(self, command):
        records = [self.record(pack, command) for pack in self.packs.values()]
        listed = [record for record in records if record]
        return ascii_frame("25014600", f"00{len(listed):02X}", *listed)

    def _reply_for_one(self, command, address):
        pack = self.packs.get(int(address, 16))
        record = self.record(pack, command) if pack else ""
        if not record:
            return b""
        return ascii_frame("25014600", f"00{address}", record)
