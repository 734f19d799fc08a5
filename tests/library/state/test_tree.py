"""The device tree: its shape, what banks and systems offer alike, and its listeners."""

import logging

import pytest

from custom_components.battery_bus.batterybus import Settings
from custom_components.battery_bus.batterybus.buses.error_guard import ErrorGuard
from custom_components.battery_bus.batterybus.state.batteries import Batteries, unidentified_address
from custom_components.battery_bus.batterybus.state.listeners import Listeners
from custom_components.battery_bus.batterybus.state.membership import BANK
from custom_components.battery_bus.batterybus.state.throttle import Throttle
from custom_components.battery_bus.batterybus.state.tree import DeviceTree
from custom_components.battery_bus.batterybus.tables.layout import Layout
from custom_components.battery_bus.batterybus.tables.topology import Topology

HOT = "alarm_over_temperature"
WELL = {"voltage": 50.0, "current": -10.0, HOT: False}
TOO_HOT = WELL | {HOT: True}

banks_and_systems = pytest.mark.parametrize(
    ("topology", "top", "own_report"),
    [
        pytest.param(Topology.BATTERIES, BANK, {}, id="a bank of batteries"),
        pytest.param(Topology.PACKS, BANK, {}, id="a bank of packs"),
        pytest.param(Topology.SYSTEM, "0", {"0": WELL | {"current": -20.0}}, id="a system"),
    ],
)


class Link:
    """Stands in for a monitor: it feeds batteries, ticks every second, and has a connected tree."""

    def __init__(self, topology, known=(), former=None):
        self.batteries = Batteries(Settings())
        self.batteries.topology = topology
        self.batteries.changes.error_guard = ErrorGuard(logging.getLogger(__name__), "the link")
        for address in set(known) - {BANK}:
            self.batteries.add(address)
        self.decisions = {}
        self.ticks = Listeners()
        self.tree = DeviceTree(self.batteries, topology, self.decisions, known=known, former=former)
        self.tree.connect(self.ticks)
        self._sources = {}
        self._now = 0

    def report(self, values_by_address, seconds=10):
        """Let these batteries report these values once a second."""
        for _ in range(seconds):
            self._now += 1
            for address, values in values_by_address.items():
                battery = self.batteries.add(address)
                if address not in self._sources:
                    self._sources[address] = battery.attach(Layout(1), 0)
                battery.take(self._sources[address], values, self._now)
            for battery in self.batteries.with_unidentified():
                battery.expire(self._now)
            self.ticks.notify()

    def top_level(self):
        """Return the addresses of the top-level devices."""
        return [device.address for device in self.tree.top_level()]

    def record_changes(self):
        """Return a list that collects the address and `has_new_members` of each change."""
        changes = []
        self.tree.changes.subscribe(
            lambda change: changes.append((change.device.address, change.has_new_members))
        )
        return changes


@pytest.mark.parametrize("topology", Topology)
def test_a_single_battery_is_the_only_device(topology):
    link = Link(topology)
    link.batteries.add("7")  # a battery that has never reported is no device
    link.report({"0": TOO_HOT})
    assert list(link.tree) == link.top_level() == ["0"]
    assert link.tree["0"].parts == []
    assert link.tree["0"].read().flags == {HOT: []}


@banks_and_systems
def test_the_top_level_device_has_totals_parts_and_their_flags(topology, top, own_report):
    link = Link(topology)
    link.report(own_report | {"10": TOO_HOT, "2": WELL})
    assert link.top_level() == [top]
    assert link.tree[top].parts == ["2", "10"]
    assert link.tree["2"].parent == top
    assert link.tree[top].is_complete()
    state = link.tree[top].read()
    assert state.values["current"] == -20
    assert state.values["active_alarm"] == HOT
    assert state.flags == {HOT: ["10"]}


@banks_and_systems
def test_a_silent_part_is_missing_and_keeps_its_flag(topology, top, own_report):
    link = Link(topology)
    link.report(own_report | {"1": WELL, "2": TOO_HOT})
    assert link.tree[top].missing_parts() == []
    link.report(own_report | {"1": WELL}, seconds=30)
    assert link.tree[top].missing_parts() == ["2"]
    assert link.tree[top].read().flags == {HOT: ["2"]}
    assert link.tree[top].is_complete() == (topology is Topology.SYSTEM)


