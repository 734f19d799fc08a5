"""Replies of zeros, and rows that name the wrong pack, in a recording."""

import pytest

from tests.traffic import assert_values

from .wire import EG4, PACE, POWER, PYLONTECH, SEPLOS, asked, reader_of, values_of

SYSTEM = "C2BF000055" + "0001000164640D000001" + "0CF00001" + "0BA00BA000010BA00001" * 3
BLANKS = {
    "pylontech_rs485": (PYLONTECH, asked("20024642", "02", f"1002 0F{'00' * 30} 05{'00' * 16} 02 00000000")),
    "pace": (PACE, asked("25014642", "01", f"0001 10{'00' * 32} 06{'00' * 25}")),
    "seplos": (SEPLOS, asked("20004642", "00", f"0001 10{'00' * 32} 06{'00' * 18} 0A{'00' * 20}")),
    "eg4": (EG4, asked("20014A42", "", f"1001 10{'00' * 32} 04{'00' * 22} 0F{'00' * 42}")),
}


@pytest.mark.parametrize("protocol", BLANKS)
def test_zeros_are_no_numbers_and_no_pack(protocol):
    usual, blank = BLANKS[protocol]
    assert_values(values_of(usual, blank), voltage=None, state_of_charge=None, cycle_count=None)
    assert_values(values_of(usual, blank, usual), state_of_charge=50, cycle_count=7)
    assert not reader_of([blank], protocol).batteries


def test_a_system_that_answers_with_zeros_ends_no_flag():
    tripped = asked("20024661", "", SYSTEM), asked("20024662", "", "00000020")
    zeros = asked("20024661", "", "00" * 49), asked("20024662", "", "00000000")
    assert_values(values_of(*tripped, *zeros), problem=True, voltage=None)
    assert_values(values_of(*tripped, tripped[0], zeros[1]), problem=False, voltage=49.855)


def test_a_pack_with_blank_measurements_can_still_raise_a_flag():
    usual, blank = BLANKS["pace"]
    fault = asked("25014644", "01", f"0001 10{'00' * 16} 06{'00' * 6} 000000 0000000020 00000000")
    assert reader_of([usual, blank, fault]).batteries["1"].alarms.raised.keys() == {"fault_cell_monitor"}


def test_limits_of_zero_end_no_request():
    request, zeros = (asked("20024692", "02", info) for info in ("02D002AFC800FAFF06E0", "02" + "00" * 9))
    assert_values(values_of(PYLONTECH, request, zeros), force_charge_requested=True, charge_current_limit=25)


def test_a_module_that_one_of_several_tables_names_is_no_module():
    header, row, *_ = POWER.reply.split(b"\r\r\n")[1:]
    lone, flipped = (POWER._replace(reply=b"%s\r\n%s%s" % (header, n, row[1:])) for n in (b"1", b"3"))
    assert reader_of([flipped]).batteries.keys() == {"3"}
    assert reader_of([lone, flipped, lone]).batteries.keys() == {"1"}
