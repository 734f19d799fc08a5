"""The blueprints when the owner's actions fail, stop early or are slow."""

import asyncio
from datetime import timedelta

import pytest
from homeassistant.core import callback
from homeassistant.exceptions import HomeAssistantError
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util

from tests.traffic import PYLONTECH_HV, PYLONTECH_LV, at_address

from .house import write_message

REQUESTING_CHARGE = PYLONTECH_LV | {"35C": "D000"}
TRIPPED = PYLONTECH_LV | {"359": "0200000004504E"}
CELLS_APART = PYLONTECH_HV | {"00004231": "7A0DE40C07002A00"}
STOP = {"stop": "That is all"}
FALSE_CONDITION = {"condition": "template", "value_template": "{{ false }}"}
MISSING_ACTION = {"action": "notebook.missing"}
NEVER = "{{ false }}"
CHARGING_ON = "grid charging on"
CHARGING_OFF = "grid charging off"


@pytest.fixture
def actions_fail():
    """Tolerate the errors that the failing actions log."""
    return True


@pytest.fixture
def expected_lingering_timers():
    """Tolerate the timer of a time trigger, which Home Assistant leaves behind when it stops."""
    return True


async def add_forced_charge_automation(house, requested=None, ended=None):
    """Add a battery, and the forced charge blueprint with these actions or with plain messages."""
    await house.add(PYLONTECH_LV)
    await house.automate(
        "forced_charge",
        request=house.entity_id("force_charge_requested"),
        requested=requested or write_message("requested"),
        ended=ended or write_message("ended"),
    )


# Each `cause_` function makes one blueprint run the given actions once, and leaves the cause in place.


async def cause_alarm(house, actions):
    """Trip a protection under the alarm blueprint."""
    await house.add(PYLONTECH_LV)
    await house.automate("alarm", alarm=house.entity_id("alarm"), notify=actions)
    await house.broadcast(TRIPPED, seconds=3)


async def cause_silence(house, actions):
    """Silence the battery under the blueprint for a silent battery."""
    await house.add(PYLONTECH_LV)
    await house.automate(
        "silent", connected=house.entity_id("connected"), delay={"seconds": 5}, notify=actions
    )
    await house.broadcast({}, seconds=28)


async def cause_cell_drift(house, actions):
    """Let the cell voltages spread under the cell drift blueprint."""
    await house.add(PYLONTECH_HV)
    spread = house.entity_id("cell_voltage_spread")
    await house.automate("cell_drift", spread=spread, delay={"seconds": 5}, notify=actions)
    await house.broadcast(CELLS_APART, seconds=16)


async def cause_overdue_full_charge(house, actions):
    """Trigger the blueprint for an overdue full charge, 20 days after the last one."""
    await house.add(PYLONTECH_LV)
    house.hass.states.async_set("sensor.last_full", (dt_util.utcnow() - timedelta(days=20)).isoformat())
    await house.automate("not_full", last_full="sensor.last_full", notify=actions)
    await house.hass.services.async_call("automation", "trigger", {"entity_id": "automation.not_full"})
    await asyncio.sleep(1)


async def cause_request_start(house, actions):
    """Start a forced charge request, with the actions as its `requested` input."""
    await add_forced_charge_automation(house, requested=actions)
    await house.broadcast(REQUESTING_CHARGE, seconds=3)


async def cause_request_end(house, actions):
    """Start and end a forced charge request, with the actions as its `ended` input."""
    await add_forced_charge_automation(house, requested=[{"delay": 0}], ended=actions)
    await house.broadcast(REQUESTING_CHARGE, seconds=3)
    await house.broadcast(PYLONTECH_LV, seconds=3)


every_cause = pytest.mark.parametrize(
    "cause",
    [
        cause_alarm,
        cause_silence,
        cause_cell_drift,
        cause_overdue_full_charge,
        cause_request_start,
        cause_request_end,
    ],
)


async def reload_and_restart(house):
    """Reload the automations and then restart, either of which could make a blueprint act again."""
    await house.reload_automations()
    await asyncio.sleep(40)
    await house.restart(up=40)


@every_cause
@pytest.mark.parametrize("error", [HomeAssistantError, ConnectionError])
async def test_a_failed_action_is_tried_until_it_succeeds_once(house, cause, error):
    house.fail(times=2, error=error)
    await cause(house, write_message("done"))
    await asyncio.sleep(110)
    assert (house.refused, house.messages) == (["done"] * 2, ["done"])
    await reload_and_restart(house)
    assert house.messages == ["done"]


@every_cause
async def test_an_action_that_does_not_exist_yet_is_run_when_it_does(house, cause):
    house.remove_notebook()
    await cause(house, [*write_message("done"), STOP])
    await asyncio.sleep(15)
    house.open_notebook()
    await asyncio.sleep(100)
    assert house.messages == ["done"]


