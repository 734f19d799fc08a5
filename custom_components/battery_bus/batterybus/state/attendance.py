"""Which members of a bank are missing, as opposed to not heard yet."""

from collections.abc import Sequence
from enum import Enum, auto

from .bank import TOTAL_KEYS
from .battery import Battery


class Search(Enum):
    """How far the search for the batteries on a link has come."""

    LISTENING = auto()  # all have been heard once a round has passed
    ASKING = auto()  # we are asking each address in turn
    DONE = auto()


class Attendance:
    """A member is missing once another has gone on reporting for more than a round without it.

    Until then it may only be later in the round, or the whole link may be starting or stopping. A sum
    without that member would then be a wrong number.
    """

    def __init__(self, *, is_new_bank: bool) -> None:
        self.missing: set[str] = set()
        self.is_finding_members = is_new_bank
        """True for a new bank, until all its members can have been heard."""
        self._unidentified = 0

    def update(self, members: Sequence[Battery], search: Search, unidentified: int) -> bool:
        """Work out which members are missing, and return whether anything has changed.

        `unidentified` is the number of packs that report but cannot be told from one another.
        """
        before = self.missing, self.is_finding_members
        if unidentified < self._unidentified:  # they may be missing members whose values are on their way
            self.missing = set()
        self._unidentified = unidentified
        reporting = [member for member in members if member.has_measurements]
        if search is Search.DONE or (search is Search.LISTENING and any(map(_has_had_a_round, reporting))):
            self.is_finding_members = False
        self.missing = {member.address for member in members if self._is_missing(member, reporting, search)}
        return (self.missing, self.is_finding_members) != before

    def _is_missing(self, member: Battery, reporting: list[Battery], search: Search) -> bool:
        others = [other for other in reporting if other.address not in self.missing and other is not member]
        if not others:
            return False
        if member.address in self.missing:
            return not _is_back(member, others[0])
        if member.has_measurements or search is Search.ASKING:
            return False
        return any(_has_gone_on_without(other, member) for other in others)


def _has_had_a_round(battery: Battery) -> bool:
    return (battery.sampled_at or 0) - battery.sampling_since >= battery.rhythm.round


def _has_gone_on_without(reporting: Battery, absent: Battery) -> bool:
    if reporting.sampled_at is None:
        return False
    since = max(reporting.sampling_since, absent.sampled_at or float("-inf"))
    return reporting.sampled_at - since >= max(reporting.rhythm.overdue, absent.rhythm.overdue)


def _is_back(member: Battery, other: Battery) -> bool:
    """A member counts again once it has all the values that the bank adds up, or has sent a whole round.

    Its values return frame by frame. Counted sooner, it would make the bank's totals unavailable.
    """
    if not member.has_measurements:
        return False
    if member.whole:
        return True
    own, usual = member.values(), other.values()
    return all(own.get(key) is not None for key in TOTAL_KEYS if usual.get(key) is not None)
