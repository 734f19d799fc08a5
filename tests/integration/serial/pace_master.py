"""A PACE master with its packs, from the vendor's tables. It shares no code with the product."""

from dataclasses import dataclass

from .packs import framed

BLANK_MEASUREMENTS = f"10{'0000' * 16}06{'0000' * 6}{'00' * 13}"
BLANK_ALARMS = f"10{'00' * 16}06{'00' * 6}{'00' * 12}"


@dataclass
class Pack:
    amps: int
    cycles: int = 7
    percent: int = 50
    is_on: bool = True
    has_tripped: bool = False

    def record(self, code):
        if code == "44":  # a trip on discharge current opens the discharge MOSFET
            return f"10{'00' * 16}06{'00' * 6}000000{'200002' if self.has_tripped else '000006'}{'00' * 6}"
        tail = f"{self.amps * 100 % 65536:04X}CE40{self.percent * 100:04X}032710{self.cycles:04X}2710"
        return f"10{'0CE4' * 16}06{'0B74' * 6}{tail}"


class PaceMaster:
    """`for_a_dead_pack` is "zeros", "only zeros" (without the counts of cells and sensors) or "nothing"."""

    def __init__(self, rs485, packs, for_a_dead_pack="nothing", each_address=False):
        self.packs = dict(enumerate(packs, 1))
        self.for_a_dead_pack = for_a_dead_pack
        self.each_address = each_address
        rs485.answer = self.answer

    def record(self, pack, code):
        blank = BLANK_ALARMS if code == "44" else BLANK_MEASUREMENTS
        dead = {"zeros": blank, "only zeros": "0" * len(blank), "nothing": ""}[self.for_a_dead_pack]
        return pack.record(code) if pack.is_on else dead

    def answer(self, request):
        text = request.decode("latin-1")
        code, asked = text[7:9], text[13:-5]
        if not text.startswith("~25") or code not in ("42", "44") or not self.packs[1].is_on:
            return b""
        if asked == "FF":
            records = [record for pack in self.packs.values() if (record := self.record(pack, code))]
            return framed(f"2501460000{len(records):02X}{''.join(records)}")
        pack = self.packs.get(int(asked, 16)) if self.each_address or asked == "01" else None
        record = pack and self.record(pack, code)
        return framed(f"2501460000{asked}{record}") if record else b""
