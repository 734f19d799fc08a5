"""The wire formats of network gateways, and how a gateway's format is recognised from what it sends.

A sample is the first bytes that a gateway sends. The format `auto` means that the user has chosen none.
"""

import asyncio
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Final

from ..errors import BatteryBusError
from .binary13 import Binary13
from .cannelloni import Cannelloni
from .codec import Codec
from .gvret import Gvret
from .link import Connection, translate_open_error
from .slcan import Slcan
from .socketcand import Socketcand
from .stream import CONNECT_TIMEOUT

_LOGGER: Final = logging.getLogger(__name__)

AUTO: Final = "auto"

GATEWAYS: Final[dict[str, type[Codec]]] = {
    "slcan": Slcan,
    "socketcand": Socketcand,
    "cannelloni": Cannelloni,
    "gvret": Gvret,
    "binary13": Binary13,
}
"""The codec for each format, in the order in which they are tried. binary13 has no marker, so it is last."""

_SAMPLE_TIMEOUT: Final = 2.0  # seconds to wait for bytes that show the format
_MAX_SAMPLE_SIZE: Final = 4096  # bytes

# This is safe to send to a gateway of unknown format, because it is too short to be a frame in any of them.
_SLCAN_VERSION_REQUEST: Final = b"V\r"
_SLCAN_REPLY: Final = re.compile(rb"[ -~]*[\r\a]")  # printable text that ends in CR or BEL

# A sample that says nothing about the format: ser2net's usual banner, or only white space, such as a reply
# that was meant for an earlier client.
_BLANK_SAMPLE: Final = re.compile(rb"\s*(ser2net .*\s*)?")


async def identify(connection: Connection) -> Connection:
    """Listen to a network gateway, and return the connection with its format and port filled in.

    Raises `wrong_gateway` if the gateway sends another format than the chosen one, and `unknown_gateway` if
    the choice is `auto` and no format is recognised. Other kinds of connection are returned unchanged.
    """
    if connection.kind != "network":
        return connection
    try:
        connection, recognised = await _probe_ports(connection)
    except BatteryBusError:
        if connection.gateway == "cannelloni":  # the peer may use UDP, which cannot be probed
            return connection
        raise
    if connection.gateway == AUTO:
        if recognised is None:
            raise BatteryBusError("unknown_gateway", target=connection.target)
        return replace(connection, gateway=recognised)
    if recognised is not None and recognised != connection.gateway:
        raise BatteryBusError("wrong_gateway", target=connection.target, detail=f"it sends {recognised}")
    return connection


def _formats_by_default_port() -> dict[int, str]:
    """Return the name of the format that is usually served on each TCP port."""
    formats = {}
    for name, codec in GATEWAYS.items():
        for port in (codec.port, codec.alternative_port):
            if port:
                formats[port] = name
    return formats


def _ports_to_try(connection: Connection) -> list[int]:
    """Return the connection's own port if it has one, and otherwise the default ports of its format.

    With the format `auto`, those are the default ports of all formats.
    """
    if connection.port:
        return [connection.port]
    ports = [port for port, name in _formats_by_default_port().items() if connection.gateway in (AUTO, name)]
    return ports or [connection.port]  # a format that we do not know has no default port


async def _probe_ports(connection: Connection) -> tuple[Connection, str | None]:
    """Find the first port that accepts a connection, among those that the gateway may use.

    Return the connection with that port, and the name of the format that it sends, or None if that is
    unknown. Only a refusal moves on to the next port. Any other error, or a refusal by the last port, is
    raised.
    """
    ports = _ports_to_try(connection)
    for port in ports[:-1]:
        candidate = replace(connection, port=port)
        try:
            return candidate, await _probe(candidate)
        except BatteryBusError as error:
            if error.code != "refused":
                raise
    last_candidate = replace(connection, port=ports[-1])
    return last_candidate, await _probe(last_candidate)


async def _probe(connection: Connection) -> str | None:
    """Connect to the gateway briefly, and return the name of its format, or None if that stays unknown."""
    try:
        async with asyncio.timeout(CONNECT_TIMEOUT):
            reader, writer = await asyncio.open_connection(connection.host, connection.port)
    except (OSError, ValueError) as error:
        explained = translate_open_error(error, connection.target)
        _LOGGER.debug(
            "Could not connect to %s to find its format: %s", connection.log_name, explained.for_log
        )
        raise explained from error
    try:
        sample = await _read_sample(reader, until=_recognise_format)
        recognised = _recognise_format(sample)
        _LOGGER.debug(
            "%s sent %d bytes unasked; format: %s", connection.log_name, len(sample), recognised or "unknown"
        )
        # A sample of only white space or ser2net's banner says as little as no sample at all.
        if connection.gateway == AUTO and _BLANK_SAMPLE.fullmatch(sample):
            return await _identify_quiet_gateway(connection, reader, writer)
        return recognised
    finally:
        writer.close()
        with suppress(OSError):
            await writer.wait_closed()


async def _identify_quiet_gateway(
    connection: Connection, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> str | None:
    """Return the format of a gateway that has sent nothing, going by its port or else by asking it.

    A closed slcan adapter sends nothing, and neither does any gateway on a silent bus.
    """
    usual_format = _formats_by_default_port().get(connection.port)
    if usual_format:
        _LOGGER.debug(
            "Assuming that %s speaks %s, as is usual on its port", connection.log_name, usual_format
        )
        return usual_format
    writer.write(_SLCAN_VERSION_REQUEST)
    reply = await _read_sample(reader, until=_recognise_reply)
    recognised = _recognise_reply(reply)
    _LOGGER.debug(
        "%s sent %d bytes after slcan's version request; format: %s",
        connection.log_name,
        len(reply),
        recognised or "unknown",
    )
    return recognised


async def _read_sample(reader: asyncio.StreamReader, until: Callable[[bytes], object]) -> bytes:
    """Read until `until(sample)` is true, the sample is full, the stream ends or the time is up."""
    sample = b""
    with suppress(OSError):  # which includes TimeoutError
        async with asyncio.timeout(_SAMPLE_TIMEOUT):
            while not until(sample):
                data = await reader.read(_MAX_SAMPLE_SIZE - len(sample))
                if not data:
                    break
                sample += data
    return sample


def _recognise_format(sample: bytes) -> str | None:
    """Return the name of the first format whose codec recognises the sample, or None."""
    for name, codec in GATEWAYS.items():
        if codec.recognises(sample):
            return name
    return None


def _recognise_reply(sample: bytes) -> str | None:
    """Return the format shown by the bytes that came after slcan's version request, or None.

    Frames of any format are looked for first. Those of a slow battery may arrive only now, and an ESP32RET
    starts to send frames once it has received a byte.
    """
    if name := _recognise_format(sample):
        return name
    if _SLCAN_REPLY.match(sample):
        return "slcan"
    return None
