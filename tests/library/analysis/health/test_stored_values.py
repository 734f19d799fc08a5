"""Tests that a stored health record is either refused or safe to use."""

import pytest

from custom_components.battery_bus.batterybus.analysis.health.record import Health
from custom_components.battery_bus.batterybus.state.shapes import ShapeError
from tests.integration.storage.disk import replaced

from .battery import START, Battery, as_stored, known_figures, play, with_values


def paths(document, path=()):
    """Yield the path of every value in a JSON document. Of a list, only the first two items are visited."""
    yield path
    if isinstance(document, dict):
        for key, value in document.items():
            yield from paths(value, (*path, key))
    elif isinstance(document, list):
        for index, item in enumerate(document[:2]):
            yield from paths(item, (*path, index))


def test_a_value_of_another_type_at_any_depth_is_refused():
    stored = as_stored(play(with_values(Battery().rows(2), serial_number="A1")))
    assert len(list(paths(stored))) > 80
    for path in paths(stored):
        for value in ([[[["text"]]]], 1e300):
            with pytest.raises(ShapeError):
                Health.load(replaced(stored, path, value))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["chemistry", "plateau"], []),
        (["chemistry", "plateau", 0], [52]),
        (["cycles", "discharged"], -5),
        (["stated_capacity"], -100),
        (["capacity", "results"], [[START, -80]]),
        (["full", "shown"], [-1e12, None]),
    ],
    ids=str,
)
def test_an_impossible_value_is_refused(path, value):
    stored = as_stored(Health())
    with pytest.raises(ShapeError):
        Health.load(replaced(stored, ["estimates", *path], value))


def test_a_log_whose_clock_is_set_late_shows_no_date_in_1970():
    rows = list(Battery(amp_hours=80).rows(3, start=0))
    health = play(rows[:3400])
    assert known_figures(health).keys() & {"last_full", "measured_capacity"} == {"measured_capacity"}
    assert health.watched_since is None
    play(((START + time, values) for time, values in rows[3400:3410]), health)
    assert known_figures(health).keys() & {"last_full", "measured_capacity"} == {"measured_capacity"}
    assert health.watched_since == START + rows[3400][0]
