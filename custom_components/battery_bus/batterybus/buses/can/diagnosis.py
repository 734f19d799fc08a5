"""The diagnosis of CAN traffic: whether it comes from a battery and, if it does not, why."""

from collections.abc import Iterable
from typing import Final

from ...errors import BatteryBusError
from ...frames import format_id
from ...protocols.can.unread import find_unread_family
from .decoder import Decoder

_MAX_IDS_IN_AN_ERROR: Final = 8
# A CAN node repeats a frame until it is acknowledged. More frames than this with a single ID show that.
_UNACKNOWLEDGED_REPEATS: Final = 500


def has_battery(decoder: Decoder) -> bool:
    """Return whether a battery has values, no other protocol fits better, and its frames are acknowledged."""
    if not decoder.batteries.known_values():
        return False
    return not decoder.better_protocol and not _is_unacknowledged(decoder)


def is_certain(decoder: Decoder) -> bool:
    """Return whether listening can end, because the battery is recognised or the protocol is proven wrong."""
    if decoder.better_protocol:
        return True
    protocol = decoder.protocol
    return protocol is not None and protocol.recognise(decoder.survey) and has_battery(decoder)


def _is_unacknowledged(decoder: Decoder) -> bool:
    """Return whether the traffic is one frame that repeats endlessly, because nothing acknowledges it."""
    survey = decoder.survey
    valid_frames = decoder.frames - survey.error_frames
    return len(survey.latest) == 1 and valid_frames > _UNACKNOWLEDGED_REPEATS


def why_no_battery(decoder: Decoder, *, polled: bool = False) -> BatteryBusError:
    """Return the error that best describes what was heard in place of a battery.

    `polled` says that we have sent queries, so frames with an inverter's ID may be echoes of our own.
    """
    survey = decoder.survey
    better_protocol = decoder.better_protocol
    if decoder.protocol and better_protocol:
        return BatteryBusError("wrong_protocol", heard=better_protocol.name, chosen=decoder.protocol.name)
    # Some protocols are recognised but cannot be read. A switchable BMS can be set to one that can.
    if family := find_unread_family(survey):
        code = "unread_setting" if family.switchable else "unread_family"
        return BatteryBusError(code, family=family.name)

    inverter_ids = decoder.choice.inverter_ids
    if survey.latest.keys() & inverter_ids and not polled:
        return BatteryBusError("inverter_only")
    if _is_unacknowledged(decoder):
        return BatteryBusError("no_acknowledgement")
    if other_ids := survey.latest.keys() - inverter_ids:
        return BatteryBusError("no_battery_frames", ids=list_ids(other_ids, _MAX_IDS_IN_AN_ERROR))
    if survey.error_frames:
        return BatteryBusError("error_frames")
    if polled:
        return BatteryBusError("no_answer")
    return BatteryBusError("silence")


def list_ids(can_ids: Iterable[int], limit: int) -> str:
    """Return the lowest `limit` IDs in hexadecimal, followed by an ellipsis if there are more."""
    names = [format_id(can_id) for can_id in sorted(can_ids)]
    if len(names) > limit:
        names = [*names[:limit], "…"]
    return ", ".join(names)
