"""Values whose meaning or step follows from the battery's other values."""

from struct import pack

import pytest

from tests.library.protocols.serial.wire import asked, values_of
from tests.traffic import decoder_for, feed, read, round_of

JK = round_of("351#9E027C016C07C601 355#6300640000000000 359#0000000001504E00")


def words(*numbers):
    return pack(f"<{len(numbers)}h", *numbers).hex()


def temperatures(battery, highest, lowest):
    return JK | {"356": words(5708, 0, battery, 0), "370": words(highest, lowest, 3570, 3567)}


@pytest.mark.parametrize("battery", [345, 380, 265])
def test_a_jk_whose_own_temperature_is_a_few_degrees_from_its_cells(battery):
    assert read(temperatures(battery, 31, 30)).get("cell_temperature_max") in (31, None)


def test_cold_cells_beside_a_warmer_board_stay_cold():
    """The battery counts in tenths, which was plain in the warm. Its own sensor reads 7 °C above the cells."""
    decoder = decoder_for()
    feed(decoder, temperatures(215, 210, 200), 30)
    shown = {
        cells / 10: feed(decoder, temperatures(cells + 70, cells, cells - 2), 10)["0"].get(
            "cell_temperature_max"
        )
        for cells in (*range(150, 4, -5), *range(10, 60, 5))
    }
    assert {real: seen for real, seen in shown.items() if seen not in (real, None)} == {}


@pytest.mark.parametrize(("installed", "direction"), [(280, -1), (200, 1)])
def test_a_remaining_capacity_that_moves_one_ampere_hour_at_a_time(installed, direction):
    """At 40 A an ampere-hour takes 90 s, and a percent of a large battery several times that."""
    decoder, shown = decoder_for(), []
    base = round_of("351#2C02E803E803C001 35A#0000000000000000")
    for step in range(installed // 5):
        amp_hours = installed * 6 // 10 + direction * step
        frames = base | {
            "355": words(100 * amp_hours // installed, 100),
            "356": words(5280, 400 * direction, 215),
            "35F": words(0, 0, amp_hours, 0),
            "379": words(amp_hours),
        }
        values = feed(decoder, frames, 90)["0"]
        shown.append(values.get("capacity"))
    assert (values.get("remaining_capacity"), values.get("capacity")) == (amp_hours, None), shown


@pytest.mark.parametrize(
    ("usual", "odd", "percent", "amps"),
    [(3000, 2700, 10, -20), (2900, 2600, 2, -10), (3300, 0, 50, 0)],
)
def test_stored_energy_of_cells_far_apart(usual, odd, percent, amps):
    cells = f"{usual:04X}" * 15 + f"{odd:04X}"
    tail = f"{amps * 100 % 65536:04X} {15 * usual + odd:04X} {percent * 100:04X} 03 2710 0007 2710"
    values = values_of(asked("25014642", "01", f"0001 10{cells} 06{'0B74' * 6} {tail}"))
    assert values.get("stored_energy") == pytest.approx(percent * 0.0512, abs=0.01)
