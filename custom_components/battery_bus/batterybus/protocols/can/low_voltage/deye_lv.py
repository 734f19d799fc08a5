"""Deye's native protocol, in which 0x359 has Deye's own flags and a positive current means discharge.

The battery can be switched to its Victron mode while it runs, so this protocol reads that mode too.

`when` names a fact about the traffic that must hold for a layout to apply. Data that fails `only_if` gives no
values: `is_given` fails if the bytes are all 0xFF, and `is_filled` if they are all 0x00 or all 0xFF.
`lasting` values never expire.
"""

from collections.abc import Iterator
from functools import partial
from typing import Final

from ....tables.fields import Choice, Version, bit, s16, text, u8, u16, u32
from ....tables.layout import Layout
from ....tables.survey import Survey
from ....tables.topology import Topology
from ....tables.traits import Trait
from ...unfilled import is_filled, is_given
from . import deye_tables, evidence, signatures, variants
from .basics import MEASUREMENTS, REQUESTS, current_limit, low_voltage
from .variants import DEYE, DEYE_NATIVE, Variant
from .voltage_scale import CENTIVOLTS

_native = partial(Layout, when=DEYE_NATIVE)


def _recognise(survey: Survey) -> bool:
    """Return whether the battery is a Deye in its native mode."""
    return signatures.has_basic_frames(survey) and variants.detect(survey) is Variant.DEYE_NATIVE


def _traits(survey: Survey) -> Iterator[Trait]:
    """Yield the facts that select the layouts, such as the voltage's unit and which mode the Deye is in."""
    return evidence.traits(survey, CENTIVOLTS, Variant.DEYE_NATIVE, Variant.DEYE_VICTRON)


PROTOCOL: Final = low_voltage(
    id="deye_lv",
    name="Deye LV",
    topology=Topology.SYSTEM,
    layouts=(
        *MEASUREMENTS,
        REQUESTS,
        _native(0x356, s16("current", at=2, scale=-0.1), only_if=is_filled),
        _native(0x359, *deye_tables.FLAGS, only_if=is_given),
        _native(0x35C, bit("heating_requested", at=0, number=0), only_if=is_given),
        _native(
            0x358,
            u16("usb_power", at=0, scale=0.1),
            u32("usb_energy", at=2, scale=0.0001),
            bit("usb_on", at=6, number=0),
            only_if=is_given,
        ),
        _native(
            0x35E,
            Choice("manufacturer", at=0, size=2, bits=16, meanings={int.from_bytes(b"DY", "little"): "Deye"}),
            text("model", at=2, size=3),
            Choice("cell_maker", at=5, meanings={1: "Gotion", 2: "CATL", 3: "EVE"}),
            u16("capacity", at=6, scale=0.1),
            lasting=True,
        ),
        _native(0x361, *deye_tables.EXTREMES, only_if=is_filled),
        _native(
            0x363,
            Version("firmware_version", at=0, size=2, hexadecimal=True),
            Version("hardware_version", at=2, size=2, hexadecimal=True),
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
    recognise=_recognise,
    traits=_traits,
    usual=frozenset({CENTIVOLTS, DEYE_NATIVE, DEYE}),
    unread_ids=frozenset({0x35A, *deye_tables.UNREAD_IDS}),
    simulated=(0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E, 0x361, 0x363, 0x364, 0x110, 0x150, 0x200, 0x400),
    sample={"manufacturer": "Deye", "model": "001", "module_count": 1, "modules_online": 1},
)
