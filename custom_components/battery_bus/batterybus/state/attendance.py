"""Decides which members of a bank are missing, as opposed to not heard yet."""

from collections.abc import Sequence
from enum import Enum, auto

from .bank import TOTAL_KEYS
from .battery import Battery
from .messages import NEVER


class Search(Enum):
    """How far the search for the batteries on a link has come."""

    LISTENING = auto()
    """We do not ask. All batteries have been heard once a round has passed."""
    ASKING = auto()
    """We are asking each address in turn."""
    DONE = auto()
    """We have asked every address."""


class Attendance:
    """Tracks the missing members of a bank, which its totals leave out.

    A member is missing once another has gone on reporting for more than a round without it. Until then
    it may only be later in the round, or the whole link may be starting or stopping. A sum without that
    member would then be a wrong number.
    """

    def __init__(self, *, is_new_bank: bool) -> None:
        self.missing: set[str] = set()
        self.is_finding_members = is_new_bank
        """True for a new bank, until all its members have had the chance to report."""
        self._unidentified_count = 0

    def update(self, members: Sequence[Battery], search: Search, unidentified_count: int) -> bool:
        """Update `missing` and `is_finding_members`, and return whether either has changed.

        `unidentified_count` is the number of packs that report but cannot be told from one another.
        """
        missing_before = self.missing
        was_finding_members = self.is_finding_members
        if unidentified_count < self._unidentified_count:
            # The packs that were identified may be missing members, whose values are on their way.
            self.missing = set()
        self._unidentified_count = unidentified_count

        reporting = [member for member in members if member.has_measurements]
        if _is_search_over(search, reporting):
            self.is_finding_members = False
        self.missing = {member.address for member in members if self._is_missing(member, reporting, search)}
        return self.missing != missing_before or self.is_finding_members != was_finding_members

    def _is_missing(self, member: Battery, reporting: list[Battery], search: Search) -> bool:
        """Return whether the bank should go on without `member`. That needs another member that counts."""
        others = [other for other in reporting if other.address not in self.missing and other is not member]
        if not others:
            return False
        if member.address in self.missing:
            return not _is_back(member, others[0])
        if member.has_measurements or search is Search.ASKING:
            return False
        return any(_has_gone_on_without(other, member) for other in others)


def _is_search_over(search: Search, reporting: list[Battery]) -> bool:
    """Return whether every battery on the link has had the chance to report."""
    if search is Search.LISTENING:
        return any(map(_has_been_sampled_for_a_round, reporting))
    return search is Search.DONE


def _has_been_sampled_for_a_round(battery: Battery) -> bool:
    duration = (battery.sampled_at or 0) - battery.sampler.sampling_since
    return duration >= battery.rhythm.round


def _has_gone_on_without(reporting: Battery, absent: Battery) -> bool:
    """Return whether `reporting` has sent an unbroken run of samples in which `absent` missed a round."""
    if reporting.sampled_at is None:
        return False
    alone_since = max(reporting.sampler.sampling_since, absent.sampled_at or NEVER)
    return reporting.sampled_at - alone_since >= max(reporting.rhythm.overdue, absent.rhythm.overdue)


def _is_back(member: Battery, other: Battery) -> bool:
    """Return whether a missing member has sent a full round, or every total's value that `other` has.

    Its values return frame by frame. Counted sooner, it would make the bank's totals unavailable.
    """
    if not member.has_measurements:
        return False
    if member.has_full_round:
        return True
    own_values = member.values()
    other_values = other.values()
    return all(own_values.get(key) is not None for key in TOTAL_KEYS if other_values.get(key) is not None)