@every_cause
@pytest.mark.parametrize("end", [STOP, FALSE_CONDITION], ids=["stop", "condition"])
async def test_actions_that_end_early_are_done(house, cause, end):
    await cause(house, [*write_message("done"), end, *write_message("too far")])
    await reload_and_restart(house)
    assert house.messages == ["done"]


@pytest.mark.parametrize("cause", [cause_silence, cause_cell_drift, cause_request_start, cause_request_end])
@pytest.mark.parametrize("restarts", [False, True])
async def test_a_failed_action_whose_cause_remains_runs_once_after_a_reload_or_restart(
    house, cause, restarts
):
    house.fail(times=1)
    await cause(house, write_message("done"))
    if restarts:
        await house.restart()
    else:
        await house.reload_automations()
    await asyncio.sleep(60)
    assert (house.refused, house.messages) == (["done"], ["done"])


async def test_a_retry_has_the_same_variables(house):
    house.fail(times=1)
    await cause_alarm(
        house, write_message("{{ message }}, {{ battery }}, {{ trigger.to_state.attributes.key }}")
    )
    await house.broadcast(PYLONTECH_LV, seconds=15)
    assert house.messages == ["Pylontech: High voltage protection, Pylontech, protection_over_voltage"]


async def test_an_alarm_that_cannot_be_sent_does_not_hold_up_the_next(house):
    await cause_alarm(
        house,
        [{"if": "{{ 'voltage' in message }}", "then": [MISSING_ACTION]}, *write_message("{{ message }}")],
    )
    await house.broadcast(PYLONTECH_LV | {"359": "0A00000004504E"}, seconds=3)
    assert house.messages == ["Pylontech: High temperature protection"]


async def test_the_retries_end_after_a_day(house, caplog):
    house.fail(times=1000)
    await cause_alarm(house, write_message("done"))
    await house.unload()  # nothing needs to be read meanwhile
    await house.gateway.stop()
    await asyncio.sleep(2 * 86400)
    assert len(house.refused) == 100
    assert "automation.alarm have failed 100 times" in caplog.text


async def test_steps_that_work_are_repeated_only_a_few_times(house):
    await cause_silence(house, [*write_message("first phone"), MISSING_ACTION])
    await asyncio.sleep(600)
    await house.reload_automations()
    assert house.messages == ["first phone"] * 5


async def test_an_automation_that_is_switched_off_is_not_tried_again(house):
    house.fail(times=1)
    await cause_alarm(house, write_message("done"))
    await house.hass.services.async_call("automation", "turn_off", {"entity_id": "automation.alarm"})
    await asyncio.sleep(60)
    assert (house.refused, house.messages) == (["done"], [])


@pytest.mark.parametrize(
    "before",
    [[], [{"delay": 1}, {"variables": {"amps": 20}}, {"condition": "{{ true }}"}]],
    ids=["", "prepared"],
)
async def test_a_charge_that_never_started_is_not_ended(house, before):
    await add_forced_charge_automation(house, requested=[*before, *write_message("requested")])
    house.fail(times=1)
    await house.broadcast(REQUESTING_CHARGE, seconds=3)
    await house.broadcast(PYLONTECH_LV, seconds=30)
    await reload_and_restart(house)
    assert (house.refused, house.messages) == (["requested"], [])


async def test_nothing_is_ended_if_the_request_ends_while_its_start_is_failing(house):
    await add_forced_charge_automation(house)
    house.fail(times=1)
    house.writing_time = 8
    await house.broadcast(REQUESTING_CHARGE, seconds=3)
    await house.broadcast(PYLONTECH_LV, seconds=60)
    assert (house.refused, house.messages) == (["requested"], [])


async def test_a_charge_that_started_is_ended_though_a_later_step_failed(house):
    await add_forced_charge_automation(house, requested=[*write_message("requested"), MISSING_ACTION])
    await house.broadcast(REQUESTING_CHARGE, seconds=15)
    await house.broadcast(PYLONTECH_LV, seconds=100)
    assert house.messages == ["requested", "requested", "ended"]


async def test_a_failed_end_is_not_run_during_the_next_request(house):
    await add_forced_charge_automation(house)
    await house.broadcast(REQUESTING_CHARGE, seconds=3)
    house.fail(times=1)
    await house.broadcast(PYLONTECH_LV, seconds=3)
    await house.broadcast(REQUESTING_CHARGE, seconds=60)
    assert "ended" not in house.messages
    await house.broadcast(PYLONTECH_LV, seconds=60)
    assert house.messages == ["requested", "requested", "ended"]


async def test_a_failure_from_an_earlier_silence_does_not_shorten_the_next_delay(house):
    await house.add(PYLONTECH_LV)
    await house.automate("silent", connected=house.entity_id("connected"), notify=write_message("silent"))
    house.fail(times=3)
    await house.broadcast({}, seconds=125)
    await house.broadcast(PYLONTECH_LV, seconds=15)
    await house.broadcast({}, seconds=200)
    assert (len(house.refused), house.messages) == (3, ["silent"])


