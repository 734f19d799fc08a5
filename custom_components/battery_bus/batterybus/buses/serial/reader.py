"""Works out the protocol of a serial port, and reads its exchanges. It has no I/O and no clock.

An exchange is a request with its reply, and a reading is the values of one pack from one reply. A reply
identifies a protocol if no other protocol would read it. A relative is a battery whose frames we recognise,
but whose data we cannot read.
"""

import logging
from collections import deque
from typing import Final

from ...errors import BatteryBusError
from ...framing import framing_of, framing_of_reply
from ...framing.base import Exchange
from ...protocols import SERIAL_PROTOCOLS
from ...protocols.serial.relatives import relative_in
from ...settings import AUTO, Settings
from ...state.batteries import Batteries
from ...tables.decisions import Decisions
from ...tables.serial.protocol import SerialProtocol
from ...tables.serial.readings import Reading, count_packs
from .drop_log import DropLog
from .pack_updater import PackUpdater

_LOGGER: Final = logging.getLogger(__name__)

_MAX_WAITING: Final = 64
_MAX_KEPT: Final = 256


class Reader:
    """Turns exchanges into readings with `read`, and gives readings to the batteries with `take`.

    Unless the owner has chosen a protocol, the first reply that identifies one decides. From then on, only
    that protocol is read. Earlier exchanges wait, and are read once the protocol is known.

    `decisions` holds conclusions that are stored across restarts. Its "partial_bank" says that some pack
    never reports, so that the others must not be added up to a bank.
    """

    def __init__(self, settings: Settings, *, is_recording: bool = False) -> None:
        """`is_recording` means that the input is a saved log.

        A pack or a value then counts at once, without being confirmed by another reply.
        """
        self.batteries = Batteries(settings)
        self.decisions: Decisions = {}
        self.protocol: SerialProtocol | None = None
        """The chosen or detected protocol, or None while there is neither."""
        self.heard_protocol: SerialProtocol | None = None
        """The protocol that the latest identifying reply was in. It may differ from the chosen one."""
        self.relative: str | None = None
        """The name of a battery that we have recognised, but cannot read."""
        self.unreadable_pack: str | None = None
        """The protocol and address of a pack that a protocol has recognised, but cannot read."""
        self.has_reply_with_valid_checksum = False
        """Some device has sent a reply with a valid checksum, whether or not we can read it."""
        self.requests = 0
        """How many requests were heard that we did not send."""
        self.replies = 0
        """How many replies were heard, whether or not we can read them."""
        self.drop_log = DropLog()
        self._logged_protocols: set[SerialProtocol] = set()
        """The protocols that a reply has identified, so that each is logged only once."""
        self._packs = PackUpdater(self.batteries, self.decisions, is_recording=is_recording)
        self.pack_order = self._packs.pack_order
        self._waiting: deque[Exchange] = deque(maxlen=_MAX_WAITING)
        """The exchanges from before the protocol was known."""
        self._latest_exchanges: dict[bytes, Exchange] = {}
        """By request, for diagnostics."""
        self.apply(settings)

    def apply(self, settings: Settings) -> None:
        """Follow the owner's settings. What was read in another protocol is withdrawn."""
        if settings.protocol not in (AUTO, *SERIAL_PROTOCOLS):
            detail = f"{settings.protocol} is no protocol of an RS-485 or console port"
            raise BatteryBusError("invalid_setting", detail=detail)
        # With `AUTO`, the present protocol stays.
        chosen = SERIAL_PROTOCOLS.get(settings.protocol, self.protocol)
        if chosen is not self.protocol:
            self.protocol = chosen
            self._packs.withdraw_all()
        self.batteries.apply(settings)

    def count_message(self, message: bytes, *, is_reply: bool) -> None:
        """Count a message that we have not sent, and check it for a relative. Both feed `why_no_battery`."""
        if is_reply:
            self.replies += 1
            if not self.has_reply_with_valid_checksum:
                self.has_reply_with_valid_checksum = framing_of_reply(message).has_checksum
        else:
            self.requests += 1
        relative = relative_in(message)
        if relative and relative != self.relative:
            _LOGGER.debug("The traffic looks like %s, which cannot be read", relative)
            self.relative = relative

    def forget_what_was_heard(self) -> None:
        """Begin a new search for packs, in which only new replies say what is on the port.

        This forgets which batteries and protocols were recognised, which packs could not be read, and whether
        any reply had a valid checksum.
        """
        self.relative = None
        self.heard_protocol = None
        self.unreadable_pack = None
        self.has_reply_with_valid_checksum = False

    def read(self, exchange: Exchange) -> list[Reading] | None:
        """Return the readings in an exchange, or None unless the reply fits the request and our protocol."""
        readings = self._read_or_detect(exchange)
        protocol = self.protocol
        if protocol is None:
            self._waiting.append(exchange)
        if protocol is None or readings is None:
            self._note_unread(exchange)
        else:
            if len(self._latest_exchanges) < _MAX_KEPT or exchange.request in self._latest_exchanges:
                self._latest_exchanges[exchange.request] = exchange
            # Without a checksum, a new pack counts only once several replies have named it.
            if readings and exchange.request and not protocol.has_checksum:
                self._packs.sightings.note(exchange.request, (reading.address for reading in readings))
        return readings

    def _note_unread(self, exchange: Exchange) -> None:
        """Log why a reply has given no readings. If it shows a pack that we cannot read, rule out a bank."""
        protocols = self._possible_protocols()
        if recognised_by := next(
            (protocol for protocol in protocols if protocol.shows_unreadable_pack(exchange)), None
        ):
            self.unreadable_pack = (
                f"{recognised_by.name} (address {recognised_by.address_of(exchange.request)})"
            )
            self.decisions["partial_bank"] = True
            reason = (
                f"it comes from a {recognised_by.name} pack that cannot be read, so the others form no bank"
            )
        elif self.protocol:
            reason = f"it does not answer the open request in the protocol {self.protocol.name}"
        else:
            reason = f"its {framing_of(exchange).name} data identifies no protocol that we know"
        self.drop_log.note(reason)

    def _possible_protocols(self) -> list[SerialProtocol]:
        """Return our protocol, or all protocols while none is known."""
        return [self.protocol] if self.protocol else list(SERIAL_PROTOCOLS.values())

    def _read_or_detect(self, exchange: Exchange) -> list[Reading] | None:
        """Return the exchange's readings in our protocol, or None.

        If our protocol cannot read it, note which one it identifies. That one becomes ours if we have none.
        """
        if self.protocol:
            readings = self.protocol.read(exchange, self._packs.known_values)
            if readings is not None:
                if _identifies_protocol(readings, self.protocol):
                    self.heard_protocol = self.protocol
                return readings
        for candidate in SERIAL_PROTOCOLS.values():
            readings = candidate.read(exchange, self._packs.known_values) or []
            if count_packs(readings) and _identifies_protocol(readings, candidate):
                if candidate not in self._logged_protocols:
                    self._logged_protocols.add(candidate)
                    _LOGGER.debug("A reply identifies the protocol %s", candidate.name)
                self.heard_protocol = candidate
                self.protocol = self.protocol or candidate
                return readings if candidate is self.protocol else None
        return None

    def answers(self, exchange: Exchange) -> bool:
        """Return whether the reply gives values for this request. Unlike `read`, this changes nothing."""
        return any(
            protocol.read(exchange, self._packs.known_values) for protocol in self._possible_protocols()
        )

    def take(self, readings: list[Reading], now: float) -> None:
        """Give the batteries the readings of one reply, or of several replies that each name their pack."""
        if self.protocol is None:
            return
        self._packs.update(self.protocol, readings, now)
        while self._waiting:  # the exchanges from before the protocol was known
            self._packs.update(self.protocol, self.read(self._waiting.popleft()) or [], now)

    def take_overheard(self, readings: list[Reading], now: float) -> None:
        """Give the batteries the readings of a reply to another master.

        In some protocols that master is itself a pack, at one of the addresses `masters`, and it does not
        send its own values. The bank is partial until a pack at such an address has been heard.
        """
        if readings and self.protocol and self.protocol.masters:
            heard = {*self.batteries, *(reading.address for reading in readings if not reading.is_blank)}
            self.decisions["partial_bank"] = self.protocol.masters.isdisjoint(heard)
        self.take(readings, now)

    def finish(self, now: float) -> None:
        """End a recording. If no reply has identified a protocol, use the only one that can read any."""
        fitting = [
            protocol
            for protocol in SERIAL_PROTOCOLS.values()
            if any(protocol.read(exchange, self._packs.known_values) for exchange in self._waiting)
        ]
        if len(fitting) == 1 and not self.relative:
            self.protocol = fitting[0]
            self.take([], now)  # this reads the waiting exchanges
        # An address that only one of many replies has named is probably a transmission error.
        for address in self._packs.sightings.strays():
            self.forget(address)

    def forget(self, address: str) -> None:
        """Drop a pack with its values, its alarms and its place in a list."""
        self._packs.forget(address)

    def redacted_exchanges(self) -> list[Exchange]:
        """Return the latest exchange of each request, without serial numbers and passwords."""
        if self.protocol is None:
            return []
        return list(filter(None, map(self.protocol.redact, self._latest_exchanges.values())))

    def why_no_battery(self) -> BatteryBusError | None:
        """Return why the messages have given no battery, or None if no message at all was heard."""
        if self.heard_protocol and self.protocol and self.heard_protocol is not self.protocol:
            return BatteryBusError(
                "wrong_protocol", heard=self.heard_protocol.name, chosen=self.protocol.name
            )
        if self.relative:
            return BatteryBusError("unread_pack", family=self.relative)
        if self.unreadable_pack:
            return BatteryBusError("unread_pack", family=self.unreadable_pack)
        if self.replies:
            return BatteryBusError("unknown_replies")
        if self.requests:
            return BatteryBusError("master_only")
        return None


def _identifies_protocol(readings: list[Reading], protocol: SerialProtocol) -> bool:
    """Return whether the readings come from a reply that no other protocol would read."""
    return bool(readings) and protocol.query_of_kind[readings[0].kind].identifies
