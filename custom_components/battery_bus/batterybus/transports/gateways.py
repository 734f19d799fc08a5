"""Telling a network gateway's format from what it sends by itself."""

import asyncio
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
from .link import Connection, explain
from .slcan import Slcan
from .socketcand import Socketcand
from .stream import CONNECT_TIMEOUT

AUTO: Final = "auto"
# The 13-byte format has no marker, so it is tried last.
GATEWAYS: Final[dict[str, type[Codec]]] = {
    "slcan": Slcan,
    "socketcand": Socketcand,
    "cannelloni": Cannelloni,
    "gvret": Gvret,
    "binary13": Binary13,
}

_LISTEN_TIME: Final = 2.0
_MAX_SAMPLE: Final = 4096
_SLCAN_VERSION: Final = b"V\r"  # too short to make a frame in any format
_NO_SIGN: Final = re.compile(rb"\s*(ser2net .*\s*)?")  # its usual banner, or a reply to an earlier client


async def identify(connection: Connection) -> Connection:
    """The connection with its gateway and port settled. Raises where the stream shows another format."""
    if connection.kind != "network":
        return connection
    try:
        connection, heard = await _listen_on_usual_ports(connection)
    except BatteryBusError:
        if connection.gateway == "cannelloni":  # it may be on UDP
            return connection
        raise
    if connection.gateway != AUTO:
        if heard not in (None, connection.gateway):
            raise BatteryBusError("wrong_gateway", target=connection.target, detail=f"it sends {heard}")
        return connection
    if heard is None:
        raise BatteryBusError("unknown_gateway", target=connection.target)
    return replace(connection, gateway=heard)


def _usual_ports() -> dict[int, str]:
    return {port: name for name, codec in GATEWAYS.items() for port in (codec.port, codec.other_port) if port}


async def _listen_on_usual_ports(connection: Connection) -> tuple[Connection, str | None]:
    usual = [port for port, name in _usual_ports().items() if connection.gateway in (AUTO, name)]
    *earlier, last = [connection.port] if connection.port or not usual else usual
    for port in earlier:
        try:
            return await _listen(replace(connection, port=port))
        except BatteryBusError as error:
            if error.code != "refused":
                raise
    return await _listen(replace(connection, port=last))


async def _listen(connection: Connection) -> tuple[Connection, str | None]:
    try:
        async with asyncio.timeout(CONNECT_TIMEOUT):
            reader, writer = await asyncio.open_connection(connection.host, connection.port)
    except (OSError, ValueError) as error:
        raise explain(error, connection.target) from error
    try:
        sample = await _sample(reader, _format_of)
        if not _NO_SIGN.fullmatch(sample) or connection.gateway != AUTO:
            return connection, _format_of(sample)
        # A closed slcan adapter says nothing, and neither does any gateway on a silent bus.
        if by_port := _usual_ports().get(connection.port):
            return connection, by_port
        writer.write(_SLCAN_VERSION)
        return connection, _format_of_answer(await _sample(reader, _format_of_answer))
    finally:
        writer.close()
        with suppress(OSError):
            await writer.wait_closed()


async def _sample(reader: asyncio.StreamReader, is_enough: Callable[[bytes], object]) -> bytes:
    sample = b""
    with suppress(OSError):
        async with asyncio.timeout(_LISTEN_TIME):
            while not is_enough(sample) and (data := await reader.read(_MAX_SAMPLE - len(sample))):
                sample += data
    return sample


def _format_of(sample: bytes) -> str | None:
    return next((name for name, codec in GATEWAYS.items() if codec.recognises(sample)), None)


def _format_of_answer(sample: bytes) -> str | None:
    """Frames count first: a slow battery's may come only now, and an ESP32RET's once it has had a byte."""
    return _format_of(sample) or ("slcan" if re.match(rb"[ -~]*[\r\a]", sample) else None)
