"""The state of the battery at one address, which every bus feeds with its messages.

- A *message* is a CAN frame, a kind of serial reply or a SunSpec model, and its *layout* decodes it. A
  *source* holds what one layout last decoded for one battery.
- A *round* is one cycle in which a battery sends each of its messages once. The battery has a *full round*
  once it has reported for that long.
- A *jump* is a number that changes implausibly. It is held back until the next round confirms it.
- A battery is *blank* while it sends zeros in place of measurements, as a BMS does when it starts.
- A *flag* is a warning, a protection or a fault. A *request* is a key such as `force_charge_requested`.
"""

from collections.abc import Callable
from typing import Final

from ..tables.layout import Layout
from ..vocabulary import Values, is_flag, number
from . import blanks, derived
from .alarms import Alarms, OwnMessage, summary
from .blanks import BlankWatch
from .counters import Counters
from .energy import Meter
from .glitches import JumpFilter
from .messages import NEVER, MessageState, MessageTable, has_urgent_change
from .plausibility import withhold_implausible
from .rhythm import Rhythm
from .sampler import Sampler
from .sign import Sign

_MAIN_MEASUREMENTS: Final = ("voltage", "current")


class Source(MessageState):
    """A message of a particular battery. A bus gets it from `Battery.attach`, and delivers data with it."""

    __slots__ = ("battery",)

    def __init__(
        self, battery: "Battery", layout: Layout, rank: int, rhythm: Rhythm, jumps: JumpFilter
    ) -> None:
        """Where several sources have a key, the one with the lowest `rank` supplies it.

        `rhythm` measures how often the message arrives, and `jumps` holds back its jumps.
        """
        super().__init__(layout, rank, rhythm, jumps)
        self.battery = battery


