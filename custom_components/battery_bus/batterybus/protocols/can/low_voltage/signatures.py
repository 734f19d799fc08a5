"""Simple signs in the low-voltage frames that show who sends them, such as the name and the marker.

The survey holds the latest frame of each ID. The basic frames are those from 0x351 to 0x35E that the
low-voltage dialects share.
"""

import re
from typing import Final

from ....tables.fields import printable
from ....tables.survey import Survey

BASIC_IDS: Final = (0x351, 0x355, 0x356, 0x359, 0x35A, 0x35C, 0x35E)

_PYLON: Final = re.compile(rb"PYLON(?!TEC)")


def decode_name(data: bytes) -> str:
    """Return the maker's name in the data of 0x35E.

    Pylontech and its imitators follow "PYLON" with three bytes of version, which can look like letters.
    """
    if _PYLON.match(data):
        return "PYLON"
    return printable(data).strip()


def current_name(survey: Survey) -> str:
    """Return the name that the battery is sending in 0x35E, or "" if it is sending none."""
    return decode_name(survey.data(0x35E))


def known_name(survey: Survey) -> str:
    """Return the name that the battery is sending, or else the remembered one, or else an empty string."""
    return current_name(survey) or survey.decisions.get("name", "")


def has_marker(data: bytes) -> bool:
    """Return whether the data of 0x359 has Pylontech's marker "PN". PACE writes it as "pN"."""
    return data[5:7] in (b"PN", b"pN")


def sends_marker(survey: Survey) -> bool:
    """Return whether the battery is sending Pylontech's marker in 0x359."""
    return has_marker(survey.data(0x359))


def is_round_known(survey: Survey) -> bool:
    """Return whether a basic frame has been arriving for so long that any missing frame is never sent."""
    return survey.has_settled(BASIC_IDS)


def has_basic_frames(survey: Survey) -> bool:
    """Return whether at least two basic IDs are arriving, and one of them holds measurements or limits.

    One ID alone proves nothing, because any device might use it.
    """
    return survey.count(*BASIC_IDS) >= 2 and survey.has_any(0x351, 0x355, 0x356)


def is_discover(survey: Survey) -> bool:
    """Return whether the make is Discover: by its name, or because it sends 0x354 and a 4-byte 0x373."""
    if known_name(survey) == "DISCOVER":
        return True
    return survey.has(0x354) and len(survey.data(0x373)) == 4


def has_only_sma_alarms(survey: Survey) -> bool:
    """Return whether the battery sends its alarms in SMA's 0x35A, and is known not to send 0x359."""
    return survey.has(0x35A) and not survey.has(0x359) and is_round_known(survey)
