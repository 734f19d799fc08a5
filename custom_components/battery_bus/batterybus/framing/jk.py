"""The frames of JK's PB inverter BMS.

A request is a Modbus write of zero, which only triggers the reply. The reply is a frame of 300 bytes that
ends in a one-byte sum. The Modbus acknowledgement of the write follows, and only that has the pack's address.

The register that is written, the trigger, selects the type of frame: status, settings or identity. The master
of a bank also sends its own frames without being asked.
"""

from typing import Final, NamedTuple

from . import modbus_rtu
from .base import Damaged, Exchange, Found, Framing, Message, NotFound

HEAD: Final = b"\x55\xaa\xeb\x90"
FRAME_SIZE: Final = 300
MASTER: Final = 0
"""The address of a bank's master, which sends its own frames without being asked."""

# The types of frame, in the byte after the head.
SETTINGS: Final = 1
STATUS: Final = 2
IDENTITY: Final = 3

_TRIGGERS: Final = {STATUS: 0x1620, SETTINGS: 0x161E, IDENTITY: 0x161C}
"""The register that triggers each type. Their neighbours shut the battery down or change its settings."""
_TYPE_AT: Final = len(HEAD)
_ACKNOWLEDGEMENT_SIZE: Final = 8
_ACKNOWLEDGEMENT_STARTS: Final = (FRAME_SIZE, FRAME_SIZE + 1)  # a stray zero may follow the frame


class Trigger(NamedTuple):
    """The request for one type of frame from one pack."""

    address: int
    frame_type: int

    def build(self) -> bytes:
        zero_in_two_bytes = b"\x02\0\0"
        return modbus_rtu.with_crc(self._head() + zero_in_two_bytes)

    def build_reply(self, content: bytes) -> bytes:
        """Return a frame and its acknowledgement.

        `content` has the size of a whole frame. Its start mark, its type and its sum are overwritten.
        """
        frame = HEAD + bytes([self.frame_type]) + content[_TYPE_AT + 1 : FRAME_SIZE - 1]
        return _with_sum(frame) + modbus_rtu.with_crc(self._head())

    def _head(self) -> bytes:
        """Return the bytes with which both the write of one register and its acknowledgement begin."""
        register = _TRIGGERS[self.frame_type]
        return modbus_rtu.REQUEST_HEAD.pack(self.address, modbus_rtu.WRITE_REGISTERS, register, 1)


def parse_trigger(message: bytes) -> Trigger | None:
    """Return what a request, or its acknowledgement, is about. Return None for any other message."""
    if len(message) < _ACKNOWLEDGEMENT_SIZE:
        return None
    address, function, register, _ = modbus_rtu.REQUEST_HEAD.unpack_from(message)
    for frame_type, trigger in _TRIGGERS.items():
        if function == modbus_rtu.WRITE_REGISTERS and register == trigger:
            return Trigger(address, frame_type)
    return None


def parse(exchange: Exchange) -> tuple[Trigger, bytes] | None:
    """Return the reply's pack and type of frame as a `Trigger`, and the frame. Return None if a check fails.

    The acknowledgement names the pack. A recording may lack that, and then the request is believed.
    """
    frame = exchange.reply[:FRAME_SIZE]
    if not _is_valid(frame):
        return None
    asked = parse_trigger(exchange.request)
    answered = asked
    if len(exchange.reply) > FRAME_SIZE:
        answered = parse_trigger(_acknowledgement(exchange.reply))
    if answered is None or answered.frame_type != frame[_TYPE_AT]:
        return None
    # A frame must be the one that was asked for, unless it is the master's, which comes unasked.
    if exchange.request and answered != asked and answered.address != MASTER:
        return None
    return answered, frame


def _with_sum(data: bytes) -> bytes:
    return data + bytes([sum(data) % 256])


def _is_valid(frame: bytes) -> bool:
    return len(frame) == FRAME_SIZE and frame.startswith(HEAD) and _with_sum(frame[:-1]) == frame


def _acknowledgement(reply: bytes) -> bytes:
    """Return the acknowledgement that follows the frame. It is empty if there is none with a valid CRC."""
    for start in _ACKNOWLEDGEMENT_STARTS:
        candidate = reply[start : start + _ACKNOWLEDGEMENT_SIZE]
        if len(candidate) == _ACKNOWLEDGEMENT_SIZE and modbus_rtu.has_valid_crc(candidate):
            return candidate
    return b""


class JkFraming(Framing):
    """Finds JK's replies. The requests are Modbus frames, so the Modbus framing finds those."""

    name = "JK"
    start = rb"\x55\xaa\xeb\x90"

    def split(self, buffer: bytes, at: int) -> Found | Damaged | NotFound:
        """Accept a frame only with its acknowledgement in place, because its own sum is weak."""
        data = buffer[at : at + _ACKNOWLEDGEMENT_STARTS[-1] + _ACKNOWLEDGEMENT_SIZE]
        if len(data) > _TYPE_AT and data[_TYPE_AT] not in _TRIGGERS:
            return NotFound.NO_MESSAGE
        acknowledgement = _acknowledgement(data)
        # A stray zero may come before the acknowledgement, so wait for one byte more than both need.
        if not acknowledgement and len(data) <= FRAME_SIZE + _ACKNOWLEDGEMENT_SIZE:
            return NotFound.INCOMPLETE
        frame = data[:FRAME_SIZE]
        if not _is_valid(frame):
            return Damaged(frame)
        if not acknowledgement:
            return NotFound.NO_MESSAGE
        messages = [Message(frame + acknowledgement, is_reply=True)]
        if acknowledgement[0] == MASTER:  # it speaks unasked, so supply the request that its frame answers
            messages.insert(0, Message(Trigger(MASTER, frame[_TYPE_AT]).build(), is_reply=False))
        return Found(data.index(acknowledgement, FRAME_SIZE) + _ACKNOWLEDGEMENT_SIZE, messages)

    def claims(self, exchange: Exchange) -> bool:
        return exchange.reply.startswith(HEAD)

    def complete_logged(self, buffer: bytes) -> Message | None:
        """Accept a frame without its acknowledgement, which many programs do not log."""
        frame = buffer[-FRAME_SIZE:]
        return Message(frame, is_reply=True) if _is_valid(frame) else None

    def exchange_on_wire(self, exchange: Exchange) -> bytes:
        """Return the request and the reply, with the acknowledgement put back where a recording lacks it."""
        trigger = parse_trigger(exchange.request)
        if trigger and len(exchange.reply) == FRAME_SIZE and parse(exchange):
            return exchange.request + trigger.build_reply(exchange.reply)
        return super().exchange_on_wire(exchange)