@pytest.mark.parametrize(
    ("blueprint", "name", "key", "frames"),
    [("silent", "connected", "connected", {}), ("cell_drift", "spread", "cell_voltage_spread", CELLS_APART)],
    ids=["silent", "drift"],
)
async def test_a_stop_or_failure_for_one_battery_does_not_affect_the_others(
    house, blueprint, name, key, frames
):
    await house.add(PYLONTECH_HV | at_address(PYLONTECH_HV, 2) | at_address(PYLONTECH_HV, 3))
    watched = {name: [house.entity_id(key, address) for address in "123"]}
    await house.automate(
        blueprint, **watched, delay={"seconds": 30}, notify=[*write_message("{{ battery }}"), STOP]
    )
    house.fail(times=1)
    await house.restart(frames | at_address(frames, 2) | at_address(frames, 3), up=45)
    assert house.messages == ["Pylontech HV 2", "Pylontech HV 3", "Pylontech HV 1"]


async def test_a_burst_of_alarms_is_sent_completely_and_in_order(house):
    addresses = range(1, 16)

    def stacks(frames):
        """Return the frames repeated for each of the addresses."""
        return {key: data for address in addresses for key, data in at_address(frames, address).items()}

    await house.add(stacks(PYLONTECH_HV))
    await house.on_alarm(*map(str, addresses))
    events = []
    house.hass.bus.async_listen(
        "battery_bus_alarm", callback(lambda event: events.append(event.data["name"]))
    )
    house.writing_time = 1
    await house.broadcast(stacks(PYLONTECH_HV | {"00004251": "02000000FF0FFF0F"}), seconds=3)
    await house.unload()
    await asyncio.sleep(400)
    assert len(set(house.messages)) == len(house.messages) > 288
    assert [message.partition(": ")[2] for message in house.messages] == events


async def add_script(house, name, sequence):
    """Define `script.<name>` with this sequence of actions."""
    assert await async_setup_component(house.hass, "script", {"script": {name: {"sequence": sequence}}})


async def test_a_charge_that_a_script_started_is_ended_though_the_script_failed_later(house):
    await add_script(house, "charge", [*write_message(CHARGING_ON), MISSING_ACTION])
    await add_forced_charge_automation(
        house, requested=[{"action": "script.charge"}], ended=write_message(CHARGING_OFF)
    )
    await house.broadcast(REQUESTING_CHARGE, seconds=5)
    await house.broadcast(PYLONTECH_LV, seconds=120)
    assert house.messages == [CHARGING_ON, CHARGING_OFF]


async def test_a_charge_is_ended_though_the_inverter_was_away_for_five_minutes(house):
    await add_forced_charge_automation(house, ended=[*write_message("phone"), *write_message(CHARGING_OFF)])
    await house.broadcast(REQUESTING_CHARGE, seconds=3)
    house.fail(seconds=300, only=CHARGING_OFF)
    await house.broadcast(PYLONTECH_LV, seconds=1200)
    await house.restart(up=60)
    assert CHARGING_OFF in house.messages


idle_steps = pytest.mark.parametrize(
    "step",
    [
        {"if": NEVER, "then": write_message("skipped")},
        {"choose": [{"conditions": NEVER, "sequence": write_message("skipped")}]},
        {"sequence": [{"delay": 1}]},
    ],
    ids=lambda step: next(iter(step)),
)


@idle_steps
async def test_a_step_that_did_nothing_does_not_cut_the_retries_short(house, step):
    house.fail(seconds=400)
    await cause_alarm(house, [step, *write_message("done")])
    await asyncio.sleep(1200)
    assert house.messages == ["done"]


@idle_steps
async def test_a_step_that_did_nothing_is_no_start_of_a_charge(house, step):
    await add_forced_charge_automation(house, requested=[step, *write_message(CHARGING_ON)])
    house.fail(times=1)
    await house.broadcast(REQUESTING_CHARGE, seconds=3)
    await house.broadcast(PYLONTECH_LV, seconds=60)
    assert house.messages == []


async def test_a_script_that_reaches_one_phone_of_two_is_repeated_only_a_few_times(house):
    await add_script(house, "phones", [*write_message("first phone"), MISSING_ACTION])
    await cause_alarm(house, [{"action": "script.phones"}])
    await house.unload()  # nothing needs to be read meanwhile
    await house.gateway.stop()
    await asyncio.sleep(86400)
    assert len(house.messages) <= 5


async def test_a_start_that_failed_halfway_is_finished_while_the_battery_is_silent(house):
    await add_forced_charge_automation(
        house, requested=[*write_message("phone"), *write_message(CHARGING_ON)]
    )
    house.fail(times=2, only=CHARGING_ON)
    await house.broadcast(REQUESTING_CHARGE, seconds=12)
    await house.broadcast({}, seconds=45)
    assert CHARGING_ON in house.messages
