"""Values whose meaning or scale has to be worked out from the battery's other values."""

from struct import pack

import pytest

from tests.library.protocols.serial.wire import ascii_exchange, values_of
from tests.traffic import decoder_for, feed, read, round_of

JK = round_of("351#9E027C016C07C601 355#6300640000000000 359#0000000001504E00")


def hex_words(*numbers):
    """Return numbers as the hex digits of signed little-endian 16-bit words."""
    return pack(f"<{len(numbers)}h", *numbers).hex()


def round_with_temperatures(battery, highest, lowest):
    """Return a JK's round with these raw temperatures: the battery's in 0x356, and the cells' in 0x370."""
    return JK | {"356": hex_words(5708, 0, battery, 0), "370": hex_words(highest, lowest, 3570, 3567)}


@pytest.mark.parametrize("battery", [345, 380, 265])
def test_a_jk_whose_own_temperature_is_a_few_degrees_from_its_cells(battery):
    assert read(round_with_temperatures(battery, 31, 30)).get("cell_temperature_max") in (31, None)


def test_cold_cells_beside_a_warmer_board_stay_cold():
    """The scale of 0.1 °C is learnt while it is warm. Then the battery's sensor reads 7 °C above the cells."""
    decoder = decoder_for()
    feed(decoder, round_with_temperatures(215, 210, 200), 30)
    cooling = range(150, 4, -5)
    warming = range(10, 60, 5)
    for cells in (*cooling, *warming):  # in 0.1 °C
        frames = round_with_temperatures(battery=cells + 70, highest=cells, lowest=cells - 2)
        values = feed(decoder, frames, 10)["0"]
        assert values.get("cell_temperature_max") in (cells / 10, None)


@pytest.mark.parametrize(("installed", "direction"), [(280, -1), (200, 1)])
def test_a_remaining_capacity_that_moves_one_ampere_hour_at_a_time(installed, direction):
    """At 40 A an ampere-hour takes 90 s, and a percent of a large battery several times that."""
    decoder = decoder_for()
    capacities = []
    base = round_of("351#2C02E803E803C001 35A#0000000000000000")
    for step in range(installed // 5):
        amp_hours = installed * 6 // 10 + direction * step
        frames = base | {
            "355": hex_words(100 * amp_hours // installed, 100),
            "356": hex_words(5280, 400 * direction, 215),
            "35F": hex_words(0, 0, amp_hours, 0),
            "379": hex_words(amp_hours),
        }
        values = feed(decoder, frames, 90)["0"]
        capacities.append(values.get("capacity"))
    assert (values.get("remaining_capacity"), values.get("capacity")) == (amp_hours, None), capacities


@pytest.mark.parametrize(
    ("usual", "odd", "percent", "amps"),
    [(3000, 2700, 10, -20), (2900, 2600, 2, -10), (3300, 0, 50, 0)],
)
def test_stored_energy_of_cells_far_apart(usual, odd, percent, amps):
    """A PACE pack of 100 Ah has 15 cells at `usual` mV, and one at `odd` mV."""
    cells = f"{usual:04X}" * 15 + f"{odd:04X}"
    temperatures = "0B74" * 6
    current = amps * 100 % 65536  # in 10 mA, as a two's complement
    voltage = 15 * usual + odd  # in mV
    remaining = percent * 100  # in 10 mAh
    reply = f"0001 10{cells} 06{temperatures} {current:04X} {voltage:04X} {remaining:04X} 03 2710 0007 2710"
    values = values_of(ascii_exchange("25014642", "01", reply))
    assert values.get("stored_energy") == pytest.approx(percent * 0.0512, abs=0.01)
