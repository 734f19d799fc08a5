"""Odd but real traffic gives the right number or none.

The cases guard against three mistakes: a field whose meaning was guessed from one battery, a "not
available" that is read as zero, and a range that hides a real extreme.
"""

import asyncio

import pytest

from custom_components.battery_bus.batterybus import Connection, Settings, detect
from tests.library.transports.reading import running
from tests.traffic import (
    CEGASA,
    DEYE,
    NUVATION,
    PYLONTECH_HV,
    PYLONTECH_LV,
    SOL_ARK,
    assert_values,
    decoder_for,
    feed,
    raised,
    read,
    round_of,
    without,
)

# Each of these is a round as text. A case appends frames, and a later frame replaces one with the same ID.
LV = "351#1402F401E803CC01 355#4E006300 359#0000000003504E 35C#C000 "
POWERBRICK = "351#3502F00A880FE001 355#4500640000000000 356#B5146CFEE3000000 359#0000000002000000 35A#0000000000000000 35C#C000000000000000 35E#44594E4553532D4C 35F#2BA4EB0E82010000 "
PACE = "351#20020000D007D601 355#6400000000000000 356#5515F9FF45010000 35A#0400000000000000 35E#424D530000000000 35F#0000000117010000 "
IN_SERIES = "351#E010E803E8030000 355#4E006300 356#50146400FA000000 359#0000000808504E00 "
HV = "".join(f"{can_id}#{data} " for can_id, data in PYLONTECH_HV.items())
GROWATT = "311#0228000007D00062 312#1000000001000000 313#1575FFF901496464 314#6D1F6D57000E0032 315#0D730D660D650D65 319#400D720D64010800 "
PYTES = "400#3802F401F401C701 404#3C00640000000C00 405#A0140000FA000000 409#A086010060EA0000 40A#5059544553 "
LUXPOWER = "351#3002F401E803CC01 356#5B1406FFFA00F000 359#0000000001640000 35C#C0000C00 "
DYNESS_MODULE = LV + "356#5B1406FFCEFF 35E#44594E4553532D4C "


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        (POWERBRICK + "70D#640005001E013002", {"capacity": 560, "remaining_capacity": 386, "stored_energy": 19.78, "cells_per_module": None}),
        (POWERBRICK, {"capacity": None, "stored_energy": None}),
        (PACE, {"state_of_health": None, "stored_energy": 14.28}),
        (PACE + "355#0000000000000000 356#5C12F9FF45010000", {"state_of_charge": 0}),
        (PACE + "355#0000000000000000", {"state_of_charge": None}),
        (LV + "356#C8146400FA00 355#64006400 379#6400 35E#50594C4F4E", {"stored_energy": 4.8}),
        (LV + "351#4C02F401E803CC01 356#E0156400FA00 355#64006400 379#6400 373#9B0FA50F28012901", {"stored_energy": 5.11}),
        (LV + "356#5B1406FFCEFF 35E#50594C4F4E203001", {"manufacturer": "PYLON"}),
        (LV + "356#5B1406FFCEFF 35E#50594C4F4E413142", {"manufacturer": "PYLON"}),
        (LV + "356#5B1406FFCEFF 35E#41434D4520370102", {"manufacturer": "ACME"}),
        (LV + "356#5B1406FFCEFF 35E#41434D4520370000", {"manufacturer": "ACME 7"}),
        (IN_SERIES, {"voltage": 52, "module_voltage_mean": 52, "output_power": None, "charge_voltage_limit": 432}),
        (IN_SERIES + "351#3804E803E8030000 359#0000000002504E00", {"voltage": 52, "output_power": None}),
        (IN_SERIES + "351#1815E803E8030000 359#000000000A504E00", {"voltage": 52, "output_power": None}),
        (IN_SERIES + "351#1815E803E8030000 359#0000000001000000 35E#41434D45", {"voltage": 520, "output_power": -5200}),
        (LV + "356#5B1406FFCEFF 370#FA00F000E40C9001", {"cell_voltage_min": 0.4, "cell_voltage_spread": 2.9}),
        (LV + "356#5B1406FFCEFF 373#0000E40C28012901", {"cell_voltage_min": 0, "cell_voltage_spread": 3.3}),
        (LV + "356#5B1406FFCEFF 373#0000000000000000", {"cell_voltage_min": None, "cell_voltage_spread": None}),
        (LV + "356#5B1418792C07", {"current": 3100, "temperature": 183.6}),
        (LV + "356#5B1406FFCEFF 351#1402F401E803F811", {"charge_voltage_limit": 53.2, "discharge_voltage_limit": None}),
        (LV + "356#5B1406FFCEFF 355#4E006300E40CDA0C 359#0000000003C800 35C#D000", {"force_charge_1_requested": True, "force_charge_2_requested": False}),
        ("00004210#6B0E307532056463 00004220#4002203A2A763674 00004230#0000000000000000 00004250#0302010000000000", {"voltage": 369.1, "discharge_voltage_limit": None, "charge_voltage_limit": None, "cell_voltage_min": None}),
        (HV + "00004211#14003075E2043763", {"voltage": 2, "discharge_voltage_limit": 300}),
        (HV + "00004231#E40C900111000200", {"cell_voltage_min": 0.4, "cell_voltage_spread": 2.9}),
        (HV + "00004211#A00FCC74E2043700", {"state_of_health": None}),
        ("00004213#781EA438E2044B62 00004253#0200000000000000", {"current": -1550}),
        (HV + "00004211#A00FA438E2044B62", {"current": -1550}),
        (HV + "00004211#A00FA00FE2044B62 00004221#E010B80B90E2D007", {"current": -2600, "charge_current_limit": 2800, "discharge_current_limit": 2800}),
        (HV + "00004211#A00FA438E2044B62 00004221#E010B80BFA009001", {"current": None, "charge_current_limit": None}),
        (HV + "00004211#A00FA438E2044B62 00004251#0300000000000000", {"current": None}),
        (HV + "00007321#1000080F80013200", {"module_count": 16, "modules_per_string": 8, "cell_count": None}),
        (IN_SERIES + "351#1815E803E8030000 359#0000000000504E00 35E#50594C4F4E", {"voltage": 52, "output_power": None}),
        (LV + "356#E0010000FA00 35E#50594C4F4E", {"voltage": 4.8}),
        (LV + "356#000000000000", {"voltage": None, "current": None, "temperature": None}),
        (PACE + "355#0000000000000000 356#F2120000FA000000", {"state_of_charge": 0}),
        (LUXPOWER + "355#32006400E40C9001", {"cell_voltage_min": 0.4, "cycle_count": 12}),
        (LUXPOWER + "355#21006400E40C4200", {"cell_voltage_min": None, "cycle_count": 240}),  # Sofar: 33 %, 66 Ah
        (PYTES + "404#0000000000000000 409#0000000000000000", {"voltage": 52.8, "state_of_charge": None, "remaining_capacity": None}),
        ("00004210#6B0E307532056463 00004220#0000203A2A763674 00004250#0302010000000000", {"voltage": 369.1, "discharge_voltage_limit": None}),
        (HV + "00004211#401F3075E2046463 00004221#C021701730751027 00004251#03D6000000000000", {"discharge_current_limit": 2000}),
        (HV + "00004211#401FA00FE2046463 00004221#C0217017307590E2", {"current": -2600}),
        (HV + "00007321#7800080F80013200 00004211#14003075E2043763", {"module_voltage_max": 50.1}),
        (HV + "00004211#A00F3075E2040000", {"voltage": 400, "state_of_charge": None}),
        (HV + "00004211#480D3075E2040000", {"state_of_charge": 0}),
        (GROWATT + "311#0228000007D00041 313#01E0000001496464", {"voltage": None, "state_of_charge": 100}),
        (GROWATT + "311#0228000007D000E1 313#01E0000001496464", {"voltage": None, "state_of_charge": 100}),
        (GROWATT + "313#1575000001490000", {"state_of_charge": None}),
        (GROWATT + "313#11F8000001490000", {"state_of_charge": 0}),
        (GROWATT + "315#0D7300000D650000 319#400D720000010200", {"cell_voltage_2": 0, "cell_voltage_4": None, "cell_voltage_min": 0}),
    ],
)  # fmt: skip
def test_a_round_gives_these_values(frames, expected):
    assert_values(read(round_of(frames)), **expected)


