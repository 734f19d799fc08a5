"""Bytes to vocabulary and back, declared as tables. No I/O and no clock."""

from typing import Final

from ..settings import Settings
from . import (
    cegasa_hv,
    deye_lv,
    encap,
    nuvation_can,
    nuvation_modbus,
    pylontech_hv,
    pylontech_lv,
    pytes,
    sol_ark,
    sunspec,
    victron,
)
from .tables import CanProtocol, Protocol


def can_protocols(settings: Settings) -> dict[str, CanProtocol]:
    """The CAN protocols by ID. The first that recognises the traffic gets it, so the general come last."""
    protocols = (
        pylontech_hv.PROTOCOL,
        cegasa_hv.PROTOCOL,
        nuvation_can.protocol(settings.base_id, settings.slot_map),
        pytes.PROTOCOL,
        deye_lv.PROTOCOL,
        victron.PROTOCOL,
        sol_ark.PROTOCOL,
        encap.PROTOCOL,
        pylontech_lv.PROTOCOL,
    )
    return {protocol.id: protocol for protocol in protocols}


REGISTER_PROTOCOLS: Final = {
    protocol.id: protocol for protocol in (nuvation_modbus.PROTOCOL, sunspec.PROTOCOL)
}
PROTOCOLS: Final[dict[str, Protocol]] = {**can_protocols(Settings()), **REGISTER_PROTOCOLS}
