"""Random scenarios on a whole installation, checked against a model of what its owner must have been told.

Hypothesis picks a kind of battery, and then a series of steps in which the battery, the cable or the owner
does something. The test run plays a few seeded scenarios. scripts/scenarios plays random ones for longer.
"""

import asyncio
import logging
import os
from collections import defaultdict
from contextlib import ExitStack
from functools import wraps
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
from .scenario_batteries import CHARGE_REQUEST, GLITCHES
from .scenario_can import HighVoltage, LowVoltage
from .scenario_model import EnergyModel, SignalModel
from .scenario_serial import ListedPacks, Modules, PolledModules

BUS_KINDS = {
    "low voltage": LowVoltage,
    "high voltage": HighVoltage,
    "RS-485": Modules,
    "RS-485, polled": PolledModules,
    "RS-485, a master's list": ListedPacks,
}
FUZZING = "BATTERY_BUS_FUZZ" in os.environ
# The sign of the power that each total counts.
SIGN_BY_TOTAL = {"energy_charged": 1, "energy_discharged": -1}
# The batteries stay within these ranges, so a state outside them comes from a glitch.
TRUE_RANGES = {"state_of_charge": (54, 61), "current": (-40, 40)}
# A pause that is long enough for every change to reach the owner. Other pauses are in seconds.
UNTIL_SETTLED = "until settled"

pauses = st.sampled_from([UNTIL_SETTLED, UNTIL_SETTLED, 0, 0.3, 2.1, 25, 75])
member_numbers = st.integers(0, 1)
flag_numbers = st.integers(0, 1)
frame_choices = st.sampled_from(["all", "first", "last"])


def step(when=lambda scenario: True, **strategies):
    """Make an async method a Hypothesis rule, which may be chosen while `when` holds.

    The rule runs the method on the scenario's event loop, waits for a random pause, and checks the model.
    """

    def decorate(action):
        @wraps(action)
        def run(scenario, pause, **arguments):
            scenario.run(action(scenario, **arguments))
            scenario.run(scenario.wait_and_check(pause))

        del run.__wrapped__  # or Hypothesis would miss `pause` in the signature
        return precondition(when)(rule(pause=pauses, **strategies)(run))

    return decorate


def is_running(scenario):
    """Return whether Home Assistant is running."""
    return scenario.house.hass is not None


def can_request_charge(scenario):
    """Return whether the battery's protocol has a request for a forced charge."""
    return CHARGE_REQUEST in scenario.bus.members[0].signal_bits