@pytest.mark.parametrize(
    ("frames", "kwh"),
    [
        ("351#1402F401E803CC01 355#60006400 356#A0146400FA00", 4.61),  # 15 cells near full, charging
        ("351#1402F401E803CC01 355#5A006400 356#8214FA00FA00", 4.32),
        ("351#2002F401E803CC01 355#0C006400 356#38130CFEFA00", 0.61),  # 16 cells under load
        ("351#2002F401E803CC01 355#28006400 356#74137CFCFA00", 2.05),
        ("351#1C02F401E803CC01 355#32006400 356#78140000FA00", 2.56),  # 54.0 V suits 15 and 16
        ("351#1C02F401E803CC01 355#32006400 356#38130000FA00", 2.4),
        ("351#1C02F401E803CC01 355#32006400 356#74137CFCFA00", None),
        ("351#1C02F401E803CC01 355#61006400 356#A0141400FA00 373#700D060E2A012B01", 4.66),
        ("351#2202F401E803CC01 355#50006400 356#1E140000FA00", None),  # 13 cells of NMC
    ],
)
def test_the_load_does_not_change_the_count_of_cells(frames, kwh):
    assert_values(read(round_of(LV + "379#6400 " + frames)), stored_energy=kwh)


@pytest.mark.parametrize("fill", ["00", "FF"])
@pytest.mark.parametrize(
    ("frames", "can_ids", "keys"),
    [
        (PYLONTECH_LV, "356 372", "current temperature modules_online"),
        (round_of(LUXPOWER), "355", "cycle_count"),
        (round_of(LUXPOWER + "355#32006400E40CDA0C"), "356", "cell_temperature_min"),
        (round_of(GROWATT), "313 322", "current temperature cell_temperature_max"),
        (round_of(PYTES), "401 402 405 40B", "current cell_temperature_min cell_voltage_min_location modules_online"),
        (without(DEYE, "150"), "356 361 364 200", "current cell_temperature_min modules_online"),
        (DEYE, "250", "mosfet_temperature heater_temperature"),
    ],
)  # fmt: skip
def test_a_frame_that_is_left_unfilled_gives_no_number(frames, can_ids, keys, fill):
    frames = without(frames, "35C") | dict.fromkeys(can_ids.split(), fill * 8)
    batteries = feed(decoder_for(), frames)
    assert batteries
    for values in batteries.values():
        assert_values(values, **dict.fromkeys(keys.split()))


