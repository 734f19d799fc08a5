"""Random lives of an installation, against a model of what its owner must have been told.

Seeded and quick here; scripts/scenarios plays them at random for as long as you like.
"""

import asyncio
import logging
import os
from collections import defaultdict
from contextlib import ExitStack
from functools import wraps
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.clock import simulated_time

from .house import House, is_failed_action
from .scenario_batteries import GLITCHES, KINDS, REQUEST

FUZZING = "BATTERY_BUS_FUZZ" in os.environ
SIGNS = {"energy_charged": 1, "energy_discharged": -1}
LAG = 90
"""Seconds until counted energy is shown: 55 to save it, and at most 30 to publish it."""
HEARD = "until it is heard"


class Signal:
    """The model of a flag or a request. No change is invented or repeated, and none that lasts is lost."""

    def __init__(self):
        self.announced = False
        self.may_change = 0

    def tell(self, on):
        assert on != self.announced, "told twice"
        assert self.may_change > 0, "told of a change that the battery never made"
        self.announced = on
        self.may_change -= 1

    def heard(self, on, from_all=True):
        assert self.announced == on, "not told"
        if from_all:
            self.may_change = 0


class Energy:
    """The model of a battery's totals, as kWh that must have been counted and kWh that may have been."""

    def __init__(self):
        self.steps = []
        self._times = []
        self._watts = 0
        self._unbroken = 0

    def interrupt(self):
        self._unbroken = 0

    def sample(self, watts, now, gap):
        self._times = [*self._times[-6:], now]
        self._unbroken += 1
        if pauses := [later - earlier for earlier, later in pairwise(self._times)]:
            *before, pause = pauses
            may = pause <= max(gap, 2.5 * max((p for p in before if p <= 66), default=0)) + 0.1
            must = self._unbroken > 7 and max(pauses) < max(9, 2 * min(pauses)) and pause < 60
            self.steps.append((now, (self._watts, watts), must * pause / 3.6e6, may * pause / 3.6e6))
        self._watts = watts

    def bounds(self, sign, now):
        least = most = 0
        for time, ends, must, may in self.steps:
            low, high = sorted(max(sign * watts, 0) for watts in ends)
            least += low * must * (time < now - LAG)
            most += high * may
        return least, most


def step(when=lambda life: True, **arguments):
    """A rule that runs on the life's loop. Then some time passes, and the model is compared."""

    def decorate(action):
        @wraps(action)
        def run(life, then, **drawn):
            life.run(action(life, **drawn))
            life.run(life.go_on(then))

        del run.__wrapped__  # or Hypothesis would miss `then` in the signature
        pauses = st.sampled_from([HEARD, HEARD, 0, 0.3, 2.1, 25, 75])
        return precondition(when)(rule(then=pauses, **arguments)(run))

    return decorate


def running(life):
    return life.house.hass is not None


def can_request(life):
    return REQUEST in life.bus.members[0].bits


members = st.integers(0, 1)
carriers = st.sampled_from(["all", "first", "last"])