class Battery:
    """The values and alarms at one address: a battery, a system, or a stack, pack or module.

    A bus attaches a source for each layout, delivers data with `receive` or `take`, and then calls
    `announce`. That calls `on_change` if something has changed that cannot wait for the next interval.
    """

    def __init__(self, address: str, on_change: Callable[["Battery"], None]) -> None:
        self.address = address
        self.available = False
        """True once a message has given values that are not all zeros, until silence or `withdraw`."""
        self.has_full_round = False
        """True once the battery has reported for a round, so that each of its messages has come."""
        self.commands: frozenset[str] = frozenset()
        self.rhythm = Rhythm()
        """The rhythm of the battery's most frequent message."""
        self.alarms = Alarms()
        self.counters = Counters()
        """Keeps the battery's own counters, such as its lifetime energy, from dipping."""
        self.sampler = Sampler()
        self._messages = MessageTable()
        self._blank_watch = BlankWatch(self._messages)
        self._on_change = on_change
        self._has_unannounced_change = False
        """Whether the next `announce` has to call `on_change`."""
        self._last_heard = NEVER
        self._first_round_began: float | None = None
        """When the wait for a full round began, or None if it has yet to begin."""
        self._has_ever_had_status = False
        """Whether the battery has ever sent a status. If so, none is derived from its current."""
        self._may_be_requesting_charge = True
        """False only while `force_charge_requested` was last known to be off."""

    @property
    def sign(self) -> Sign:
        """Whether the owner has inverted the current, and whether the status contradicts its direction."""
        return self.sampler.sign

    @property
    def meter(self) -> Meter:
        """The counter of the kWh charged and discharged since they were last taken from it."""
        return self.sampler.meter

    @property
    def sampled_at(self) -> float | None:
        """When the current was last sampled."""
        return self.sampler.sampled_at

    @property
    def has_measurements(self) -> bool:
        """Whether the battery is available and reports a real voltage or current."""
        if not self.available or self._blank_watch.is_blank:
            return False
        by_key = self._messages.by_key
        return any(by_key[key].values[key] is not None for key in _MAIN_MEASUREMENTS if key in by_key)

    @property
    def flags_out_of_sight(self) -> set[str]:
        """The flags that still count as raised, although no message now reports them as raised.

        Flags that a part of a system has raised are left out. The set is empty before a full round, because
        a flag's message may yet come.
        """
        if not self.has_full_round:
            return set()
        by_key = self._messages.by_key
        return {key for key in self.alarms.own_flags if key not in by_key or not by_key[key].values[key]}

    def attach(self, layout: Layout, rank: int) -> Source:
        """Add a source for a layout. Where several sources have a key, the lowest rank supplies it."""
        rhythm = self._messages.rhythm_for(layout, self.rhythm.period)
        jumps = self._messages.jump_filter_for(layout, rank)
        source = Source(self, layout, rank, rhythm, jumps)
        self._messages.add(source)
        return source

    def detach(self, source: Source) -> None:
        """Remove a source with its values. The flags that it has raised stay raised."""
        self._messages.all.remove(source)
        source.jumps.interrupt()
        # Other layouts may go on decoding some of the flags from the same message.
        still_read = self._messages.keys_read_from(source.layout.number)
        self.alarms.forget_message(source.alarm_source, still_read)
        self._restart_first_round()
        self._rebuild()

    def offer(self, commands: frozenset[str]) -> None:
        """Set the keys of the commands that the battery accepts."""
        if commands != self.commands:
            self.commands = commands
            self._has_unannounced_change = True

    def invert(self, inverted: bool) -> None:
        """Set whether the current that the battery reports is negated."""
        if self.sampler.invert(inverted):
            self._has_unannounced_change = True

    def receive(self, source: Source, data: bytes, now: float, header_size: int = 0) -> None:
        """Decode and store the data of one message. The first `header_size` bytes hold no values."""
        layout = source.layout
        jumps = source.jumps
        is_new = data != source.data
        # Unchanged data is decoded again only to confirm a jump, which a copy in the same round cannot do.
        if is_new or (jumps.held and not jumps.is_repetition(now, source.rhythm.period)):
            source.is_zeros = not any(data[header_size:])
            # A layout may name data to skip. Such data is read only once nothing else has come for a while.
            is_ignorable = is_new and layout.ignore and layout.ignore(data)
            if is_ignorable and not source.debounce_ignored_data(now):
                self._ignore(source)
                return
            source.data = data
            values = layout.decode(data)
            if source.is_zeros:
                self._keep_flags_on_despite_zeros(source, values)
            jumps.apply(values, source.values, now)
            self._set_values(source, values)
        self._record_arrival(source, now)

    def take(self, source: Source, values: Values, now: float, *, filter_jumps: bool = True) -> None:
        """Store the values of one message that the bus has already decoded.

        Switch `filter_jumps` off where the previous values may be from quite another moment, as in a
        recording. Numbers may then jump, and counters may fall.
        """
        source.has_voltage = "voltage" in values
        if filter_jumps:
            values = dict(values)
            source.jumps.apply(values, source.values, now)
        else:
            self.counters.highest.clear()
        self._set_values(source, values)
        self._record_arrival(source, now)

    def receive_blank(self, source: Source) -> None:
        """Make a source's numbers unknown, because it has sent zeros. Zeros do not keep it from expiring."""
        source.jumps.interrupt()
        self._set_values(source, blanks.without_numbers(source.values))

    def receive_raised_flags(self, message_number: int, values: Values) -> None:
        """Store only the raised flags of a message whose other values cannot be trusted."""
        raised: Values = {key: True for key, value in values.items() if value and is_flag(key)}
        count_before = len(self.alarms.raised)
        self.alarms.update(OwnMessage(message_number), raised)
        if len(self.alarms.raised) != count_before:
            self._has_unannounced_change = True

    def finish(self) -> None:
        """Accept the jumps that no earlier number contradicts, because no further round will come."""
        for message in self._messages.all:
            if first_values := message.jumps.first_values():
                self._set_values(message, message.values | first_values)

    def announce(self) -> None:
        """Call `on_change` if something urgent has changed since the last call."""
        if self._has_unannounced_change:
            self._has_unannounced_change = False
            self._on_change(self)

    def expire(self, now: float) -> bool:
        """Drop the values that have stopped coming, announce any change, and return whether there was one.

        Call this every second.
        """
        self.rhythm = self._messages.fastest_rhythm() or self.rhythm
        if self.available and now - self._last_heard > self.rhythm.silence:
            self.withdraw()
        elif self._messages.clear_expired(now, self.rhythm.round):
            self._rebuild()
        if self.available:
            self._check_for_full_round()
        has_changed = self._has_unannounced_change
        self.announce()
        return has_changed

    def withdraw(self) -> None:
        """Make the battery unavailable, and drop its values.

        Equipment data, such as the serial number, is kept and is shown again when the battery returns.
        """
        self._messages.clear_periodic()
        self.available = False
        self._restart_first_round()
        self.sampler.interrupt()
        self.counters.interrupt()
        self._rebuild()

    def readings(self, fresh_at: float = NEVER) -> Values:
        """Return the values that the battery itself reports. An unknown or implausible one is None.

        `fresh_at` is a time. Values that would have expired by then are left out, which is for callers
        that do not run `expire` every second. By default nothing is left out.
        """
        if not self.available:
            return {}
        values = self._messages.values(fresh_at)
        if self._blank_watch.is_blank:
            return blanks.without_numbers(values)
        self.sampler.sign.correct(values)
        self.counters.correct(values)
        withhold_implausible(values)
        return values

    def values(self, fresh_at: float = NEVER) -> Values:
        """Return the reported values, the summary of the flags, and derived values such as the power.

        If the time `fresh_at` is given, the values that would have expired by then are left out.
        """
        if not self.available:
            return {}
        values = self.readings(fresh_at)
        if self._has_ever_had_status:
            values.setdefault("status", None)  # so that no derived status replaces the battery's own
        for key in self.alarms.raised.keys() & values.keys():
            values[key] = True  # a flag is on until every source that raised it has cleared it
        if self.alarms.raised or any(map(is_flag, values)):
            values |= summary(problem=False, raised=self.alarms.raised)  # with none raised, all is clear
        derived.join_texts(values)
        derived.complete(values)
        return values

    def settled_values(self) -> Values:
        """Return `values()`, but do not let a request for charge end before there is a full round.

        Several messages can carry the request, and the one that has it on may not have come yet. Until then,
        "off" is given as unknown, unless the request was already known to be off.
        """
        values = self.values()
        is_requesting = values.get("force_charge_requested")
        if is_requesting is False and self._may_be_requesting_charge and not self.has_full_round:
            values["force_charge_requested"] = None
        elif is_requesting is not None:
            self._may_be_requesting_charge = bool(is_requesting)
        return values

    def _ignore(self, source: Source) -> None:
        """Skip the data of one message. If it has the voltage, it still counts in the check for blanks."""
        if source.has_voltage:
            self._blank_watch.record_voltage_message(source)
        source.data = None  # so that the next data is decoded, even if it is the same as before

    def _keep_flags_on_despite_zeros(self, source: Source, values: Values) -> None:
        """Keep the flags and requests on that a message of nothing but zeros would end.

        The BMS may not have filled the message in. So they are set back to True in `values`, unless the
        battery's voltage readings show that its zeros can be trusted.
        """
        if self._blank_watch.trusts_zeros(source, has_full_round=self.has_full_round):
            return
        for key in blanks.keys_kept_on(source, self.alarms) & values.keys():
            values[key] = True
            source.data = None  # so that the same zeros are checked again in the next round

    def _set_values(self, message: MessageState, values: Values) -> None:
        """Store a message's values.

        If more has happened than a number moving, also update the flags and choose anew which message
        supplies each key.
        """
        previous = message.values
        message.values = values
        if has_urgent_change(previous, values):
            self.alarms.update(message.alarm_source, values)
            self._rebuild()

    def _record_arrival(self, source: Source, now: float) -> None:
        """Update the message's timing, the battery's availability, its counters and its energy.

        This is needed at each arrival of a message, whether or not its values have changed.
        """
        if now != source.time:  # on a busy bus, many frames arrive together
            source.time = now
            source.rhythm.record_arrival(now)
        if source.has_voltage:
            self._blank_watch.record_voltage_message(source)

        is_sign_of_life = source.values and not source.is_zeros
        if is_sign_of_life and now >= self._last_heard:  # never move this time backwards
            self._last_heard = now
            if not self.available:
                self.available = True
                self._has_unannounced_change = True

        by_key = self._messages.by_key
        # A counter or the current is sampled only from the message that supplies its key.
        for key in self._messages.counter_keys:
            if source is by_key[key]:
                count = number(source.values, key)
                if count is not None:
                    self.counters.update(key, count, now)
        if source is by_key.get("current") and not self._blank_watch.is_blank:
            self._has_unannounced_change |= self.sampler.sample(source, by_key, now)

    def _rebuild(self) -> None:
        """Choose anew which message supplies each key, and mark the battery as changed."""
        self._messages.choose_suppliers()
        if "status" in self._messages.by_key:
            self._has_ever_had_status = True
        if "current" not in self._messages.by_key:
            self.sampler.meter.interrupt()
        self._has_unannounced_change = True

    def _restart_first_round(self) -> None:
        self.has_full_round = False
        self._first_round_began = None

    def _check_for_full_round(self) -> None:
        """Set `has_full_round` once the battery has reported for a round.

        Every message has come by then, so a flag ends if it is reported but no message has raised it.
        """
        if self._first_round_began is None:
            self._first_round_began = self._last_heard
        if self._last_heard - self._first_round_began < self.rhythm.round:
            return
        count_before = len(self.alarms.raised)
        self.alarms.end_round(self._messages.by_key)
        if not self.has_full_round or len(self.alarms.raised) != count_before:
            self._has_unannounced_change = True
        self.has_full_round = True
