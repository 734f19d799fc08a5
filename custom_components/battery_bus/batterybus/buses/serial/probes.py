"""The order in which a silent port is probed for packs.

A probe is a request that may find a pack. Each protocol has usual `probes`, `last_probes` for when no usual
probe of any protocol was answered, and `rare_probes` for setups that few owners have.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Final, NamedTuple

from ...framing import FRAMINGS
from ...protocols import SERIAL_PROTOCOLS
from ...tables.serial.protocol import SerialProtocol

_USUAL_BAUDRATES: Final = (9600, 115_200, 19_200, 1200)
"""The most common speed comes first."""


class Probe(NamedTuple):
    """A request that may find a pack, and the speed at which to send it."""

    baudrate: int
    request: bytes
    protocol: SerialProtocol


def plan_probes(chosen: SerialProtocol | None, baudrates: Sequence[int]) -> list[Probe]:
    """Return the probes of the protocol that the owner has chosen, or else of all, in the order of sending.

    The usual probes go first, at every speed. Then come the last probes, which end with any that another
    device could take for writes. The rare probes follow only for a chosen protocol.
    """
    protocols = [chosen] if chosen else sorted(SERIAL_PROTOCOLS.values(), key=_probing_rank)
    writes_last = sorted(protocols, key=lambda protocol: protocol.requests_are_writes)
    probes = _at_each_speed(protocols, baudrates, lambda protocol: protocol.probes)
    probes += _at_each_speed(writes_last, baudrates, lambda protocol: protocol.last_probes)
    if chosen:
        probes += _at_each_speed(protocols, baudrates, lambda protocol: protocol.rare_probes)
    return probes


def _probing_rank(protocol: SerialProtocol) -> tuple[int, float]:
    """Order the protocols by their framing, and within a framing put the quickest to answer first."""
    return FRAMINGS.index(protocol.framing), protocol.reply_timeout


def _at_each_speed(
    protocols: Sequence[SerialProtocol],
    baudrates: Sequence[int],
    requests_of: Callable[[SerialProtocol], Iterable[bytes]],
) -> list[Probe]:
    """Return a probe for each request that `requests_of` picks from each protocol, speed by speed.

    A protocol is probed at its own speeds. It is also probed at an unusual speed, which only the owner can
    have entered, and at the only speed if there is just one.
    """
    unusual = [rate for rate in baudrates if rate not in _USUAL_BAUDRATES]
    usual = [rate for rate in _USUAL_BAUDRATES if rate in baudrates]
    probes = []
    for rate in (*unusual, *usual):
        for protocol in protocols:
            if rate in protocol.baudrates or rate in unusual or len(baudrates) == 1:
                probes += [Probe(rate, request, protocol) for request in requests_of(protocol)]
    return probes