@pytest.mark.parametrize("fill", ["00", "FF"])
def test_a_dyness_module_that_is_left_unfilled(fill):
    module = round_of("18F21121#136E0F6F0CF401F4 18F21122#0CF8010CF00201F4 18F21123#028A010280026425")
    unfilled = dict.fromkeys([*module, "18F21124", "18F21117"], fill * 8)
    decoder = decoder_for()
    feed(decoder, round_of(DYNESS_MODULE) | module)
    values = feed(decoder, round_of(DYNESS_MODULE) | unfilled).get("1", {})
    assert_values(
        values, voltage=None, state_of_charge=None, charge_current_limit=None, energy_throughput=None
    )
    assert not raised(values)


def test_states_that_are_not_available():
    assert_values(read(round_of(PYTES) | {"40D": "FF" * 8}), balancing=None)
    assert_values(read(PYLONTECH_LV | {"360": "FF" * 8}), force_charge_requested=False)
    batteries = feed(decoder_for(), DEYE | {"358": "FF" * 8, "400": "FF" * 8})
    assert "usb_on" not in batteries["0"]
    assert "cells_balancing" not in batteries["1"]


def test_deyes_unfilled_extremes():
    assert_values(read(without(DEYE, "200") | {"361": "00" * 8}), voltage=50, cell_temperature_max=None)


@pytest.mark.parametrize(
    ("frames", "can_ids"),
    [
        (PYLONTECH_LV, "359 35C"),
        (SOL_ARK, "359 35C"),
        (DEYE, "359 35C 110"),
        (round_of(PYTES), "403 406 408"),
        (round_of(GROWATT), "312 319"),
        (PYLONTECH_HV, "00004251 00004291"),
    ],
)
def test_flags_that_are_not_available_are_not_raised(frames, can_ids):
    values = read(frames | dict.fromkeys(can_ids.split(), "FF" * 8))
    assert values["voltage"]
    assert not raised(values)
    assert not values.get("force_charge_requested")


