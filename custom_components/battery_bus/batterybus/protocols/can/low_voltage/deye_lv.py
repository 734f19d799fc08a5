"""Deye's own mode: flags of its own in 0x359, and a positive current for discharge.

The battery can be switched to its Victron mode as it runs, and this follows it.
"""

from functools import partial
from typing import Final

from ....tables.fields import Choice, Version, bit, s16, text, u8, u16, u32
from ....tables.layout import Layout
from ....tables.topology import Topology
from ...unfilled import is_given
from . import deye_tables, evidence
from .basics import MEASUREMENTS, REQUESTS, current_limit, is_filled, low_voltage

_native = partial(Layout, when=evidence.DEYE_NATIVE)

PROTOCOL: Final = low_voltage(
    id="deye_lv",
    name="Deye LV",
    topology=Topology.SYSTEM,
    layouts=(
        *MEASUREMENTS,
        REQUESTS,
        _native(0x356, s16("current", at=2, scale=-0.1), only_if=is_filled),
        _native(0x359, *deye_tables.FLAGS, only_if=is_given),
        _native(0x35C, bit("heating_requested", 0, 0), only_if=is_given),
        _native(
            0x358,
            u16("usb_power", at=0, scale=0.1),
            u32("usb_energy", at=2, scale=0.0001),
            bit("usb_on", 6, 0),
            only_if=is_given,
        ),
        _native(
            0x35E,
            Choice("manufacturer", 0, 2, bits=16, meanings={int.from_bytes(b"DY", "little"): "Deye"}),
            text("model", at=2, size=3),
            Choice("cell_maker", 5, meanings={1: "Gotion", 2: "CATL", 3: "EVE"}),
            u16("capacity", at=6, scale=0.1),
            lasting=True,
        ),
        _native(0x361, *deye_tables.EXTREMES, only_if=is_filled),
        _native(
            0x363,
            Version("firmware_version", 0, 2, hexadecimal=True),
            Version("hardware_version", 2, 2, hexadecimal=True),
            lasting=True,
        ),
        _native(
            0x364,
            u8("modules_online", at=0),
            u8("modules_blocking_charge", at=1),
            u8("modules_blocking_discharge", at=2),
            u8("modules_offline", at=3),
            u8("module_count", at=4),
            only_if=is_filled,
        ),
        _native(
            0x371,
            current_limit("charge_current_limit_on_grid", at=0),
            current_limit("discharge_current_limit_on_grid", at=2),
        ),
        *deye_tables.VICTRON_MODE,
        *deye_tables.PACKS,
    ),
    generality=1,
    recognise=lambda survey: (
        evidence.heard(survey) and evidence.family(survey) is evidence.Family.DEYE_NATIVE
    ),
    traits=lambda survey: evidence.traits(
        survey, evidence.CENTIVOLTS, evidence.Family.DEYE_NATIVE, evidence.Family.DEYE_VICTRON
    ),
    usual=frozenset({evidence.CENTIVOLTS, evidence.DEYE_NATIVE, evidence.DEYE}),
    unread_ids=frozenset({0x35A, *deye_tables.UNREAD_IDS}),
    simulated=(0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E, 0x361, 0x363, 0x364, 0x110, 0x150, 0x200, 0x400),
    sample={"manufacturer": "Deye", "model": "001", "module_count": 1, "modules_online": 1},
)
