"""The health record of one address: it assigns samples to the right history, and reports the figures.

- A *history* is everything that has been measured of one battery at one size. Its `last` is the time, voltage
  and current of its last sample, and its `serial` is a hash (*digest*) of the serial number.
- A *size* is the number of working modules, the stated capacity, and whether the owner has inverted the sign
  of the current. Two sizes *match* if they differ by no more than a moderate change of capacity.
- A *gap* is a pause between samples of more than `LONGEST_GAP` seconds.
- A *figure* is a result for the owner: a value, or else the name of what is still `missing`.
"""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, Final, Self

from ...state.shapes import checked
from ...vocabulary import Values
from .feeder import Feeder
from .full import FIRST_DATE
from .history import Estimates, History
from .identity import SerialReading, Size, size_of
from .sample import HOUR, LONGEST_GAP, Figure, sample_of, step_between

KEYS: Final = (
    "equivalent_cycles",
    "efficiency",
    "measured_capacity",
    "internal_resistance",
    "last_full",
    "cell_voltage_spread_at_full",
    "cell_fills_first",
    "cell_empties_first",
)
"""The entity keys of the figures."""
SAMPLE_TIME: Final = 2.0
"""The seconds between samples. More frequent samples do not improve the figures."""

_NEW_SIZE_SECONDS: Final = 600  # how long a new size must last, as a module may drop out for a moment
_SEARCH_SECONDS: Final = HOUR  # long, because the serial numbers of a bank are read one after another
_KEPT_HISTORIES: Final = 4  # beside the present one

# A stated capacity under this share of the stored one is accepted only after it has lasted for a while.
_CAPACITY_DROP_SHARE: Final = 0.97
_CAPACITY_DROP_SECONDS: Final = HOUR

_NEVER: Final = float("-inf")
_NO_CAPACITY: Final = Figure(missing="a_stated_capacity_or_three_discharges")