@pytest.mark.parametrize("stop", ["0000000000000000", "00000000E8030000"])
@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        (IN_SERIES, {"voltage": 52, "output_power": None}),
        (IN_SERIES + "351#1815E803E8030000 359#0000000001000000 35E#41434D45", {"voltage": 520}),
    ],
)
def test_a_stop_does_not_change_what_the_voltage_is(frames, expected, stop):
    decoder = decoder_for()
    feed(decoder, round_of(frames), 10)
    assert_values(feed(decoder, round_of(frames) | {"351": stop}, 60)["0"], **expected)


@pytest.mark.parametrize(("data", "volts"), [("1C0C", 31), ("C409", 25), ("B004", 12)])
def test_terminals_that_decay_after_a_trip_are_not_one_module_of_a_string(data, volts):
    decoder = decoder_for()
    feed(decoder, PYLONTECH_LV, 10)
    values = feed(decoder, PYLONTECH_LV | {"356": f"{data}0000D700"})["0"]
    assert_values(values, voltage=volts, output_power=0, module_voltage_mean=None)


def test_a_module_that_is_later_put_in_series_gives_no_power():
    decoder = decoder_for()
    feed(decoder, round_of(IN_SERIES + "351#1C02E803E8030000"), 10)
    assert_values(feed(decoder, round_of(IN_SERIES))["0"], module_voltage_mean=52, output_power=None)


def test_sol_ark_numbers_the_requests_as_its_document_does():
    assert_values(
        read(SOL_ARK | {"35C": "D000"}), force_charge_1_requested=True, force_charge_2_requested=False
    )


@pytest.mark.parametrize(
    ("scale", "volts", "power"), [(None, None, None), (0.01, 52, None), (0.1, 520, -5200)]
)
def test_the_owner_chooses_the_scale_where_it_cannot_be_detected(scale, volts, power):
    """With ten modules in series, one module in 0.01 V looks the same as the whole string in 0.1 V."""
    ten_modules = round_of(IN_SERIES + "351#1815E803E8030000 359#000000000A504E00 35E#41434D45")
    decoder = decoder_for("victron", voltage_scale=scale)
    assert_values(feed(decoder, ten_modules)["0"], voltage=volts, output_power=power)
    assert decoder.batteries["0"].meter.has_sampled == (power is not None)


def test_a_capacity_that_follows_the_charge_is_the_remaining_one():
    decoder = decoder_for()
    assert_values(feed(decoder, round_of(PACE))["0"], capacity=279)
    lower = round_of(PACE + "355#5F00000000000000 35F#0000000109010000")
    assert_values(feed(decoder, lower)["0"], capacity=None, remaining_capacity=265)


def test_zero_limits_that_last_are_a_stop():
    decoder = decoder_for()
    zeros = {"351": "00" * 8}
    feed(decoder, PYLONTECH_LV)
    for _ in range(20):
        assert_values(feed(decoder, PYLONTECH_LV | zeros, 15)["0"], charge_current_limit=100)
        feed(decoder, PYLONTECH_LV, 1)
    stopped = feed(decoder, PYLONTECH_LV | zeros, 180)["0"]
    assert_values(stopped, charge_current_limit=0, discharge_current_limit=0, charge_voltage_limit=None)
    feed(decoder, PYLONTECH_LV, 1)
    assert_values(feed(decoder, PYLONTECH_LV | zeros, 1)["0"], charge_current_limit=100)


def test_a_cegasas_current_without_its_offset_is_unknown():
    assert_values(read(CEGASA | {"00004210": "A00F9CFFE2043763"}), current=None)


@pytest.mark.parametrize("mode", ["listen", "poll"])
@pytest.mark.parametrize(("period", "cells"), [(10, 0), (5, 240), (10, 240)])
async def test_a_slow_nuvation_is_detected_and_not_taken_for_a_lost_link(gateway, mode, period, cells):
    gateway.frames = NUVATION | {f"{0x140 + cell:X}": "E40C0000" for cell in range(cells)}
    gateway.period = period
    gateway.spacing = period / 260 if cells else 0  # the many frames of the cells fill the whole period
    await asyncio.sleep(0.5)
    connection = Connection(kind="network", host="127.0.0.1", port=gateway.port)
    assert (await detect(connection, Settings(mode=mode))).protocol == "nuvation_can"
    async with running(connection, "nuvation_can") as monitor:
        await asyncio.sleep(120)
        assert (monitor.values()["0"]["voltage"], monitor.losses) == (51.2, 0)
