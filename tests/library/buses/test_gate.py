import pytest

from custom_components.battery_bus.batterybus.buses.gate import Gate
from custom_components.battery_bus.batterybus.errors import BatteryBusError

BEAT, OTHER = (0x305, bytes(8)), (0x307, bytes(8))


def opened(*, commands=False, heartbeats=True, checked=True, now=100):
    """A gate on an open link, and what went out on it."""
    gate, wire = Gate(commands=commands, heartbeats=heartbeats), []

    async def transmit(message):
        wire.append(message)

    gate.open(transmit, now, checked=checked)
    return gate, wire


async def refuse(_):
    raise BatteryBusError("send_failed", detail="full")


@pytest.mark.parametrize(
    ("heartbeats", "checked", "now", "expected"),
    [
        pytest.param(False, True, 200, [], id="listening"),
        pytest.param(True, False, 102.9, [], id="during the quiet check"),
        pytest.param(True, False, 103, [BEAT], id="after it"),
        pytest.param(True, True, 100, [BEAT], id="no second check"),
    ],
)
async def test_a_heartbeat_needs_poll_mode_and_three_quiet_seconds(heartbeats, checked, now, expected):
    gate, wire = opened(commands=True, heartbeats=heartbeats, checked=checked)
    assert gate.may_beat(now) is bool(expected)
    assert await gate.beat(BEAT, now) is bool(expected)
    assert (wire, gate.sent, gate.dropped) == (expected, len(expected), 0)


async def test_nothing_goes_out_before_the_link_opens_or_after_it_closes():
    closed, wire = opened(commands=True)
    closed.close()
    for gate in (Gate(commands=True, heartbeats=True), closed):
        assert not gate.may_beat(200)
        assert not await gate.beat(BEAT, 200)
        with pytest.raises(BatteryBusError, match="not connected"):
            await gate.command("wake")
    assert wire == []


async def test_a_command_goes_out_once_and_only_while_commands_are_on():
    gate, wire = opened(heartbeats=False)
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
def test_another_host_ends_polling_for_good_and_is_nothing_to_a_listener(polling):
    gate, _ = opened(heartbeats=polling)
    gate.hear_other_host()
    assert gate.may_beat(200) is False
    gate.hear_other_host()
    assert gate.yielded is polling
    gate.allow(commands=False, heartbeats=True, now=200)
    assert gate.may_beat(300) is not polling


async def test_another_option_leaves_the_heartbeat_alone_and_off_and_on_checks_again():
    gate, wire = opened()
    await gate.beat(BEAT, 100)
    gate.allow(commands=True, heartbeats=True, now=101)
    assert gate.is_beating(101)
    assert await gate.beat(BEAT, 101)
    gate.allow(commands=True, heartbeats=False, now=102)
    assert not gate.is_beating(102)
    assert not await gate.beat(BEAT, 102)
    gate.allow(commands=True, heartbeats=True, now=103)
    assert not gate.is_beating(103)
    assert [await gate.beat(BEAT, now) for now in (105.9, 106)] == [False, True]
    assert (len(wire), gate.sent) == (3, 3)


async def test_we_count_as_the_host_for_five_seconds_after_a_heartbeat():
    gate, _ = opened(now=0)
    assert not gate.is_beating(0)
    await gate.beat(BEAT, 100)
    gate.close()
    assert [gate.is_beating(now) for now in (105, 105.1)] == [True, False]


async def test_heartbeats_that_cannot_go_are_counted_and_warned_of_once(caplog):
    caplog.set_level("DEBUG")
    gate = Gate(commands=True, heartbeats=True)
    gate.open(refuse, 0, checked=True)
    assert [await gate.beat(BEAT, now) for now in (0, 1, 2)] == [False, False, False]
    assert [record.levelname for record in caplog.records] == ["WARNING", "DEBUG", "DEBUG"]
    assert caplog.messages[0] == "Dropped a heartbeat: the adapter did not take the frame: full"
    with pytest.raises(BatteryBusError, match="did not take"):
        await gate.command("wake")
    assert (gate.sent, gate.dropped, gate.is_beating(2)) == (0, 3, False)
