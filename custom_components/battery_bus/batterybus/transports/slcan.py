"""slcan, the ASCII wire format that began with Lawicel's adapters."""

import logging
import re
from binascii import a2b_hex
from enum import Enum, auto
from typing import Final

from ..frames import EXTENDED, REMOTE, Frame, format_id
from .codec import MAX_BUFFER, Codec
from .link import Silence

_LOGGER: Final = logging.getLogger(__name__)

_CLOSE: Final = b"C\r"
_SET_BITRATE: Final = {125_000: b"S4\r", 250_000: b"S5\r", 500_000: b"S6\r", 1_000_000: b"S8\r"}
_GET_VERSION: Final = b"V\r"
_OPEN_LISTEN_ONLY: Final = b"L\r"
_OPEN: Final = b"O\r"

# A reply is optional text, and then CR if the command was accepted or BEL if it was refused.
_ACCEPTED: Final = b"\r"
_REFUSED: Final = b"\a"
_REPLY: Final = re.compile(rb"([^\r\a]*)([\r\a])")
_CANABLE_VERSION: Final = re.compile(rb"canable|cantact|github", re.IGNORECASE)

_FRAME: Final = re.compile(
    rb"([tTrR])"  # the type of frame
    rb"((?<=[tr])[0-7][0-9A-Fa-f]{2}|(?<=[TR])[01][0-9A-Fa-f]{7})"  # an ID of 11 or 29 bits, to suit the type
    rb"([0-8])"  # the length
    rb"([0-9A-Fa-f]{0,20})\r"  # the data, and perhaps a timestamp
)
_ID_FLAGS_BY_TYPE: Final = {b"t": 0, b"T": EXTENDED, b"r": REMOTE, b"R": EXTENDED | REMOTE}
_TYPE_BY_ID_FLAGS: Final = {flags: letter.decode() for letter, flags in _ID_FLAGS_BY_TYPE.items()}
_DATA_DIGITS_BY_LENGTH: Final = {str(length).encode(): 2 * length for length in range(9)}
_TIMESTAMP_DIGITS: Final = 4


def encode(frame: Frame) -> bytes:
    """Return a frame as a line of slcan, which is the same in both directions."""
    can_id, data = frame
    frame_type = _TYPE_BY_ID_FLAGS[can_id & (EXTENDED | REMOTE)]
    return f"{frame_type}{format_id(can_id)}{len(data)}{data.hex().upper()}\r".encode()


class _Step(Enum):
    """A command of the handshake. The adapter replies to the commands in order, without naming them."""

    CLOSE = auto()
    SET_BITRATE = auto()
    GET_VERSION = auto()
    OPEN_LISTEN_ONLY = auto()
    OPEN = auto()


