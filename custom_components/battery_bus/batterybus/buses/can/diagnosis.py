"""What to make of the traffic so far: a battery, or the reason why there is none."""

from typing import Final

from ...errors import BatteryBusError
from ...frames import format_id
from ...protocols.can.unread import family_heard
from .decoder import Decoder

_IDS_NAMED: Final = 8
_UNACKNOWLEDGED_REPEATS: Final = 500


def has_battery(decoder: Decoder) -> bool:
    return bool(decoder.batteries.known_values()) and not (
        decoder.better_protocol or _is_unacknowledged(decoder)
    )


def is_certain(decoder: Decoder) -> bool:
    """Whether listening on would change nothing, for better or worse."""
    protocol = decoder.protocol
    return bool(
        decoder.better_protocol or (protocol and protocol.recognise(decoder.survey) and has_battery(decoder))
    )


def _is_unacknowledged(decoder: Decoder) -> bool:
    survey = decoder.survey
    return len(survey.latest) == 1 and decoder.frames - survey.error_frames > _UNACKNOWLEDGED_REPEATS


def why_no_battery(decoder: Decoder, *, polled: bool = False) -> BatteryBusError:
    """Say what was heard in place of a battery."""
    survey = decoder.survey
    if decoder.protocol and (better := decoder.better_protocol):
        return BatteryBusError("wrong_protocol", heard=better.name, chosen=decoder.protocol.name)
    if family := family_heard(survey):
        return BatteryBusError("unread_setting" if family.switchable else "unread_family", family=family.name)
    host_ids = decoder.choice.inverter_ids
    others = survey.latest.keys() - host_ids
    if survey.latest.keys() & host_ids and not polled:
        return BatteryBusError("inverter_only")
    if _is_unacknowledged(decoder):
        return BatteryBusError("no_acknowledgement")
    if others:
        named = [format_id(can_id) for can_id in sorted(others)]
        ids = ", ".join(named[:_IDS_NAMED]) + (", …" if len(named) > _IDS_NAMED else "")
        return BatteryBusError("no_battery_frames", ids=ids)
    return BatteryBusError("error_frames" if survey.error_frames else "no_answer" if polled else "silence")
