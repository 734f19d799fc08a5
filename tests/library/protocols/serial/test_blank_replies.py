"""Replies of zeros, and rows that name the wrong pack, give no wrong value and no extra pack."""

import pytest

from tests.traffic import assert_values

from .wire import EG4, PACE, POWER, PYLONTECH, SEPLOS, SYSTEM_INFO, ascii_exchange, reader_of, values_of

# Each protocol's usual measurements, and the same reply with zeros in place of the values.
BLANKS = {
    "pylontech_rs485": (
        PYLONTECH,
        ascii_exchange("20024642", "02", f"1002 0F{'00' * 30} 05{'00' * 16} 02 00000000"),
    ),
    "pace": (PACE, ascii_exchange("25014642", "01", f"0001 10{'00' * 32} 06{'00' * 25}")),
    "seplos": (SEPLOS, ascii_exchange("20004642", "00", f"0001 10{'00' * 32} 06{'00' * 18} 0A{'00' * 20}")),
    "eg4": (EG4, ascii_exchange("20014A42", "", f"1001 10{'00' * 32} 04{'00' * 22} 0F{'00' * 42}")),
}


@pytest.mark.parametrize("protocol", BLANKS)
def test_a_reply_of_zeros_gives_no_values_and_creates_no_pack(protocol):
    usual, blank = BLANKS[protocol]
    assert_values(values_of(usual, blank), voltage=None, state_of_charge=None, cycle_count=None)
    assert_values(values_of(usual, blank, usual), state_of_charge=50, cycle_count=7)
    assert not reader_of([blank], protocol).batteries


def test_a_system_that_answers_with_zeros_ends_no_flag():
    measurements = ascii_exchange("20024661", "", SYSTEM_INFO)
    trip = ascii_exchange("20024662", "", "00000020")
    blank_measurements = ascii_exchange("20024661", "", "00" * 49)
    no_flags = ascii_exchange("20024662", "", "00000000")
    assert_values(values_of(measurements, trip, blank_measurements, no_flags), problem=True, voltage=None)
    assert_values(values_of(measurements, trip, measurements, no_flags), problem=False, voltage=49.855)


def test_a_pack_with_blank_measurements_can_still_raise_a_flag():
    usual, blank = BLANKS["pace"]
    fault = ascii_exchange("25014644", "01", f"0001 10{'00' * 16} 06{'00' * 6} 000000 0000000020 00000000")
    assert reader_of([usual, blank, fault]).batteries["1"].alarms.raised.keys() == {"fault_cell_monitor"}


def test_limits_of_zero_do_not_end_a_request_to_charge():
    charge_request = ascii_exchange("20024692", "02", "02D002AFC800FAFF06E0")
    zeros = ascii_exchange("20024692", "02", "02" + "00" * 9)
    values = values_of(PYLONTECH, charge_request, zeros)
    assert_values(values, force_charge_requested=True, charge_current_limit=25)


def test_a_module_that_only_one_of_several_tables_names_is_dropped():
    header, row = POWER.reply.split(b"\r\r\n")[1:3]
    module_1 = POWER._replace(reply=header + b"\r\n1" + row[1:])
    module_3 = POWER._replace(reply=header + b"\r\n3" + row[1:])
    assert reader_of([module_3]).batteries.keys() == {"3"}
    assert reader_of([module_1, module_3, module_1]).batteries.keys() == {"1"}