class Scenario(RuleBasedStateMachine):
    """One installation, from its set-up through a series of random steps, in simulated time."""

    def __init__(self, caplog):
        super().__init__()
        caplog.clear()
        self.caplog = caplog
        self.cleanup = ExitStack()
        self.folder = Path(self.cleanup.enter_context(TemporaryDirectory()))
        runner = self.cleanup.enter_context(asyncio.Runner(loop_factory=asyncio.SelectorEventLoop))
        self.clock = self.cleanup.enter_context(simulated_time(runner.get_loop()))
        self.run = runner.get_loop().run_until_complete
        self.signal_models = defaultdict(SignalModel)
        self.energy_models = defaultdict(EnergyModel)
        self.last_totals = defaultdict(float)
        """The latest kWh that were shown, by address and key."""
        self.longest_round = 1
        """Seconds of the slowest round of frames since the signals were last checked."""
        self.automation_edits = 0
        self.house = None

    def teardown(self):
        with self.cleanup:
            if self.house:
                if is_running(self):
                    self.run(self.house.stop())
                self.run(self.bus.set_plugged_in(False))

    @initialize(kind=st.sampled_from(list(BUS_KINDS)))
    def install(self, kind):
        self.bus = BUS_KINDS[kind](self.record_sample)
        self.house = House(self.folder, self.bus, self.clock)
        self.run(self._install())

    async def _install(self):
        """Set up the battery, and automations that write down every alarm and every request."""
        self.bus.update_frames()
        await self.bus.set_plugged_in(True)
        await self.house.start()
        await self.bus.add_to(self.house)
        for model in self.energy_models.values():
            model.make_past_optional()  # these samples may have gone to the set-up flow
        await self.house.on_every_event(*(member.address for member in self.bus.members))
        if can_request_charge(self):
            await self.house.on_forced_charge(self.bus.top_address)
        self.watch_states()

    # What the battery does

    def member(self, number):
        """Return a member of the bus. If it has only one, every number means that one."""
        return self.bus.members[number % len(self.bus.members)]

    def toggle(self, member, signal, frames="all"):
        """Switch a signal off, or on in all, the first or the last of the frames that can carry it."""
        was_on = member.raised.pop(signal, None)
        if not was_on:
            possible = list(member.signal_bits[signal])
            member.raised[signal] = {"all": possible, "first": possible[:1], "last": possible[-1:]}[frames]
        self.signal_models[signal].record_change()

    @step(member_number=member_numbers, flag_number=flag_numbers, frames=frame_choices)
    async def flag_changes(self, member_number, flag_number, frames):
        member = self.member(member_number)
        self.toggle(member, member.signals[flag_number], frames)

    @step(can_request_charge, member_number=member_numbers)
    async def request_changes(self, member_number):
        self.toggle(self.member(member_number), CHARGE_REQUEST)

    @step(flag_number=flag_numbers, frame_number=st.integers(0, 1))
    async def one_of_two_frames_withdraws_a_flag(self, flag_number, frame_number):
        """The flag stays raised, because the other frame still carries it."""
        member = self.member(0)
        flag = member.signals[flag_number]
        if flag not in member.raised:
            self.toggle(member, flag)
        await self.wait_and_check(UNTIL_SETTLED)
        are_both_received = is_running(self) and self.bus.delivers(member, flag)
        if len(member.raised[flag]) > 1 and are_both_received:
            member.raised[flag].pop(frame_number)

    @step(member_number=member_numbers, amps=st.sampled_from([20, -20, 0, 5]))
    async def current_changes(self, member_number, amps):
        self.member(member_number).amps = amps

    @step(member_number=member_numbers, leaves_zeros=st.booleans())
    async def battery_goes_or_comes(self, member_number, leaves_zeros):
        member = self.member(member_number)
        member.present = not member.present
        member.leaves_zeros = leaves_zeros

    @step(member_number=member_numbers, glitch=st.sampled_from(GLITCHES))
    async def one_round_is_a_glitch(self, member_number, glitch):
        member = self.member(member_number)
        await self.wait_and_check(UNTIL_SETTLED)
        member.glitch = glitch
        await self.wait_and_check(UNTIL_SETTLED)
        member.glitch = None

    # What happens on the cable

    @step(period=st.sampled_from([1, 4, 14, 30]), spacing=st.sampled_from([0, 0.05, 0.2]))
    async def rhythm_changes(self, period, spacing):
        self.bus.period = period
        self.bus.spacing = spacing
        self.longest_round = max(self.longest_round, self.round_seconds())

    @step(order=st.integers(-9, 9))
    async def frames_are_reordered(self, order):
        self.bus.order = order

    @step(frame_number=st.integers(0, 17))
    async def frame_is_lost_or_back(self, frame_number):
        self.bus.lose_frame(None if self.bus.lost_frame else frame_number)

    @step()
    async def link_goes_or_comes(self):
        self.interrupt_energy()
        await self.bus.set_plugged_in(not self.bus.is_plugged_in)

    @step()
    async def everything_is_back(self):
        for member in self.bus.members:
            member.present = True
        self.bus.lose_frame(None)
        await self.bus.set_plugged_in(True)
        if not is_running(self):
            await self.start_home_assistant()

    # What the owner does

    @step(is_running)
    async def entry_is_reloaded(self):
        self.interrupt_energy()
        await self.house.reload()

    @step(is_running, interval=st.sampled_from([10, 1, 30]))
    async def option_changes(self, interval):
        await self.house.set_options(publish_interval=interval)

    @step(is_running, edited=st.booleans())
    async def automations_are_reloaded(self, edited):
        if edited:
            self.automation_edits += 1
        if can_request_charge(self):
            edition = self.automation_edits
            await self.house.on_forced_charge(
                self.bus.top_address, f"requested {edition}", f"ended {edition}"
            )
        else:
            await self.house.reload_automations()

    @step(
        lambda scenario: is_running(scenario) and scenario.bus.is_plugged_in and not scenario.bus.lost_frame
    )
    async def currents_are_read(self):
        """Each member shows its own current, and the top device shows the sum of those that report."""
        await self.wait_and_check(UNTIL_SETTLED)
        await asyncio.sleep(2 * self.bus.period + 35)  # until an absence is noticed, and then published
        reporting = [member for member in self.bus.members if self.bus.delivers(member, member.signals[0])]
        for member in self.bus.members:
            expected = member.amps if member in reporting else "unavailable"
            assert self.house.states(member.address)["current"] == expected
        if reporting:
            total = sum(member.amps for member in reporting)
            assert self.house.states(self.bus.top_address)["current"] == total

    @step(
        lambda scenario: is_running(scenario) and can_request_charge(scenario),
        member_number=member_numbers,
        meanwhile=st.sampled_from(["nothing", "a restart", "a reload", "it is withdrawn"]),
    )
    async def actions_fail_for_a_while(self, member_number, meanwhile):
        """The request changes while the owner's actions fail. They must be retried until they work again."""
        member = self.member(member_number)
        await self.wait_and_check(UNTIL_SETTLED)
        self.house.fail(seconds=float("inf"), only=("requested", "ended"))
        self.toggle(member, CHARGE_REQUEST)
        self.bus.update_frames()
        await asyncio.sleep(self.settling_time())
        if meanwhile == "a restart":
            await self.house.stop()
            await self.start_home_assistant()
        elif meanwhile == "a reload":
            await self.house.reload_automations()
        elif meanwhile == "it is withdrawn" and not self.signal_models[CHARGE_REQUEST].notified_on:
            self.toggle(member, CHARGE_REQUEST)
            self.bus.update_frames()
        await asyncio.sleep(self.settling_time())
        self.house.fail(times=0)
        await asyncio.sleep(2 * self.settling_time() + 60)  # the pauses between attempts grow

    @step(is_running, member_number=member_numbers, signal_numbers=st.sets(st.integers(0, 2)))
    async def home_assistant_restarts(self, member_number, signal_numbers):
        """Some of a member's signals change while Home Assistant is down."""
        member = self.member(member_number)
        await self.house.stop()
        for number, signal in enumerate(member.signals):
            if number in signal_numbers:
                self.toggle(member, signal)
        await self.start_home_assistant()

    @step()
    async def home_assistant_stops_or_starts(self):
        if is_running(self):
            await self.house.stop()
        else:
            await self.start_home_assistant()

    async def start_home_assistant(self):
        self.interrupt_energy()
        self.bus.update_frames()
        await self.house.start()
        self.watch_states()
        # Let the actions for the end of a request finish. If a stop cut them short, they would rightly run
        # again, and the model would take that for a repeat.
        await asyncio.sleep(0.1)

    # The comparison with the model

    def record_sample(self, address, watts, now):
        """Give the energy model a sample that has been sent to Home Assistant."""
        self.energy_models[address].add_sample(watts, now, self.bus.bridgeable_gap)

    def interrupt_energy(self):
        """Tell every energy model that Battery Bus may miss some samples now."""
        for model in self.energy_models.values():
            model.interrupt()

    def round_seconds(self):
        """Return how long a round of frames takes now. With pauses between its frames, that is up to 4 s."""
        if self.bus.spacing:
            return max(self.bus.period, 4)
        return self.bus.period

    def settling_time(self):
        """Return the seconds after which every change must have reached the owner."""
        return 4 * self.longest_round + 12 + self.bus.extra_settling_time

    async def wait_and_check(self, pause):
        """Send the batteries' present state for `pause`, and then compare what happened with the model."""
        self.bus.update_frames()
        settling_time = self.settling_time()
        seconds = settling_time if pause == UNTIL_SETTLED else pause
        await asyncio.sleep(seconds)
        self.check_notifications()
        if is_running(self):
            self.check_totals()
            self.check_no_glitch_was_shown()
            if seconds >= settling_time:
                self.check_signals()
                self.longest_round = self.round_seconds()
        errors = [record for record in self.caplog.records if record.levelno >= logging.ERROR]
        assert not [record.getMessage() for record in errors if not is_failed_action(record)]

    def check_notifications(self):
        """Pass each new message of the automations, such as "raised <flag>" or "ended", to its model."""
        while self.house.messages:
            verb, _, key = self.house.messages.pop(0).partition(" ")
            if verb in ("raised", "cleared"):
                self.signal_models[key].record_notification(verb == "raised")
            else:
                self.signal_models[CHARGE_REQUEST].record_notification(verb == "requested")

    def check_signals(self):
        """Check that a signal is on if any member reports it on, and off if all report it off."""
        for signal, model in self.signal_models.items():
            members = [member for member in self.bus.members if signal in member.signal_bits]
            reporting = [member for member in members if self.bus.delivers(member, signal)]
            is_on = any(signal in member.raised for member in reporting)
            all_members_report = len(reporting) == len(members)
            if is_on or all_members_report:
                model.check_settled(is_on, all_members_report)

    def watch_states(self):
        """Collect every state of the totals and of the values that can glitch, until Home Assistant stops."""
        addresses = sorted({self.bus.top_address, *(member.address for member in self.bus.members)})
        self.total_states = {
            (address, key): self.house.watch(key, address) for address in addresses for key in SIGN_BY_TOTAL
        }
        self.value_states = {
            (address, key): self.house.watch(key, address) for address in addresses for key in TRUE_RANGES
        }

    def check_no_glitch_was_shown(self):
        for (_, key), states in self.value_states.items():
            lowest, highest = TRUE_RANGES[key]
            numbers = [
                float(state.state) for state in states if state.state not in ("unknown", "unavailable")
            ]
            assert all(lowest <= number <= highest for number in numbers), "a glitch was shown"
            states.clear()

    def check_totals(self):
        """No energy total may have gone down, and each must lie within the model's bounds."""
        for (address, key), states in self.total_states.items():
            present = self.house.state(key, address)
            totals = [float(state.state) for state in [*states, present] if state.state != "unavailable"]
            states.clear()
            for total in totals:
                assert total >= self.last_totals[address, key], f"{key} of {address} went down"
                self.last_totals[address, key] = total
            least, most = self.energy_bounds(address, key)
            assert self.last_totals[address, key] <= most + 1e-5, f"{key} of {address} is too high"
            if present.state != "unavailable":
                assert self.last_totals[address, key] >= least - 1e-5, f"{key} of {address} is too low"

    def energy_bounds(self, address, key):
        """Return the least and the most kWh for a member's total, or for the top device the sum over all."""
        bounds = [
            model.bounds(SIGN_BY_TOTAL[key], self.clock.now)
            for member_address, model in self.energy_models.items()
            if address in (member_address, self.bus.top_address)
        ]
        assert bounds, f"no sample was sent for {address}"
        return sum(least for least, _ in bounds), sum(most for _, most in bounds)


# Hypothesis gives this warning about its own random generator.
@pytest.mark.filterwarnings("ignore:It looks like `register_random`")
def test_random_scenarios(socket_enabled, caplog):
    caplog.set_level(logging.ERROR)
    run_state_machine_as_test(
        lambda: Scenario(caplog),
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
