"""The state of a battery, where all buses meet."""

from bisect import insort
from collections.abc import Callable
from operator import attrgetter
from typing import Final, cast

from ..tables.layout import Layout
from ..vocabulary import Value, Values, is_flag, is_prompt, number
from . import blanks, derived, glitches
from .alarms import Alarms, summary
from .blanks import BlankWatch
from .counters import COUNTER_KEYS, Counters
from .energy import Meter, Trend
from .glitches import JumpFilter
from .plausibility import withhold_implausible
from .rhythm import Rhythm
from .sign import Sign

_PERIOD: Final = attrgetter("period")
_MAIN_MEASUREMENTS: Final = ("voltage", "current")


class Source:
    """The values that one layout last gave a battery."""

    __slots__ = (
        "battery",
        "data",
        "has_voltage",
        "ignored",
        "is_zeros",
        "jumps",
        "layout",
        "rank",
        "rhythm",
        "time",
        "values",
    )

    def __init__(
        self, battery: "Battery", layout: Layout, rank: int, rhythm: Rhythm, jumps: JumpFilter
    ) -> None:
        self.battery = battery
        self.layout = layout
        self.rank = rank
        self.data: bytes | None = None
        self.has_voltage = "voltage" in layout.keys
        self.is_zeros = False
        """Its latest frame had nothing but zeros, which does not show that the battery is there."""
        self.values: Values = {}
        self.time = float("-inf")
        self.rhythm = rhythm
        self.jumps = jumps
        self.ignored = (self.time, self.time)
        """When the latest spell of ignored data began, and when it last went on."""

    def insists(self, now: float) -> bool:
        """Note ignored data, and say whether there has been no other for as long as the layout's patience."""
        began, last = self.ignored
        if self.time >= began or now - last > self.rhythm.silence:
            began = now
        self.ignored = began, now
        return now - began >= self.layout.debounce

    def latest(self, key: str) -> Value:
        """What its latest frame said, even if that is held back."""
        return self.jumps.held.get(key, self.values.get(key))

    def clear(self) -> None:
        self.data, self.values = None, {}
        self.jumps.interrupt()


