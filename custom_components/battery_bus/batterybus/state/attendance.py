"""Decides which members of a bank are missing, as opposed to not heard yet.

A *bank* is the sum of several batteries, its *members*. A *round* is one cycle in which a battery sends each
of its messages once. A battery is *sampled* each time that its current arrives.
"""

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
        """`is_new_bank` is False for a bank whose members are known from before a restart."""
        self.missing: set[str] = set()
        """The addresses of the missing members."""
        self.is_finding_members = is_new_bank
        """True for a new bank, until all its members have had the chance to report."""
        self._unidentified_count = 0
        """How many packs could not be told from one another at the last update."""

    def update(self, members: Sequence[Battery], search: Search, unidentified_count: int) -> bool:
        """Update `missing` and `is_finding_members`, and return whether either has changed.

        `search` says how far the search for batteries on the link has come. `unidentified_count` is the
        number of packs that report but cannot be told from one another.
        """
        missing_before = self.missing
        was_finding_members = self.is_finding_members
        if unidentified_count < self._unidentified_count:
            # A pack that has just been identified may be a missing member, so judge all members afresh.
            self.missing = set()
        self._unidentified_count = unidentified_count

        reporting = [member for member in members if member.has_measurements]
        if _is_search_over(search, reporting):
            self.is_finding_members = False
        self.missing = {member.address for member in members if self._is_missing(member, reporting, search)}
        return self.missing != missing_before or self.is_finding_members != was_finding_members

    def _is_missing(self, member: Battery, reporting: list[Battery], search: Search) -> bool:
        """Return whether the bank's totals should leave `member` out.

        `reporting` are the members that have a voltage or current. No member is missing unless another one is
        left to add up, and none becomes missing while the search is still asking each address in turn.
        """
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
        # Nobody is asked, but while one battery has sent a round, the others have had time to send too.
        return any(map(_has_been_sampled_for_a_round, reporting))
    return search is Search.DONE


def _has_been_sampled_for_a_round(battery: Battery) -> bool:
    """Return whether the battery's samples have come without a break for at least the time of a round."""
    duration = (battery.sampled_at or 0) - battery.sampler.sampling_since
    return duration >= battery.rhythm.round


def _has_gone_on_without(reporting: Battery, absent: Battery) -> bool:
    """Return whether `reporting` has been sampled without a break for so long that `absent` is overdue.

    The time counts from the last sample of `absent` at the earliest, and the slower battery sets the limit.
    """
    if reporting.sampled_at is None:
        return False
    alone_since = max(reporting.sampler.sampling_since, absent.sampled_at or NEVER)
    return reporting.sampled_at - alone_since >= max(reporting.rhythm.overdue, absent.rhythm.overdue)


def _is_back(member: Battery, other: Battery) -> bool:
    """Return whether a missing member can count in the totals again.

    Its values return frame by frame, and counting it too soon would make the totals unavailable. So it must
    have sent a full round, or have every value for the totals that `other`, a counted member, has.
    """
    if not member.has_measurements:
        return False
    if member.has_full_round:
        return True
    own_values = member.values()
    other_values = other.values()
    return all(own_values.get(key) is not None for key in TOTAL_KEYS if other_values.get(key) is not None)