class Slcan(Codec):
    """The codec for slcan.

    The handshake closes the adapter, sets its bit rate and opens it. Unless `silence` is NO, it first asks
    for the firmware's version and opens the adapter in listen-only mode. If the firmware ignores or refuses
    that mode, the adapter is opened in the normal mode, or stays closed if `silence` is REQUIRED.

    The adapter replies to the commands in order, without naming them, so `_awaited_step` keeps count. A reply
    is the version's text, a bare CR for "accepted" or a bare BEL for "refused". Frames may come in between.
    """

    sets_bitrate = True
    port = 3333
    closing_command = _CLOSE

    @classmethod
    def recognises(cls, data: bytes) -> bool:
        """Return whether the data holds an slcan frame."""
        return bool(_FRAME.search(data))

    def start_handshake(self) -> None:
        """Queue all commands of the handshake at once, since some firmware never replies."""
        self._awaited_step: _Step | None = _Step.CLOSE
        """The command whose reply is expected next, or None once the handshake is over."""
        self._has_received_frames = False
        if self.silence is Silence.NO:
            self._queue_reopening(_OPEN)
        else:
            self._queue_reopening(_GET_VERSION + _OPEN_LISTEN_ONLY)

    def end_handshake_wait(self) -> None:
        """End the handshake. If the adapter has sent neither its replies nor a frame, open it normally.

        Such an adapter is a CANable, which confirms no command, or a board that was still starting.
        """
        # An adapter that owes only the reply to OPEN_LISTEN_ONLY has answered the version request before it.
        has_replied = self._awaited_step in (None, _Step.OPEN_LISTEN_ONLY)
        if not has_replied and not self._has_received_frames:
            self._fall_back_to_normal_mode("has not replied to the handshake")
        self._awaited_step = None

    def _queue_reopening(self, open_commands: bytes) -> None:
        """Queue the commands that close the adapter and set its bit rate, and then `open_commands`."""
        self.outgoing += _CLOSE + _SET_BITRATE[self.connection.bitrate] + open_commands

    def _fall_back_to_normal_mode(self, reason: str) -> None:
        """End the handshake and reopen the adapter in normal mode, unless silence is required.

        `reason` says what the adapter has done, for the debug log.
        """
        self._awaited_step = None
        if self.silence is Silence.REQUIRED:
            _LOGGER.debug("%s %s, so it stays closed", self.connection.log_name, reason)
            return
        _LOGGER.debug("%s %s, so it is opened in normal mode", self.connection.log_name, reason)
        self._queue_reopening(_OPEN)

    def _receive_replies(self, lines: bytes) -> None:
        """Advance the handshake with the replies among these complete lines."""
        if self._has_received_frames and self.silence is Silence.NO:
            self._awaited_step = None  # the adapter is open, and there is nothing else to find out
        for text, terminator in _REPLY.findall(lines):
            step = self._awaited_step
            if step is None:
                return
            if _FRAME.search(text + terminator):
                continue
            if text.strip():
                self._receive_text(text)
            else:
                is_accepted = terminator == _ACCEPTED
                outcome = "accepted" if is_accepted else "refused"
                _LOGGER.debug("%s %s the command %s", self.connection.log_name, outcome, step.name)
                self._receive_confirmation(is_accepted=is_accepted)

    def _receive_text(self, text: bytes) -> None:
        """Advance the handshake with a line of text: the firmware's version, or else stray text."""
        wants_silence = self.silence is not Silence.NO
        if wants_silence and _CANABLE_VERSION.search(text):
            self._fall_back_to_normal_mode("is a CANable, which ignores the listen-only command")
        elif self._awaited_step in (_Step.CLOSE, _Step.SET_BITRATE):
            # The text is a banner or the end of a frame, so the replies are still to come.
            self._awaited_step = _Step.CLOSE
        elif wants_silence:
            # Only the version request is answered with text. That corrects the count of replies, in case
            # one that was left over from an earlier client has been counted.
            self._awaited_step = _Step.OPEN_LISTEN_ONLY
        else:  # only the reply to OPEN is left, and nothing depends on it
            self._awaited_step = None

    def _receive_confirmation(self, *, is_accepted: bool) -> None:
        """Advance the handshake by one step, after a reply without text."""
        match self._awaited_step:
            case _Step.CLOSE:
                self._awaited_step = _Step.SET_BITRATE
            case _Step.SET_BITRATE if self.silence is Silence.NO:
                self._awaited_step = _Step.OPEN
            case _Step.SET_BITRATE:
                self._awaited_step = _Step.GET_VERSION
            case _Step.GET_VERSION:
                self._awaited_step = _Step.OPEN_LISTEN_ONLY
            case _Step.OPEN_LISTEN_ONLY if is_accepted:
                self._awaited_step = None
                self.truly_silent = True
            case _Step.OPEN_LISTEN_ONLY:
                self._fall_back_to_normal_mode("has no listen-only mode")
            case _Step.OPEN:
                self._awaited_step = None

    def decode(self, data: bytes) -> list[Frame]:
        """Return the frames in all complete lines, and buffer an incomplete last line.

        A line whose data does not match its stated length is dropped.
        """
        data = self.buffer + data
        # Every line ends in one of these two bytes. A frame ends in CR, like an accepted command.
        end_of_lines = max(data.rfind(_ACCEPTED), data.rfind(_REFUSED)) + 1
        self.buffer = data[end_of_lines:][-MAX_BUFFER:]
        if self._awaited_step is not None:
            self._receive_replies(data[:end_of_lines])
        frames = []
        for frame_type, number, length, digits in _FRAME.findall(data, 0, end_of_lines):
            flags = _ID_FLAGS_BY_TYPE[frame_type]
            data_digits = 0 if flags & REMOTE else _DATA_DIGITS_BY_LENGTH[length]
            extra_digits = len(digits) - data_digits
            if extra_digits in (0, _TIMESTAMP_DIGITS):
                frames.append((int(number, 16) | flags, a2b_hex(digits[:data_digits])))
        if frames:
            self._has_received_frames = True
        return frames

    def encode(self, frame: Frame) -> bytes:
        """Return the frame as a line of slcan."""
        return encode(frame)