class Battery:
    """One device: a battery at an address, or a stack, pack or module of a system."""

    def __init__(self, address: str, on_change: Callable[["Battery"], None]) -> None:
        self.address = address
        self.available = False
        self.whole = False
        """It has been there for a round, so no frame is missing only because it comes later."""
        self.alarms = Alarms()
        self.commands: frozenset[str] = frozenset()
        self.sign = Sign()
        self.rhythm = Rhythm()
        """That of its most frequent frame."""
        self.meter = Meter()
        self.trend = Trend()
        self.counters = Counters()
        self.sampled_at: float | None = None
        self.sampling_since = float("inf")
        """When the present unbroken run of samples began."""
        self._blank_watch = BlankWatch()
        self._may_be_asking = True
        self._on_change = on_change
        self._sources: list[Source] = []
        self._rhythms: dict[int, Rhythm] = {}
        """By frame. They outlast a source, as a slow battery's dialect is in doubt until they are learned."""
        self._jump_filters: dict[tuple[int, int], JumpFilter] = {}
        """By frame and rank. They outlast a source too, as a battery that restarts is recognised anew."""
        self._by_key: dict[str, Source] = {}
        self._counter_keys: list[str] = []
        self._held_sample_time: float | None = None
        self._heard = float("-inf")
        self._round_began: float | None = None
        self._direction = ""
        self._has_status = False
        self._changed = False

    def attach(self, layout: Layout, rank: int) -> Source:
        rhythm = self._rhythms.setdefault(layout.number, Rhythm(self.rhythm.period))
        jumps = self._jump_filters.setdefault((layout.number, rank), JumpFilter(self._ratings))
        source = Source(self, layout, rank, rhythm, jumps)
        insort(self._sources, source, key=lambda other: other.rank)
        return source

    def detach(self, source: Source) -> None:
        self._sources.remove(source)
        source.jumps.interrupt()
        frame = source.layout.number
        still_read = {
            key for other in self._sources if other.layout.number == frame for key in other.layout.keys
        }
        self.alarms.disown(frame, still_read)
        self.whole, self._round_began = False, None
        self._restructure()

    def offer(self, commands: frozenset[str]) -> None:
        self._changed |= commands != self.commands
        self.commands = commands

    def receive(self, source: Source, data: bytes, now: float, header_size: int = 0) -> None:
        """Take in a source's data. `announce` tells the listener if that cannot wait."""
        layout, jumps = source.layout, source.jumps
        is_new = data != source.data
        if is_new or (jumps.held and not jumps.is_repetition(now, source.rhythm.period)):
            source.is_zeros = not any(data[header_size:])
            if is_new and layout.ignore and layout.ignore(data) and not source.insists(now):
                if source.has_voltage:
                    self._watch_for_blanks(source)
                source.data = None  # so that the next frame is decoded, even if it is as before
                return
            source.data, values = data, layout.decode(data)
            if source.is_zeros and self._keep_alarms(source, values):
                source.data = None  # so that the same zeros are judged again in the next round
            jumps.apply(values, source.values, now)
            self._set_values(source, values)
        self._note_heard(source, now)

    def _keep_alarms(self, source: Source, zeros: Values) -> bool:
        """Keep flags and requests on if this frame of zeros may be unfilled. Return whether any were kept."""
        frame = source.layout.number
        sends_voltage = "voltage" in self._by_key or not self.whole
        if not source.has_voltage and self._blank_watch.believes_zeros(frame, sends_voltage=sends_voltage):
            return False
        flags = (key for key, frames in self.alarms.raised.items() if frame in frames or not frames)
        requests = (key for key, value in source.values.items() if value and key.endswith("_requested"))
        kept = dict.fromkeys(zeros.keys() & {*flags, *requests}, True)
        zeros |= kept
        return bool(kept)

    def _watch_for_blanks(self, source: Source) -> None:
        has_voltage = bool(source.values.get("voltage"))
        self._blank_watch.note_voltage_frame(
            is_zeros=source.is_zeros, is_blank=self._says_blank(), has_voltage=has_voltage
        )

    def _says_blank(self) -> bool:
        """Judged by the latest frames, including the numbers in them that are held back."""
        by_key = self._by_key
        if "voltage" not in by_key or by_key["voltage"].latest("voltage") != 0:
            return False
        return blanks.is_blank(
            {key: by_key[key].latest(key) for key in blanks.SIGNS_OF_LIFE if key in by_key}
        )

    @property
    def _is_blank(self) -> bool:
        return self._blank_watch.is_recovering or self._says_blank()

    def take(self, source: Source, values: Values, now: float, *, filter_jumps: bool = True) -> None:
        """As `receive`, for a source whose values come decoded.

        Switch `filter_jumps` off where the values before these may be from quite another moment.
        """
        source.has_voltage = "voltage" in values
        if filter_jumps:
            values = dict(values)
            source.jumps.apply(values, source.values, now)
        else:
            self.counters.highest.clear()
        self._set_values(source, values)
        self._note_heard(source, now)

    def take_blank(self, source: Source) -> None:
        """The source has sent zeros. Its numbers are unknown, and the battery does not count as heard."""
        source.jumps.interrupt()
        self._set_values(source, blanks.without_numbers(source.values))

    def take_raised_flags(self, frame: int, values: Values) -> None:
        """Take only the raised flags of a frame whose other values cannot be believed."""
        before = len(self.alarms.raised)
        self.alarms.hear(frame, {key: True for key, value in values.items() if value and is_flag(key)})
        self._changed |= len(self.alarms.raised) != before

    def _set_values(self, source: Source, values: Values) -> None:
        before, source.values = source.values, values
        if _differ_promptly(before, values):
            self.alarms.hear(source.layout.number, values)
            self._restructure()

    def _note_heard(self, source: Source, now: float) -> None:
        if now != source.time:  # on a busy bus, many frames arrive together
            source.time = now
            source.rhythm.record_arrival(now)
        if source.has_voltage:
            self._watch_for_blanks(source)
        if source.values and not source.is_zeros and now >= self._heard:
            self._heard = now
            if not self.available:
                self.available = self._changed = True
        for key in self._counter_keys:
            if source is self._by_key[key] and (count := number(source.values, key)) is not None:
                self.counters.update(key, count, now)
        if source is self._by_key.get("current") and not self._is_blank:
            self._sample(source, now)

    def finish(self) -> None:
        """A recording has ended, so a first value that waits for a second round is all there will be."""
        for source in self._sources:
            if first_values := source.jumps.first_values():
                self._set_values(source, source.values | first_values)

    def _ratings(self) -> Values:
        return {key: self._by_key[key].values.get(key) for key in glitches.RATING_KEYS if key in self._by_key}

    def announce(self) -> None:
        if self._changed:
            self._changed = False
            self._on_change(self)

    def expire(self, now: float) -> bool:
        """Drop what has stopped coming, and say whether there was any."""
        periodic = [source for source in self._sources if source.values and not source.layout.lasting]
        known = (source.rhythm for source in periodic if source.rhythm.period)
        self.rhythm = min(known, key=_PERIOD, default=self.rhythm)
        if self.available and now - self._heard > self.rhythm.silence:
            self.withdraw()
        elif any(now - source.time > source.rhythm.silence for source in periodic):
            # A whole round goes at once, or a request in its first frame would seem to end.
            for source in periodic:
                if now - source.time > source.rhythm.silence - self.rhythm.round:
                    source.clear()
            self._restructure()
        if self.available:
            self._follow_round()
        changed = self._changed
        self.announce()
        return changed

    def _follow_round(self) -> None:
        if self._round_began is None:
            self._round_began = self._heard
        if self._heard - self._round_began >= self.rhythm.round:
            before = self.whole, len(self.alarms.raised)
            self.whole = True
            self.alarms.end_round(self._by_key)
            self._changed |= (self.whole, len(self.alarms.raised)) != before

    @property
    def has_measurements(self) -> bool:
        if not self.available or self._is_blank:
            return False
        by_key = self._by_key
        return any(by_key[key].values[key] is not None for key in _MAIN_MEASUREMENTS if key in by_key)

    @property
    def flags_out_of_sight(self) -> set[str]:
        """Raised flags of which the battery, though it is there, has stopped speaking."""
        by_key, raised = self._by_key, self.alarms.own if self.whole else ()
        return {key for key in raised if key not in by_key or not by_key[key].values[key]}

    def invert(self, inverted: bool) -> None:
        if (sign := Sign(inverted)).factor != self.sign.factor:
            self.sign, self._changed = sign, True
            self.meter.interrupt()
            self.trend = Trend()

    def withdraw(self) -> None:
        """Become unavailable. Equipment data comes back with the battery."""
        for source in self._sources:
            if not source.layout.lasting:
                source.clear()
        self.available = self.whole = False
        self._round_began = None
        self.sampling_since = float("inf")
        self.sign.interrupt()
        self.counters.interrupt()
        self._restructure()

    def readings(self, fresh_at: float = float("-inf")) -> Values:
        """What the battery itself says, by key. An unknown value is None.

        Where nothing calls `expire`, `fresh_at` leaves out what would have expired by then.
        """
        if not self.available:
            return {}
        values = {
            key: source.values[key]
            for key, source in self._by_key.items()
            if fresh_at - source.time <= source.rhythm.silence or source.layout.lasting
        }
        if self._is_blank:
            return blanks.without_numbers(values)
        self.sign.correct(values)
        self.counters.correct(values)
        withhold_implausible(values)
        return values

    def values(self, fresh_at: float = float("-inf")) -> Values:
        """The readings, with the alarms and all that follows from them."""
        if not self.available:
            return {}
        values = self.readings(fresh_at)
        if self._has_status:
            values.setdefault("status", None)
        values.update(dict.fromkeys(self.alarms.raised.keys() & values.keys(), True))
        if self.alarms.raised or any(map(is_flag, values)):
            values |= summary(False, self.alarms.raised)
        derived.join_texts(values)
        derived.complete(values)
        return values

    def settled_values(self) -> Values:
        """As `values`, but a request that may come in a later frame does not end before the round does."""
        values = self.values()
        asks = values.get("force_charge_requested")
        if asks is False and self._may_be_asking and not self.whole:
            values["force_charge_requested"] = None
        elif asks is not None:
            self._may_be_asking = bool(asks)
        return values

    def _restructure(self) -> None:
        """Choose each key's source: the first that knows it, or any in which it is set."""
        by_key: dict[str, Source] = {}
        self._by_key = by_key
        for source in self._sources:
            for key, value in source.values.items():
                if key not in by_key or value is True or by_key[key].values[key] is None:
                    by_key[key] = source
        self._counter_keys = [key for key in COUNTER_KEYS if key in by_key]
        self._has_status |= "status" in by_key
        if "current" not in by_key:
            self.meter.interrupt()
        self._changed = True

    def _sample(self, source: Source, now: float) -> None:
        """Count the source's current. One that was held back is counted a round late, if it was real."""
        if "current" in source.jumps.held:
            self._held_sample_time = now
            return
        if self._held_sample_time is not None:
            if "current" in source.jumps.confirmed:
                self._count(source.jumps.confirmed["current"], self._held_sample_time, source.rhythm)
            self._held_sample_time = None
        self._count(number(source.values, "current"), now, source.rhythm)

    def _count(self, amps: float | None, now: float, rhythm: Rhythm) -> None:
        by_key, gap = self._by_key, rhythm.gap
        if self.sampled_at is None or now - self.sampled_at > rhythm.overdue or now < self.sampling_since:
            self.sampling_since = now
        self.sampled_at = now
        volts = cast("float | None", by_key["voltage"].values["voltage"]) if "voltage" in by_key else None
        if amps is not None:
            amps *= self.sign.factor
            self.trend.sample(amps, now, gap)
            if "status" in by_key:
                self._changed |= self.sign.check(amps, by_key["status"].values["status"], now)
            elif (direction := derived.direction(amps)) != self._direction:
                self._direction, self._changed = direction, True
        if amps is None or volts is None or "module_voltage_mean" in by_key or self.sign.backwards:
            self.meter.interrupt()
        else:
            self.meter.sample(volts * amps, now, gap)


def _differ_promptly(before: Values, after: Values) -> bool:
    """Whether a value came, went, or is of a kind that cannot wait for the next interval."""
    for key, value in after.items():
        if key not in before:
            return True
        if value != (old := before[key]) and (value is None or old is None or is_prompt(key)):
            return True
    return len(before) != len(after)
