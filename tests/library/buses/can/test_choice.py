"""Asking which protocol the traffic is changes nothing, so it can be asked at any time."""

from copy import deepcopy

import pytest

from custom_components.battery_bus.batterybus import Settings
from custom_components.battery_bus.batterybus.protocols import can_protocols
from tests import traffic
from tests.traffic import PYLONTECH_LV, decoder_for, feed, frame, holds, round_of

PROTOCOLS = can_protocols(Settings())
A_TENTH = PYLONTECH_LV | {"356": "F40138FFD700"}
ROUNDS = [
    A_TENTH,
    PYLONTECH_LV,
    traffic.SOL_ARK,
    traffic.DEYE,
    traffic.DEYE_IN_VICTRON_MODE,
    round_of("351#E010E803E8030000 355#4E006300 356#50146400FA000000 359#0000000808504E00"),
    round_of("311#0228000007D00062 312#1000000001000000 313#1575FFF901496464"),
    traffic.PYLONTECH_HV,
    traffic.NUVATION,
]


def state_of(survey):
    return deepcopy({name: value for name, value in vars(survey).items() if isinstance(value, dict)})


@pytest.mark.parametrize("chosen", ["auto", "victron", "growatt_lv"])
def test_recognising_leaves_the_survey_as_it_was(chosen):
    decoder = decoder_for(chosen)
    survey = decoder.survey
    for frames in ROUNDS:
        for _ in range(3):
            for can_id, data in frames.items():  # these are in the survey before any protocol has seen them
                survey.note(*frame(can_id, data), survey.now)
            before = state_of(survey)
            for protocol in PROTOCOLS.values():
                protocol.recognise(survey)
                list(protocol.traits(survey))
            decoder.choice.rival()
            assert state_of(survey) == before
            feed(decoder, frames, 1)


@pytest.mark.parametrize("chosen", ["auto", "victron", "pylontech_lv"])
@pytest.mark.parametrize("spells", [[A_TENTH], [PYLONTECH_LV, A_TENTH]], ids=["from the start", "later"])
def test_the_voltage_scale_recovers_while_a_better_protocol_is_looked_for(chosen, spells):
    decoder = decoder_for(chosen)
    for frames in (*spells, PYLONTECH_LV):
        for _ in range(10):
            values = feed(decoder, frames, 1)
            better = decoder.better_protocol  # as the repair issues ask, every second
    holds(values["0"], voltage=50, output_power=1000)
    assert better is None