@dataclass
class Health(History):
    """The health record of one address.

    The inherited fields are the *present* history, which is that of the battery at the address now. When
    the serial number or the size changes, the present history is set aside in `earlier`. It is resumed
    when that battery returns at that size. The fields are the stored format.
    """

    earlier: list[History] = field(default_factory=list)
    """The histories that have been set aside."""
    resized_for: float | None = None
    """For how many seconds the battery has reported a new size that is not yet accepted, or else None."""

    def __post_init__(self) -> None:
        """Set up the state that is not stored."""
        self._feeder = Feeder()
        self._serial_reading = SerialReading()
        self._capacity_drop_seconds = 0.0
        """For how long the battery has stated a capacity that is lower than the stored one."""
        self._received_at = _NEVER
        """The time of the last sample, even if no history has taken it."""
        self._searching_since = _NEVER
        """When the serial number was first read here. This is reset once its history has been found."""

    def dump(self) -> dict[str, Any]:
        """Return the record as data that can be stored as JSON."""
        return asdict(self)

    @classmethod
    def load(cls, stored: object) -> Self:
        """Rebuild a record from what `dump` returned. Ignore unknown keys; raise ShapeError for damage."""
        health = checked(cls, stored)
        health.estimates.check()
        for history in health.earlier:
            history.estimates.check()
        return health

    def add(
        self, values: Values, time: float, *, is_inverted: bool = False, neighbours: Iterable["Health"] = ()
    ) -> None:
        """Measure one sample of a battery's values, after switching to the history that it belongs to.

        The sample is dropped while a change of the serial number or size is not yet confirmed.
        `is_inverted` is the owner's setting that negates the current. `neighbours` are the records of the
        other addresses, from which the battery may have moved here.
        """
        sample = sample_of(values, time)
        is_repeated = self.last is not None and time == self.last[0]
        if sample is None or is_repeated:
            return
        pause = time - self._received_at
        self._received_at = time

        size = size_of(values, is_inverted)
        if not self._select_history_by_serial(values, time):
            return
        # For an hour after a new serial number appears, look for a history that this battery already has.
        if abs(time - self._searching_since) < _SEARCH_SECONDS:
            self._search_for_history(neighbours, size, time)
        if not self._select_history_by_size(size, pause):
            return
        self.estimates.update_size(self._without_brief_capacity_drop(size, pause))

        if self._feeder.is_review_due(time):  # about once a minute
            self._repair_times(time)
        step = step_between(self.last, sample)
        self.last = (sample.time, sample.volts, sample.amps)
        self._feeder.feed(self.estimates, values, sample, step)

    def _select_history_by_serial(self, values: Values, time: float) -> bool:
        """Start a new history if several samples in a row show the serial number of another battery.

        Return whether the sample may be used. It may not while such a number is still unconfirmed.
        """
        reading = self._serial_reading
        reading.update(values)
        if reading.digest is None or reading.digest == self.serial:
            return True
        is_first_serial = self.serial is None
        if not reading.is_steady:
            return is_first_serial  # with no stored number, there is no other battery to confuse it with
        if is_first_serial:
            # Whatever was measured before any number was read belongs to this battery.
            for history in (self, *self.earlier):
                history.serial = history.serial or reading.digest
        else:
            self._switch_to(History(serial=reading.digest))
        self._searching_since = time
        return True

    def _search_for_history(self, neighbours: Iterable["Health"], size: Size, time: float) -> None:
        """Resume the history of a newly arrived battery, if it has one here or at another address.

        `neighbours` are the records of all addresses. One that no longer has this battery hands over the
        histories that it has set aside for it.
        """
        # Some makers give every pack the same number, so a silent address may still hold its own pack.
        # That pack counts as having moved here only if it has taken the place of a different one.
        has_replaced_another = any(history.serial != self.serial for history in self.earlier)
        for neighbour in neighbours:
            has_same_serial = neighbour is not self and neighbour.serial == self.serial
            if has_same_serial and has_replaced_another and neighbour._is_silent(time):
                neighbour._switch_to(History())  # sets its history aside, to be handed over below
            if neighbour.serial != self.serial:
                self.earlier += neighbour._hand_over_histories(self.serial)
        if found := self._find_earlier_history(size):
            self._switch_to(found)
            self._searching_since = _NEVER

    def _is_silent(self, now: float) -> bool:
        """Whether this address has had samples, but none in the last `LONGEST_GAP` seconds."""
        if self.last is None:
            return False
        return now - max(self.last[0], self._received_at) > LONGEST_GAP

    def _hand_over_histories(self, serial: str | None) -> list[History]:
        """Remove and return the histories of one battery that have been set aside here."""
        histories = [history for history in self.earlier if history.serial == serial]
        self.earlier = [history for history in self.earlier if history.serial != serial]
        return histories

    def _select_history_by_size(self, size: Size, pause: float) -> bool:
        """Make sure that the present history is for this size, and return whether it is.

        An earlier history of this size is resumed at once. A new history is started only when the size
        has lasted for ten minutes without a gap. `pause` is the seconds since the sample before.
        """
        if size.matches(self.estimates.size):
            self.resized_for = None
            return True
        if found := self._find_earlier_history(size):
            self._switch_to(found)
            return True
        if self.resized_for is not None and 0 < pause <= LONGEST_GAP:
            self.resized_for += pause
        else:
            self.resized_for = 0
        if self.resized_for < _NEW_SIZE_SECONDS:
            return False
        self._switch_to(History(serial=self.serial))
        return True

    def _without_brief_capacity_drop(self, size: Size, pause: float) -> Size:
        """Return the size, but with an unknown capacity if that has dropped for less than an hour.

        Otherwise, switching the modules off one by one would shrink the stored capacity in small steps,
        until the complete battery no longer matched its own history. `pause` is the seconds since the
        sample before.
        """
        stored = self.estimates.stated_capacity
        has_dropped = size.capacity and stored and size.capacity < _CAPACITY_DROP_SHARE * stored
        if not has_dropped:
            self._capacity_drop_seconds = 0
            return size
        if 0 < pause <= LONGEST_GAP:
            self._capacity_drop_seconds += pause
        if self._capacity_drop_seconds < _CAPACITY_DROP_SECONDS:
            return size._replace(capacity=None)
        return size

    def _find_earlier_history(self, size: Size) -> History | None:
        """Return a history that was set aside for the present serial number and this size, if any.

        Of several, the one that has discharged the most Ah is returned.
        """
        candidates = [
            history
            for history in self.earlier
            if history.serial == self.serial and size.matches(history.estimates.size)
        ]
        return max(candidates, key=_discharged_amp_hours, default=None)

    def _switch_to(self, history: History) -> None:
        """Set the present history aside, and make the given one the present history.

        If too many histories were set aside before, those that have discharged the fewest Ah are dropped.
        """
        others = [other for other in self.earlier if other is not history]
        others.sort(key=_discharged_amp_hours)
        self.earlier = others[-(_KEPT_HISTORIES - 1) :]
        if self.estimates != Estimates():  # an empty history is not kept, as it would match any size
            self.earlier.append(History(self.estimates, self.last, self.serial))
        if history.serial == self.serial:
            self._pass_on_full_charge(history)
        self.estimates = history.estimates
        self.last = history.last
        self.serial = history.serial
        self.resized_for = None
        self._feeder.request_review()

    def _pass_on_full_charge(self, resumed: History) -> None:
        """Copy the present history's last full charge to `resumed`, if it is later than the one there.

        `resumed` is a history of the same battery at another size, which is about to become the present one.
        """
        latest = self.estimates.full.latest  # its time and its cell spread
        resumed_full = resumed.estimates.full
        if latest and resumed_full.latest and latest[0] > resumed_full.latest[0]:
            resumed_full.latest = latest
            resumed_full.shown = latest  # the copy that the owner sees

    def discard_present(self) -> None:
        """Start the present history afresh. The histories that have been set aside are kept."""
        self.estimates = Estimates()
        self.last = None
        self._feeder.request_review()

    def _repair_times(self, now: float) -> None:
        """Repair the times in the present history after an unset clock or an outage.

        Nothing is done while the clock is still not set.
        """
        if now < FIRST_DATE:
            return
        super().forget_times_before(FIRST_DATE)
        self.estimates.capacity.date_undated(now)
        if self.last:
            self.estimates.full.skip_outage(self.last[0], now)

    def correct_times(self, correct: Callable[[float], float]) -> None:
        """Replace every time `t` by `correct(t)`, in all histories. Call this when the clock is set."""
        super().correct_times(correct)
        self._received_at = correct(self._received_at)
        self._searching_since = correct(self._searching_since)
        for history in self.earlier:
            history.correct_times(correct)

    def forget_times_before(self, earliest: float) -> None:
        """Forget the times before `earliest` in all histories, as they come from an unset clock."""
        super().forget_times_before(earliest)
        for history in self.earlier:
            history.forget_times_before(earliest)

    @property
    def watched_since(self) -> float | None:
        """When the watch for a first full charge began, so that a battery that never fills can be noticed.

        This is None once a full charge has been seen, and while the clock is not set.
        """
        full = self.estimates.full
        if full.shown or full.watched_since is None or full.watched_since < FIRST_DATE:
            return None
        return full.watched_since

    def figures(self) -> dict[str, Figure]:
        """Return the figure for each of `KEYS`. A figure without a value says what it still needs."""
        estimates = self.estimates
        if self.resized_for is not None:  # a new size is waiting to be confirmed
            return dict.fromkeys(KEYS, Figure(missing="a_steady_number_of_modules"))
        if not (self.last and estimates.chemistry.in_series):
            return dict.fromkeys(KEYS, Figure(missing="signs_of_lfp_cells_and_their_number"))
        capacity = estimates.nominal_capacity
        if not capacity:
            return dict.fromkeys(KEYS, _NO_CAPACITY)

        # The current sensor has an offset if the Ah in and out between full charges do not balance.
        has_offset = estimates.loops.closure.shows_offset(capacity)
        if estimates.stated_capacity or estimates.nameplate.is_settled:
            cycles = estimates.cycles.figure(capacity, has_offset=has_offset)
        else:
            cycles = _NO_CAPACITY  # a first estimate will do for thresholds, but not for counting cycles
        now = self.last[0]
        fills_first, empties_first = estimates.weak_cells.figures()
        return {
            "equivalent_cycles": cycles,
            "efficiency": estimates.efficiency.figure(),
            "measured_capacity": estimates.capacity.figure(now),
            "internal_resistance": estimates.resistance.figure(),
            "last_full": estimates.full.time_figure(now),
            "cell_voltage_spread_at_full": estimates.full.spread_figure(),
            "cell_fills_first": fills_first,
            "cell_empties_first": empties_first,
        }


def _discharged_amp_hours(history: History) -> float:
    """Return the Ah that were discharged in a history, which is the measure of how long it is."""
    return history.estimates.cycles.discharged
