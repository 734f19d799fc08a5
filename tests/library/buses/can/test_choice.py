"""The choice of a CAN protocol: looking for a better one has no side effects, so it can be done at any time."""

from copy import deepcopy

import pytest

from custom_components.battery_bus.batterybus import Settings
from custom_components.battery_bus.batterybus.protocols import can_protocols
from tests import traffic
from tests.traffic import PYLONTECH_LV, assert_values, decoder_for, feed, frame, round_of

PROTOCOLS = can_protocols(Settings())
# The same battery, with its voltage in steps of 0.1 V.
DECIVOLT_ROUND = PYLONTECH_LV | {"356": "F40138FFD700"}
ROUNDS = [
    DECIVOLT_ROUND,
    PYLONTECH_LV,
    traffic.SOL_ARK,
    traffic.DEYE,
    traffic.DEYE_IN_VICTRON_MODE,
    round_of("351#E010E803E8030000 355#4E006300 356#50146400FA000000 359#0000000808504E00"),
    round_of("311#0228000007D00062 312#1000000001000000 313#1575FFF901496464"),
    traffic.PYLONTECH_HV,
    traffic.NUVATION,
]


def snapshot(survey):
    """Return a deep copy of the survey's frames, decisions and timers."""
    return deepcopy({name: value for name, value in vars(survey).items() if isinstance(value, dict)})


@pytest.mark.parametrize("chosen", ["auto", "victron", "growatt_lv"])
def test_recognising_leaves_the_survey_as_it_was(chosen):
    decoder = decoder_for(chosen)
    survey = decoder.survey
    for frames in ROUNDS:
        for _ in range(3):
            # Put the frames into the survey directly, so that no protocol has learned from them yet.
            for can_id, data in frames.items():
                survey.record(*frame(can_id, data), survey.now)
            before = snapshot(survey)
            for protocol in PROTOCOLS.values():
                protocol.recognise(survey)
                list(protocol.traits(survey))
            decoder.choice.alternative_protocol()
            assert snapshot(survey) == before
            feed(decoder, frames, 1)


@pytest.mark.parametrize("chosen", ["auto", "victron", "pylontech_lv"])
@pytest.mark.parametrize(
    "earlier_rounds", [[DECIVOLT_ROUND], [PYLONTECH_LV, DECIVOLT_ROUND]], ids=["from the start", "later"]
)
def test_the_voltage_scale_recovers_while_a_better_protocol_is_looked_for(chosen, earlier_rounds):
    decoder = decoder_for(chosen)
    for frames in (*earlier_rounds, PYLONTECH_LV):
        for _ in range(10):
            values = feed(decoder, frames, 1)
            better = decoder.better_protocol  # the repair issues read this every second
    assert_values(values["0"], voltage=50, output_power=1000)
    assert better is None