@banks_and_systems
def test_no_part_is_missing_when_the_whole_link_is_silent(topology, top, own_report):
    link = Link(topology)
    link.report(own_report | {"1": WELL, "2": WELL})
    link.report({}, seconds=30)
    assert link.tree[top].missing_parts() == []
    assert not link.tree[top].read().is_present


def test_packs_that_are_only_some_of_a_bank_are_not_added_up():
    link = Link(Topology.PACKS)
    link.decisions["partial_bank"] = True
    link.report({"2": WELL, "3": WELL})
    assert link.top_level() == ["2", "3"]


def test_a_former_member_is_no_part_until_it_reports_again():
    former = {"3"}
    link = Link(Topology.BATTERIES, known=["1", "2", "3", BANK], former=former)
    link.report({"1": WELL, "2": WELL})
    assert link.tree[BANK].is_complete()
    link.report({"1": WELL, "2": WELL, "3": WELL})
    assert link.tree[BANK].parts == ["1", "2", "3"]
    assert former == set()


def test_an_unidentified_pack_counts_in_the_bank_but_is_no_part():
    link = Link(Topology.PACKS)
    link.report({"1": WELL, "2": WELL, unidentified_address(3): TOO_HOT})
    state = link.tree[BANK].read()
    assert link.tree[BANK].parts == ["1", "2"]
    assert state.values["current"] == -30
    assert state.flags == {HOT: []}


@pytest.mark.parametrize(("topology", "current"), [(Topology.BATTERIES, -15), (Topology.PACKS, -20)])
def test_a_bank_adds_up_what_its_members_show_unless_they_are_packs(topology, current):
    link = Link(topology)
    link.report({"1": WELL, "2": WELL})
    throttle = Throttle()
    throttle.update(WELL | {"current": -5.0}, (), 0, everything=True)
    assert link.tree[BANK].read({"1": throttle}).values["current"] == current
    assert link.tree[BANK].read({"1": throttle}, live=True).values["current"] == -20


@banks_and_systems
def test_every_listener_hears_of_a_part_and_then_of_its_parent(topology, top, own_report):
    link = Link(topology)
    link.report(own_report | {"1": WELL, "2": WELL})
    first = link.record_changes()
    second = link.record_changes()
    link.report(own_report | {"1": WELL, "2": TOO_HOT})
    assert first == second == [("2", False), (top, False)]


def test_a_member_that_goes_missing_or_is_deleted_is_a_change_of_the_bank():
    link = Link(Topology.BATTERIES)
    link.report({"1": WELL, "2": WELL})
    link.report({"1": WELL}, seconds=20)
    changes = link.record_changes()
    link.report({"1": WELL}, seconds=1)
    assert changes == [("2", False), (BANK, True)]
    changes.clear()
    link.tree.forget("2")
    assert changes == [(BANK, True)]
    assert link.tree[BANK].parts == ["1"]


def test_a_failing_listener_stops_neither_changes_nor_samples(caplog):
    def fail(*_):
        raise RuntimeError("unforeseen")

    link = Link(Topology.BATTERIES)
    link.tree.changes.subscribe(fail)
    link.tree.samples.subscribe(fail)
    changes = link.record_changes()
    currents = []
    link.tree.samples.subscribe(lambda: currents.append(link.tree["1"].read().values["current"]))
    link.report({"1": WELL}, seconds=3)
    assert changes == [("1", False)]
    assert currents == [-10] * 3
    assert [record.levelname for record in caplog.records] == ["ERROR"]


def test_a_disconnected_tree_notifies_nobody():
    link = Link(Topology.BATTERIES)
    events = link.record_changes()
    link.tree.samples.subscribe(lambda: events.append("sample"))
    link.tree.disconnect()
    link.report({"1": WELL})
    assert events == []


def test_a_snapshot_has_totals_at_once_while_a_new_bank_waits_for_its_members():
    link = Link(Topology.BATTERIES)
    link.report({"1": WELL, "2": WELL}, seconds=1)
    snapshot = DeviceTree.snapshot(link.batteries, Topology.BATTERIES, {})
    assert "current" not in link.tree[BANK].read().values
    assert snapshot[BANK].read().values["current"] == -20
