"""Transports move CAN frames to and from adapters and gateways. They know nothing about batteries.

A `Link` is one open connection to a bus. Where the adapter speaks a byte stream, the link uses a `Codec` to
convert between bytes and frames.
"""

from collections.abc import Callable
from typing import Final

from ..errors import BatteryBusError
from ..frames import Frame
from .cannelloni import Cannelloni, CannelloniLink
from .codec import Codec
from .gateways import GATEWAYS as GATEWAYS
from .link import BITRATES, Connection, Link, Silence
from .python_can import PythonCanLink
from .seeed import Seeed
from .slcan import Slcan
from .socketcan import SocketCanLink
from .stream import StreamLink

ADAPTERS: Final[dict[str, type[Codec]]] = {"slcan": Slcan, "seeed": Seeed}
"""The codec for each kind of serial adapter."""


def make_link(connection: Connection, silence: Silence, on_frames: Callable[[list[Frame]], None]) -> Link:
    """Return the right kind of link for a connection, not yet opened.

    `silence` says whether to put the adapter in listen-only mode. Once it is open, the link calls
    `on_frames` with each batch of received frames.
    """
    if connection.bitrate not in BITRATES:
        raise BatteryBusError("invalid_setting", detail=f"the bit rate is one of {BITRATES}")
    match connection:
        case Connection(kind="socketcan") | Connection(kind="python_can", interface="socketcan"):
            return SocketCanLink(connection, silence, on_frames)
        case Connection(kind="python_can"):
            return PythonCanLink(connection, silence, on_frames)
        case Connection(kind="serial", adapter=adapter) if adapter in ADAPTERS:
            return StreamLink(connection, silence, on_frames, ADAPTERS[adapter])
        case Connection(kind="network", gateway="cannelloni"):
            return CannelloniLink(connection, silence, on_frames, Cannelloni)
        case Connection(kind="network", gateway=gateway) if gateway in GATEWAYS:
            return StreamLink(connection, silence, on_frames, GATEWAYS[gateway])
    raise BatteryBusError("invalid_setting", detail=f"no such kind of connection: {connection}")