class Life(RuleBasedStateMachine):
    def __init__(self, caplog):
        super().__init__()
        caplog.clear()
        self.caplog = caplog
        self.cleanup = ExitStack()
        self.folder = Path(self.cleanup.enter_context(TemporaryDirectory()))
        runner = self.cleanup.enter_context(asyncio.Runner(loop_factory=asyncio.SelectorEventLoop))
        self.clock = self.cleanup.enter_context(simulated_time(runner.get_loop()))
        self.run = runner.get_loop().run_until_complete
        self.signals = defaultdict(Signal)
        self.energy = defaultdict(Energy)
        self.totals = defaultdict(float)
        self.slowest = 1
        self.edits = 0
        self.house = None

    def teardown(self):
        with self.cleanup:
            if self.house:
                if running(self):
                    self.run(self.house.stop())
                self.run(self.bus.plug(False))

    @initialize(kind=st.sampled_from(list(KINDS)))
    def install(self, kind):
        self.bus = KINDS[kind](
            lambda address, watts, now: self.energy[address].sample(watts, now, self.bus.gap)
        )
        self.house = House(self.folder, self.bus, self.clock)
        self.run(self._install())

    async def _install(self):
        self.bus.speak()
        await self.bus.plug(True)
        await self.house.start()
        await self.bus.add_to(self.house)
        for energy in self.energy.values():  # the set-up flow was listening too
            energy.steps = [(time, ends, 0, may) for time, ends, _, may in energy.steps]
        await self.house.on_every_event(*(member.address for member in self.bus.members))
        if can_request(self):
            await self.house.on_forced_charge(self.bus.whole)
        self.watch_totals()

    # The battery

    def member(self, number):
        return self.bus.members[number % len(self.bus.members)]

    def toggle(self, member, signal, frames="all"):
        if not member.says.pop(signal, None):
            able = list(member.bits[signal])
            member.says[signal] = {"all": able, "first": able[:1], "last": able[-1:]}[frames]
        self.signals[signal].may_change += 1

    @step(member=members, which=st.integers(0, 1), frames=carriers)
    async def flag_changes(self, member, which, frames):
        self.toggle(self.member(member), list(self.member(member).bits)[which], frames)

    @step(can_request, member=members)
    async def request_changes(self, member):
        self.toggle(self.member(member), REQUEST)

    @step(which=st.integers(0, 1), frame=st.integers(0, 1))
    async def one_of_two_frames_withdraws_a_flag(self, which, frame):
        member = self.member(0)
        flag = list(member.bits)[which]
        if flag not in member.says:
            self.toggle(member, flag)
        await self.go_on(HEARD)
        are_both_heard = running(self) and self.bus.in_sight(member, flag)
        if len(member.says[flag]) > 1 and are_both_heard:
            member.says[flag].pop(frame)

    @step(member=members, amps=st.sampled_from([20, -20, 0, 5]))
    async def current_changes(self, member, amps):
        self.member(member).amps = amps

    @step(member=members, leaves_zeros=st.booleans())
    async def battery_goes_or_comes(self, member, leaves_zeros):
        self.member(member).present ^= True
        self.member(member).leaves_zeros = leaves_zeros

    @step(member=members, glitch=st.sampled_from(GLITCHES))
    async def one_round_is_a_glitch(self, member, glitch):
        await self.go_on(HEARD)
        self.member(member).glitch = glitch
        await self.go_on(HEARD)
        self.member(member).glitch = None

    # The wire

    @step(period=st.sampled_from([1, 4, 14, 30]), spacing=st.sampled_from([0, 0.05, 0.2]))
    async def rhythm_changes(self, period, spacing):
        self.bus.period, self.bus.spacing = period, spacing
        self.slowest = max(self.slowest, period, 4 * bool(spacing))

    @step(order=st.integers(-9, 9))
    async def frames_are_reordered(self, order):
        self.bus.order = order

    @step(place=st.integers(0, 17))
    async def frame_is_lost_or_back(self, place):
        self.bus.lose(None if self.bus.lost else place)

    @step()
    async def link_goes_or_comes(self):
        self.interrupt()
        await self.bus.plug(not self.bus.linked)

    @step()
    async def everything_is_back(self):
        for member in self.bus.members:
            member.present = True
        self.bus.lose(None)
        await self.bus.plug(True)
        if not running(self):
            await self.start()

    # The owner

    @step(running)
    async def entry_is_reloaded(self):
        self.interrupt()
        await self.house.reload()

    @step(running, interval=st.sampled_from([10, 1, 30]))
    async def option_changes(self, interval):
        await self.house.set_options(publish_interval=interval)

    @step(running, edited=st.booleans())
    async def automations_are_reloaded(self, edited):
        self.edits += edited
        if can_request(self):
            await self.house.on_forced_charge(
                self.bus.whole, f"requested {self.edits}", f"ended {self.edits}"
            )
        else:
            await self.house.reload_automations()

    @step(lambda life: running(life) and life.bus.linked and not life.bus.lost)
    async def currents_are_read(self):
        """Each member shows its own current, and the whole shows the sum of those that are there."""
        await self.go_on(HEARD)
        await asyncio.sleep(2 * self.bus.period + 35)  # until it is missed, and then published
        there = [member for member in self.bus.members if self.bus.in_sight(member, next(iter(member.bits)))]
        for member in self.bus.members:
            expected = member.amps if member in there else "unavailable"
            assert self.house.states(member.address)["current"] == expected
        if there:
            assert self.house.states(self.bus.whole)["current"] == sum(member.amps for member in there)

    @step(
        lambda life: running(life) and can_request(life),
        member=members,
        meanwhile=st.sampled_from(["nothing", "a restart", "a reload", "it is withdrawn"]),
    )
    async def actions_fail_for_a_while(self, member, meanwhile):
        await self.go_on(HEARD)
        self.house.fail(seconds=float("inf"), only=("requested", "ended"))
        self.toggle(self.member(member), REQUEST)
        self.bus.speak()
        await asyncio.sleep(self.time_to_be_heard())
        if meanwhile == "a restart":
            await self.house.stop()
            await self.start()
        elif meanwhile == "a reload":
            await self.house.reload_automations()
        elif meanwhile == "it is withdrawn" and not self.signals[REQUEST].announced:
            self.toggle(self.member(member), REQUEST)
            self.bus.speak()
        await asyncio.sleep(self.time_to_be_heard())
        self.house.fail(times=0)
        await asyncio.sleep(2 * self.time_to_be_heard() + 60)  # the pauses between attempts grow

    @step(running, member=members, meanwhile=st.sets(st.integers(0, 2)))
    async def home_assistant_restarts(self, member, meanwhile):
        await self.house.stop()
        for which in sorted(meanwhile):
            if signals := list(self.member(member).bits)[which:]:
                self.toggle(self.member(member), signals[0])
        await self.start()

    @step()
    async def home_assistant_stops_or_starts(self):
        await (self.house.stop() if running(self) else self.start())

    async def start(self):
        self.interrupt()
        self.bus.speak()
        await self.house.start()
        self.watch_totals()
        await asyncio.sleep(0.1)  # an end of a request that a stop cuts short is run again, on purpose

    def interrupt(self):
        for energy in self.energy.values():
            energy.interrupt()

    # The comparison

    def time_to_be_heard(self):
        return 4 * self.slowest + 12 + self.bus.settling

    async def go_on(self, pause):
        self.bus.speak()
        enough = self.time_to_be_heard()
        pause = enough if pause == HEARD else pause
        await asyncio.sleep(pause)
        while self.house.messages:
            verb, _, key = self.house.messages.pop(0).partition(" ")
            self.signals[key if verb in ("raised", "cleared") else REQUEST].tell(
                verb in ("raised", "requested")
            )
        if running(self):
            self.compare_totals()
            self.look_for_glitches()
            if pause >= enough:
                self.compare_signals()
                self.slowest = max(self.bus.period, 4 * bool(self.bus.spacing))
        errors = [record for record in self.caplog.records if record.levelno >= logging.ERROR]
        assert not [record.getMessage() for record in errors if not is_failed_action(record)]

    def compare_signals(self):
        """On if any member in sight says so, off when all do, and otherwise open."""
        for key, signal in self.signals.items():
            able = [member for member in self.bus.members if key in member.bits]
            said = [key in member.says for member in able if self.bus.in_sight(member, key)]
            if any(said) or len(said) == len(able):
                signal.heard(any(said), from_all=len(said) == len(able))

    def watch_totals(self):
        addresses = sorted({self.bus.whole, *(member.address for member in self.bus.members)})
        self.shown = {
            (address, key): self.house.watch(key, address) for address in addresses for key in SIGNS
        }
        self.charges = [self.house.watch("state_of_charge", address) for address in addresses]
        self.currents = [self.house.watch("current", address) for address in addresses]

    def look_for_glitches(self):
        for watched, (lowest, highest) in ((self.charges, (54, 61)), (self.currents, (-40, 40))):
            for states in watched:
                numbers = [float(s.state) for s in states if s.state not in ("unknown", "unavailable")]
                assert all(lowest <= number <= highest for number in numbers), "a glitch was shown"
                states.clear()

    def compare_totals(self):
        for (address, key), states in self.shown.items():
            states.append(self.house.state(key, address))
            shown = [state.state for state in states]
            states.clear()
            for total in (float(state) for state in shown if state != "unavailable"):
                assert total >= self.totals[address, key], f"{key} of {address} went down"
                self.totals[address, key] = total
            parts = [energy for place, energy in self.energy.items() if address in (place, self.bus.whole)]
            least, most = map(
                sum, zip(*(part.bounds(SIGNS[key], self.clock.now) for part in parts), strict=True)
            )
            assert self.totals[address, key] <= most + 1e-5, f"{key} of {address} is too high"
            if shown[-1] != "unavailable":
                assert self.totals[address, key] >= least - 1e-5, f"{key} of {address} is too low"


@pytest.mark.filterwarnings("ignore:It looks like `register_random`")  # Hypothesis, of its own generator
def test_lives(socket_enabled, caplog):
    caplog.set_level(logging.ERROR)
    run_state_machine_as_test(
        lambda: Life(caplog),
        settings=settings(
            max_examples=20 if FUZZING else 12,
            stateful_step_count=40 if FUZZING else 25,
            derandomize=not FUZZING,
            database=None,
            deadline=None,
            report_multiple_bugs=False,
            suppress_health_check=list(HealthCheck),
        ),
    )
