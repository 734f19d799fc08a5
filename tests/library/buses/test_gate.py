"""The send gate: when it lets heartbeats and commands through, and what it counts."""

import pytest

from custom_components.battery_bus.batterybus.buses.gate import Gate
from custom_components.battery_bus.batterybus.errors import BatteryBusError

HEARTBEAT = (0x305, bytes(8))


def open_gate(*, commands=False, heartbeats=True, checked=True, now=100):
    """Return a gate on an open link, and the list that collects what is sent on that link."""
    gate = Gate(commands=commands, heartbeats=heartbeats)
    wire = []

    async def transmit(message):
        wire.append(message)

    gate.open(transmit, now, checked=checked)
    return gate, wire


async def refuse(_):
    """Fail as the send function of an adapter with a full buffer does."""
    raise BatteryBusError("send_failed", detail="full")


@pytest.mark.parametrize(
    ("heartbeats", "checked", "now", "expected"),
    [
        pytest.param(False, True, 200, [], id="listening"),
        pytest.param(True, False, 102.9, [], id="during the quiet check"),
        pytest.param(True, False, 103, [HEARTBEAT], id="after it"),
        pytest.param(True, True, 100, [HEARTBEAT], id="no second check"),
    ],
)
async def test_a_heartbeat_needs_poll_mode_and_three_quiet_seconds(heartbeats, checked, now, expected):
    gate, wire = open_gate(commands=True, heartbeats=heartbeats, checked=checked)
    assert gate.may_send_heartbeat(now) is bool(expected)
    assert await gate.send_heartbeat(HEARTBEAT, now) is bool(expected)
    assert wire == expected
    assert gate.sent == len(expected)
    assert gate.dropped == 0


async def test_nothing_goes_out_before_the_link_opens_or_after_it_closes():
    closed, wire = open_gate(commands=True)
    closed.close()
    for gate in (Gate(commands=True, heartbeats=True), closed):
        assert not gate.may_send_heartbeat(200)
        assert not await gate.send_heartbeat(HEARTBEAT, 200)
        with pytest.raises(BatteryBusError, match="not connected"):
            await gate.command("wake")
    assert wire == []


async def test_a_command_goes_out_once_and_only_while_commands_are_on():
    gate, wire = open_gate(heartbeats=False)
    with pytest.raises(BatteryBusError, match="switched off"):
        await gate.command("refused")
    gate.allow(commands=True, heartbeats=False, now=101)
    await gate.command("sleep")
    await gate.command("wake")
    gate.allow(commands=False, heartbeats=False, now=102)
    with pytest.raises(BatteryBusError, match="switched off"):
        await gate.command("refused")
    assert (wire, gate.sent) == (["sleep", "wake"], 2)


@pytest.mark.parametrize("polling", [True, False])
def test_another_host_ends_polling_for_good_and_does_not_affect_a_listener(polling):
    gate, _ = open_gate(heartbeats=polling)
    gate.yield_to_other_host()
    assert gate.may_send_heartbeat(200) is False
    gate.yield_to_other_host()
    assert gate.yielded is polling
    gate.allow(commands=False, heartbeats=True, now=200)
    assert gate.may_send_heartbeat(300) is not polling


async def test_only_switching_heartbeats_off_and_on_repeats_the_quiet_check():
    gate, wire = open_gate()
    await gate.send_heartbeat(HEARTBEAT, 100)
    gate.allow(commands=True, heartbeats=True, now=101)
    assert gate.has_recent_heartbeat(101)
    assert await gate.send_heartbeat(HEARTBEAT, 101)
    gate.allow(commands=True, heartbeats=False, now=102)
    assert not gate.has_recent_heartbeat(102)
    assert not await gate.send_heartbeat(HEARTBEAT, 102)
    gate.allow(commands=True, heartbeats=True, now=103)
    assert not gate.has_recent_heartbeat(103)
    assert [await gate.send_heartbeat(HEARTBEAT, now) for now in (105.9, 106)] == [False, True]
    assert (len(wire), gate.sent) == (3, 3)


async def test_we_count_as_the_host_for_five_seconds_after_a_heartbeat():
    gate, _ = open_gate(now=0)
    assert not gate.has_recent_heartbeat(0)
    await gate.send_heartbeat(HEARTBEAT, 100)
    gate.close()
    assert [gate.has_recent_heartbeat(now) for now in (105, 105.1)] == [True, False]


async def test_dropped_heartbeats_are_counted_and_cause_one_warning(caplog):
    caplog.set_level("DEBUG")
    gate = Gate(commands=True, heartbeats=True)
    gate.open(refuse, 0, checked=True)
    assert [await gate.send_heartbeat(HEARTBEAT, now) for now in (0, 1, 2)] == [False, False, False]
    assert [record.levelname for record in caplog.records] == ["WARNING", "DEBUG", "DEBUG"]
    assert caplog.messages[0] == "Dropped a heartbeat: the adapter did not take the frame: full"
    with pytest.raises(BatteryBusError, match="did not take"):
        await gate.command("wake")
    assert (gate.sent, gate.dropped) == (0, 3)
    assert gate.has_recent_heartbeat(2) is False
